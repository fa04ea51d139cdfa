//! `mlabel`.

use anyhow::Result;
use fat_cli::{parse_volume_id, refusal};
use fat_core::{Filesystem, System};
use fatkit::internal::label::{IdentityChange, apply};
use fatkit::internal::random;

use super::line::Line;
use super::{Run, drive};

pub fn given_id(line: &Line) -> Result<Option<u32>> {
    line.value('N')
        .map(|text| parse_volume_id(text).map_err(|why| refusal(format!("{text:?} is no volume ID"), why)))
        .transpose()
}

pub fn mlabel(run: &Run) -> Result<()> {
    let line = &run.line;
    let console = run.console;
    let word = line.words().join(" ");
    let drive = run.drive(&word)?;
    let page = drive.target.page;
    let mut text = drive::split(&word).map_or(&*word, |(_, label)| label).to_owned();
    let id = given_id(line)?.or_else(|| line.has('n').then(|| u32::from_le_bytes(random())));
    let asks = text.is_empty() && !line.has_any("cs") && id.is_none();
    if line.has('c') && !text.is_empty() {
        return Err(refusal("Both clear and new label specified", "one of them"));
    } else if line.has('s') || asks {
        let label = Filesystem::open(&drive.read()?, page)?.label();
        console.line(&label.map_or(" Volume has no label".into(), |label| format!(" Volume label is {label:11}")));
    }
    if asks {
        console.remark("Enter the new volume label :");
        text = console.read_answer().unwrap_or_default();
    }
    let sets_label = asks || line.has('c') || !text.is_empty();
    if !sets_label && id.is_none() {
        return Ok(());
    } else if text.chars().count() > 11 {
        return Err(refusal("New label too long", "up to 11 characters"));
    }
    let mut disk = drive.open_for_writing()?;
    fat_cli::stop_at_safe_points();
    if sets_label {
        let text =
            if Filesystem::open(&disk, page)?.layout().system == System::ExFat { text } else { text.to_uppercase() };
        apply(&mut disk, IdentityChange::Label(&text), page, &())?;
    }
    if let Some(id) = id {
        apply(&mut disk, IdentityChange::VolumeId(id), page, &())?;
    }
    Ok(())
}
