//! `fatcard write`: the image is unpacked, verified and changed first, and only then is the card touched.

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use fat_cli::{Console, describe_target, get_consent, refusal};
use fat_core::{Storage, human_size};
use fat_disk::{Access, Disk, Flash, Footprint};
use serde_json::json;

use crate::args::Write;
use crate::{bmap, checksum};

/// Opens a card for writing. The refusal of a mounted one comes from there.
pub fn open_card(path: &Path, access: Access, console: &Console) -> Result<Disk> {
    let card = Disk::open(path, access)?;
    console.check_stdout_is_not(&card)?;
    if card.size() == 0 {
        return Err(refusal(format!("{} is empty: there is no card in it", path.display()), "fatcard list"));
    }
    Ok(card)
}

pub fn is_blank(card: &Disk) -> bool {
    card.identify().is_none() && card.looks_blank()
}

fn open_image(request: &Write, console: &Console) -> Result<Disk> {
    let expected = request.sha256.as_ref().map(|given| checksum::expected_hash(given, &request.image)).transpose()?;
    let (file, name) = (Disk::open(&request.image, Access::Read)?, request.image.display());
    let actual = expected.as_ref().map(|_| checksum::sha256(&file, 0..file.size(), console)).transpose()?;
    if actual != expected {
        let problem =
            format!("{name} has the SHA-256 {}, not {}", actual.unwrap_or_default(), expected.unwrap_or_default());
        return Err(refusal(problem + "; nothing was written", "downloading it again"));
    }
    let image = file.open_container(request.place.follow_backing, console)?;
    image.unpack(0..image.size(), console)?;
    let image = image.without_trailer();
    let table = image.used_table();
    let last = table.iter().map(|partition| partition.start.saturating_add(partition.size)).max();
    let volume =
        fat_core::holds_volume(&image).then(|| fat_core::Filesystem::open(&image, Default::default()).ok()).flatten();
    if image.packaging().is_some() {
        let problem = format!("{name} holds {}, and that is no disk", image.foreign_contents().unwrap_or_default());
        return Err(refusal(problem, "unpacking or converting it first"));
    } else if image.size() == 0 {
        return Err(refusal(format!("{name} is empty"), "downloading it again"));
    } else if let Some(end) = last.or(volume.map(|volume| volume.heap().size)).filter(|end| *end > image.size()) {
        let problem = format!(
            "{name} is cut short: it has {}, and its contents end at {}",
            human_size(image.size()),
            human_size(end)
        );
        if !request.exact {
            return Err(refusal(problem, "downloading it again, or --exact if it is meant to be so"));
        }
        console.warn(&problem);
    }
    Ok(image)
}

fn skippable_by_map(image: &Disk, console: &Console) -> Vec<Range<u64>> {
    let Some(path) = bmap::find(image.path()) else { return Vec::new() };
    let ranges = bmap::unmapped_ranges(&path, image, console);
    ranges.inspect_err(|error| console.warn(&format!("{} is not used: {error:#}", path.display()))).unwrap_or_default()
}

/// Both lists are in ascending order.
fn without(ranges: Vec<Range<u64>>, removed: &[Range<u64>]) -> Vec<Range<u64>> {
    let mut rest = Vec::new();
    for Range { mut start, end } in ranges {
        for cut in removed[removed.partition_point(|cut| cut.end <= start)..].iter().take_while(|cut| cut.start < end) {
            rest.push(start..cut.start);
            start = cut.end;
        }
        rest.push(start..end);
    }
    rest
}

fn check_apart(image: &Footprint, request: &Write) -> Result<()> {
    let card = Footprint::of_path(&request.device);
    let card_name = request.device.display();
    let image_name = request.image.display();
    if image.shares_bytes(&card) {
        let problem = format!("{card_name} is both the image and the card: {image_name} is read from the same storage");
        return Err(refusal(problem, "fatcard list, or a copy of the image on another disk"));
    } else if request.device.exists() && image.overlaps(&card) {
        let problem = format!("one of {image_name} and {card_name} lies on the other; nothing was written");
        return Err(refusal(problem, "fatcard list, or a copy of the image on another disk"));
    }
    Ok(())
}

pub fn run(request: &Write, console: &Console) -> Result<()> {
    let (name, batch) =
        (request.device.display().to_string(), request.batch.as_deref().map(fatedit::Batch::read).transpose()?);
    if request.place.is_given() && batch.is_none() {
        return Err(refusal(
            "--partition and --offset say which volume a batch changes",
            "--batch, or leaving them out",
        ));
    }
    // This comes before the card is opened, since it says more than that the card is mounted or locked.
    check_apart(&Footprint::of_path(&request.image), request)?;
    let access = if request.dry_run { Access::Read } else { Access::Write };
    let mut card = open_card(&request.device, access, console)?;
    console.show_rates();

    let source = open_image(request, console)?;
    // Only now are its backing files known.
    check_apart(&source.footprint(), request)?;
    console.check_stdout_is_not(&source)?;
    if card.device().is_some_and(|device| device.partition_start.is_some()) && !source.used_table().is_empty() {
        return Err(refusal(
            format!("{name} is a partition, and the image is a whole disk"),
            "the whole card, as fatcard list names it",
        ));
    }

    let image = source.with_overlay(source.size())?;
    batch.iter().try_for_each(|batch| batch.apply(&image, request.place, console))?;
    let skippable = match request.exact {
        true => Vec::new(),
        false => [without(skippable_by_map(&source, console), &image.changes()), image.unused_ranges(console)].concat(),
    };
    let flash = Flash::plan(&image, &card, skippable)?;
    image.check_container()?;
    if !request.dry_run {
        if !request.force && !is_blank(&card) {
            get_consent(describe_target(&card), "Its files will be lost.", "Overwrite it", console)?;
        }
        fat_cli::stop_at_safe_points();
        flash.write(&mut card, console)?;
        if !image.used_table().is_empty() || card.device().is_some_and(|device| device.has_partitions) {
            card.reread_partitions().unwrap_or_else(|error| console.warn(&format!("{error}; try partx -u")));
        }
    }

    if !console.args().quiet {
        let done = if request.dry_run { "would be written (dry run)" } else { "written and verified" };
        console.line(&format!(
            "{name}: {} {done}, {} skipped",
            human_size(flash.bytes()),
            human_size(flash.skipped_bytes)
        ));
    }
    console.json(json!({
        "target": name,
        "image": request.image.display().to_string(),
        "written": !request.dry_run,
        "verified": !request.dry_run,
        "size": image.size(),
        "written_bytes": flash.bytes(),
        "skipped_bytes": flash.skipped_bytes,
        "moved_backup_gpt": flash.moves_backup_gpt,
    }));
    Ok(())
}
