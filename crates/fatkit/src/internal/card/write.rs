//! Writes an image to a card. The image is decompressed, verified and changed first, and only then is the card touched.

use std::ops::Range;
use std::path::PathBuf;

use fat_core::{Filesystem, Storage, holds_volume, human_size};
use fat_disk::{Access, Disk, Flash, Footprint};

use super::{bmap, checksum, confirm_unless_blank, open_card};
use crate::internal::edit::{Step, edit_temporary};
use crate::internal::open::Place;
use crate::internal::{Advice, Code, Risk, Supervisor, kernel_table, refusal};
use crate::{Notice, Result, Written};

#[derive(Clone, Debug, Default)]
pub struct WriteRequest {
    pub image: PathBuf,
    pub card: PathBuf,
    /// The changes that are made on the way. The image stays as it is.
    pub batch: Option<Vec<Step>>,
    /// The volume that the batch changes.
    pub place: Place,
    /// The SHA-256 that the image file must have, or a file of checksums that lists it.
    pub sha256: Option<String>,
    /// Whether every byte is written, those of free clusters too.
    pub exact: bool,
    /// Whether a card that is not blank is overwritten without consent.
    pub force: bool,
    pub dry_run: bool,
}

pub fn write(request: &WriteRequest, supervisor: &dyn Supervisor) -> Result<Written> {
    // This comes before the card is opened, since it says more than that the card is mounted or locked.
    check_apart(&Footprint::of_path(&request.image), request)?;
    let access = if request.dry_run { Access::Read } else { Access::Write };
    let mut card = open_card(&request.card, access, supervisor)?;
    supervisor.progress_counts_bytes();

    let source = open_image(request, supervisor)?;
    // Only now are its backing files known.
    check_apart(&source.footprint(), request)?;
    supervisor.admit(&source)?;
    if kernel_table::is_partition(&card) && !source.used_table().is_empty() {
        let problem = format!("{} is a partition, and the image is a whole disk", request.card.display());
        return Err(refusal(problem, Advice::WholeCard));
    }

    let image = source.with_overlay(source.size())?;
    if let Some(steps) = &request.batch {
        edit_temporary(&image, &request.place, steps, supervisor)?;
    }
    let mut skippable = Vec::new();
    if !request.exact {
        skippable = without(skippable_by_map(&source, supervisor), &image.changes());
        skippable.extend(image.unused_ranges(supervisor));
    }
    let flash = Flash::plan(&image, &card, skippable)?;
    image.check_container()?;
    if !request.dry_run {
        if !request.force {
            confirm_unless_blank(&card, Risk::Overwritten, supervisor)?;
        }
        supervisor.before_writing();
        flash.write(&mut card, supervisor)?;
        if !image.used_table().is_empty() || kernel_table::has_partitions(&card) {
            kernel_table::reread_partitions(&card, supervisor);
        }
    }
    Ok(Written {
        size: image.size(),
        written_bytes: flash.bytes(),
        skipped_bytes: flash.skipped_bytes,
        moved_backup_gpt: flash.moves_backup_gpt,
    })
}

fn check_apart(image: &Footprint, request: &WriteRequest) -> Result<()> {
    let card = Footprint::of_path(&request.card);
    let card_name = request.card.display();
    let image_name = request.image.display();
    let problem = if image.shares_bytes(&card) {
        format!("{card_name} is both the image and the card: {image_name} is read from the same storage")
    } else if request.card.exists() && image.overlaps(&card) {
        format!("one of {image_name} and {card_name} lies on the other; nothing was written")
    } else {
        return Ok(());
    };
    Err(Code::SameStorage.refusal(problem, Advice::CopyImageElsewhere))
}

/// The disk in the image file, decompressed and verified.
fn open_image(request: &WriteRequest, supervisor: &dyn Supervisor) -> Result<Disk> {
    let name = request.image.display();
    let expected = request.sha256.as_ref().map(|given| checksum::expected_hash(given, &request.image)).transpose()?;
    let file = Disk::open(&request.image, Access::Read)?;
    if let Some(expected) = expected {
        let actual = checksum::sha256(&file, 0..file.size(), supervisor)?;
        if actual != expected {
            let problem = format!("{name} has the SHA-256 {actual}, not {expected}; nothing was written");
            return Err(Code::CorruptImage.refusal(problem, "downloading it again"));
        }
    }
    let image = file.open_container(request.place.follow_backing, supervisor)?;
    image.unpack(0..image.size(), supervisor)?;
    let image = image.without_trailer();
    if image.packaging().is_some() {
        let problem = format!("{name} holds {}, and that is no disk", image.foreign_contents().unwrap_or_default());
        return Err(refusal(problem, "unpacking or converting it first"));
    }
    if image.size() == 0 {
        return Err(Code::CorruptImage.refusal(format!("{name} is empty"), "downloading it again"));
    }
    if let Some(end) = end_of_contents(&image).filter(|end| *end > image.size()) {
        let size = human_size(image.size());
        let problem = format!("{name} is cut short: it has {size}, and its contents end at {}", human_size(end));
        if !request.exact {
            return Err(Code::CorruptImage.refusal(problem, Advice::DownloadAgainOrExact));
        }
        supervisor.notice(Notice::warning("image-cut-short", problem));
    }
    Ok(image)
}

/// Where the last partition ends, or else the volume that fills the image.
fn end_of_contents(image: &Disk) -> Option<u64> {
    let last_partition =
        image.used_table().iter().map(|partition| partition.start.saturating_add(partition.size)).max();
    if last_partition.is_some() || !holds_volume(image) {
        return last_partition;
    }
    Some(Filesystem::open(image, Default::default()).ok()?.heap().size)
}

fn skippable_by_map(image: &Disk, supervisor: &dyn Supervisor) -> Vec<Range<u64>> {
    let Some(path) = bmap::find(image.path()) else { return Vec::new() };
    bmap::unmapped_ranges(&path, image, supervisor).unwrap_or_else(|error| {
        supervisor.notice(Notice::warning("block-map-not-used", format!("{} is not used: {error}", path.display())));
        Vec::new()
    })
}

/// The parts of `ranges` that are not in `removed`. Both lists are in ascending order.
fn without(ranges: Vec<Range<u64>>, removed: &[Range<u64>]) -> Vec<Range<u64>> {
    let mut rest = Vec::new();
    for Range { mut start, end } in ranges {
        let first_cut = removed.partition_point(|cut| cut.end <= start);
        for cut in removed[first_cut..].iter().take_while(|cut| cut.start < end) {
            rest.push(start..cut.start);
            start = cut.end;
        }
        rest.push(start..end);
    }
    rest
}
