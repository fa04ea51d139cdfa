//! `fatdump recover`.

mod page;
mod report;

use anyhow::Result;
use fat_cli::{Console, PlaceArgs};
use fat_core::CodePage;
use fatkit::internal::recover::{RecoverRequest, recover};

use crate::args::Recover;

pub fn run(args: &Recover, place: PlaceArgs, page: CodePage, console: &Console) -> Result<()> {
    let request = RecoverRequest {
        target: args.target.clone(),
        place: place.place(),
        page,
        raw: args.raw,
        paths: args.paths.clone(),
        types: args.types.clone(),
        reference_clips: args.like.clone(),
        mapfile: args.mapfile.clone(),
        folder: if args.dry_run { None } else { args.dir.clone() },
    };
    let outcome = recover(&request, console)?;
    let name = args.target.display().to_string();
    let folder = request.folder.as_deref();
    if let Some(folder) = folder {
        page::write(folder, &name, &outcome.files, &outcome.recovery, console);
    }
    let report = report::Report {
        target: &name,
        folder,
        chosen: &outcome.files,
        earlier: outcome.earlier,
        recovery: &outcome.recovery,
    };
    report.print(outcome.start, console);
    Ok(())
}
