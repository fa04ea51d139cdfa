//! `fatcard` lists, writes, saves and tests memory cards.

mod args;
mod list;
mod report;

use std::process::ExitCode;

use anyhow::Result;
use fat_cli::{Console, refusal};
use fatkit::internal::card::{self, ProbeRequest, ReadRequest, WriteRequest};

use self::args::{Args, Command};

fn main() -> ExitCode {
    args::TOOL.run(|args: &Args| args.output, run)
}

fn run(args: Args, console: &Console) -> Result<u8> {
    match args.command {
        Command::List(args) => list::run(&args, console).map(|()| 0),
        Command::Write(args) => write(args, console).map(|()| 0),
        Command::Read(args) => {
            let request =
                ReadRequest { card: args.device, image: args.image, exact: args.exact, may_replace: args.force };
            report::saved(&request, &card::read(&request, console)?, console);
            Ok(0)
        }
        Command::Probe(args) => probe(args, console),
    }
}

fn write(args: args::Write, console: &Console) -> Result<()> {
    let batch = args.batch.as_deref().map(fatedit::read_batch).transpose()?;
    if args.place.is_given() && batch.is_none() {
        return Err(refusal(
            "--partition and --offset say which volume a batch changes",
            "--batch, or leaving them out",
        ));
    }
    let request = WriteRequest {
        image: args.image,
        card: args.device,
        batch,
        place: args.place.place(),
        sha256: args.sha256,
        exact: args.exact,
        force: args.force,
        dry_run: args.dry_run,
    };
    report::written(&request, &card::write(&request, console)?, console);
    Ok(())
}

fn probe(args: args::Probe, console: &Console) -> Result<u8> {
    let request = ProbeRequest { card: args.device, force: args.force, backup_folder: args.backup_dir };
    if args.restore {
        report::restored(&request, card::restore(&request, console)?, console);
        return Ok(0);
    }
    let probed = card::probe(&request, console)?;
    report::probed(&request, &probed, console);
    Ok(probed.capacity.fault.is_some().into())
}
