//! Saves a card as an image.

use std::path::PathBuf;

use fat_core::{Storage, StorageMut};
use fat_disk::{Access, Disk, ReplacementLock};

use super::open_card;
use crate::internal::{Advice, Code, Supervisor, refusal};
use crate::{Notice, Result};

pub struct ReadRequest {
    pub card: PathBuf,
    /// It is compressed as its extension says.
    pub image: PathBuf,
    /// Whether the free clusters keep what they hold, and do not become zeros.
    pub exact: bool,
    pub may_replace: bool,
}

pub struct Saved {
    pub size: u64,
    pub skipped_bytes: u64,
}

pub fn read(request: &ReadRequest, supervisor: &dyn Supervisor) -> Result<Saved> {
    let card = open_card(&request.card, Access::Read, supervisor)?;
    check_place_of_image(request, &card)?;
    if let Some(mount) = card.mounts().iter().find(|mount| !mount.is_read_only) {
        let message = format!("the card is mounted on {}, so the image may be inconsistent", mount.point.display());
        supervisor.notice(Notice::warning("mounted", message));
    }
    let _lock = ReplacementLock::take(&request.image)?;
    let unused = if request.exact { Vec::new() } else { card.unused_ranges(supervisor) };
    let mut contents = card.with_overlay(card.size())?;
    let mut skipped_bytes = 0;
    for range in unused {
        skipped_bytes += range.end - range.start;
        contents.zero(range)?;
    }
    supervisor.progress_counts_bytes();
    supervisor.before_writing();
    contents.save_as(&request.image, request.may_replace, supervisor)?;
    Ok(Saved { size: card.size(), skipped_bytes })
}

fn check_place_of_image(request: &ReadRequest, card: &Disk) -> Result<()> {
    let image = &request.image;
    let name = image.display().to_string();
    if card.footprint().uses_file(image) || name == "-" || image.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return Err(refusal(format!("{name} is no place for a new image"), Advice::CardThenImage));
    }
    if image.symlink_metadata().is_ok() && !request.may_replace {
        return Err(Code::AlreadyExists.refusal(format!("{name} exists already"), Advice::ReplaceOrRename));
    }
    if card.holds_folder(image) {
        return Err(
            Code::SameStorage.refusal(format!("{name} would lie on the card itself"), "a folder on another disk")
        );
    }
    Ok(())
}
