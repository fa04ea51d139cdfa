//! `fatcard read`.

use anyhow::Result;
use fat_cli::{Console, refusal};
use fat_core::{Storage, StorageMut, human_size};
use fat_disk::{Access, ReplacementLock};
use serde_json::json;

use crate::args::Read;

pub fn run(request: &Read, console: &Console) -> Result<()> {
    let card = crate::write::open_card(&request.device, Access::Read, console)?;
    let name = request.image.display().to_string();
    let is_card = card.footprint().uses_file(&request.image);
    if is_card || name == "-" || request.image.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return Err(refusal(format!("{name} is no place for a new image"), "fatcard read DEVICE IMAGE, in this order"));
    } else if request.image.symlink_metadata().is_ok() && !request.force {
        return Err(refusal(format!("{name} exists already"), "--force, or another name"));
    } else if card.holds_folder(&request.image) {
        return Err(refusal(format!("{name} would lie on the card itself"), "a folder on another disk"));
    } else if let Some(mount) = card.mounts().iter().find(|mount| !mount.is_read_only) {
        console.warn(&format!("the card is mounted on {}, so the image may be inconsistent", mount.point.display()));
    }
    let _lock = ReplacementLock::take(&request.image)?;
    let unused = if request.exact { Vec::new() } else { card.unused_ranges(console) };
    let (mut contents, skipped) =
        (card.with_overlay(card.size())?, unused.iter().map(|range| range.end - range.start).sum());
    unused.into_iter().try_for_each(|range| contents.zero(range))?;
    console.show_rates();
    fat_cli::stop_at_safe_points();
    contents.save_as(&request.image, request.force, console)?;
    if !console.args().quiet {
        console.line(&format!(
            "{name}: {} saved, with zeros for {} of free clusters",
            human_size(card.size()),
            human_size(skipped)
        ));
    }
    console.json(json!({
        "target": request.device.display().to_string(),
        "image": name,
        "size": card.size(),
        "skipped_bytes": skipped,
    }));
    Ok(())
}
