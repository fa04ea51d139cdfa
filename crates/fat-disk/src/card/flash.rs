//! Writes an image to a card.
//!
//! The old partition table goes first and the new one comes last, after all else has been read back. So a card whose
//! writing was interrupted, or failed, never looks complete.

use std::io;
use std::ops::Range;

use fat_core::{Observer, Storage, StorageMut, human_size};
use rangemap::RangeSet;

use crate::cancel::stop_if_cancelled;
use crate::table::gpt;
use crate::{Disk, Error, Partition, PartitionTable, Reason, Result};

/// So much of the start holds an MBR and a GPT, whatever the sector size.
const HEAD: u64 = 64 << 10;
/// So much of the end holds the backup GPT or the RAID metadata of what was on the card before.
const TAIL: u64 = 1 << 20;
/// Skipping less than this saves a card no time.
const GRAIN: u64 = 64 << 10;
const PAGE: u64 = 4096;
const BYTES_PER_WRITE: u64 = 4 << 20;
/// The progress counts only what the card has confirmed, up to this much.
const BYTES_PER_FLUSH: u64 = 32 << 20;

/// What a card is to hold, decided in full.
pub struct Flash {
    /// The image with its changes. It is as large as the card.
    contents: Disk,
    /// The ranges of it that are written.
    ranges: RangeSet<u64>,
    /// The bytes of the image that are not written.
    pub skipped_bytes: u64,
    /// Whether the backup of a GPT goes to the end of the card.
    pub moves_backup_gpt: bool,
}

impl Flash {
    /// Plans to write all of `image` to `card`, except for the ranges in `skippable`.
    pub fn plan(image: &Disk, card: &Disk, skippable: impl IntoIterator<Item = Range<u64>>) -> Result<Self> {
        let partitions = PartitionTable::of(image).used_partitions();
        check_fit(image, &partitions, card)?;

        let mut contents = image.with_overlay(card.size())?;
        contents.sector_size = partitions.first().map_or(512, |partition| partition.sector_size);
        let moves_backup_gpt =
            adapt_end(&mut contents, image.size()).map_err(Error::io(image.path(), "adapt its partition table"))?;

        let mut ranges = needed_ranges(image.size(), card.size(), skippable);
        ranges.extend(contents.changes());
        let skipped_bytes = ranges.gaps(&(0..image.size().max(1))).map(|gap| gap.end - gap.start).sum();
        Ok(Self { contents, ranges, skipped_bytes, moves_backup_gpt })
    }

    /// The number of bytes that are written.
    pub fn bytes(&self) -> u64 {
        self.ranges.iter().map(|range| range.end - range.start).sum()
    }

    /// Writes the card, and reads it back past the cache.
    pub fn write(&self, card: &mut Disk, observer: &dyn Observer) -> Result<()> {
        let path = card.path().to_owned();
        let failed = Error::io(&path, "write it, so it is not complete");
        let head = 0..HEAD.min(card.size());
        card.write_at(0, &vec![0; head.end as usize]).map_err(&failed)?;
        card.flush().map_err(&failed)?;

        let body: Vec<Range<u64>> = self.ranges.iter().map(|range| range.start.max(head.end)..range.end).collect();
        card.remember_writes();
        self.copy(&body, card, observer).map_err(&failed)?;
        card.verify(observer)?;

        card.remember_writes();
        self.copy(&[head], card, &()).map_err(&failed)?;
        card.verify(&())
    }

    fn copy(&self, ranges: &[Range<u64>], card: &mut Disk, observer: &dyn Observer) -> io::Result<()> {
        let total = self.bytes();
        let mut written = 0;
        let mut flushed = 0;
        let mut buffer = Vec::new();
        for range in ranges {
            let mut offset = range.start;
            while offset < range.end {
                observer.progress("Writing", flushed, total);
                stop_if_cancelled(observer)?;
                let end = (offset + 1).next_multiple_of(BYTES_PER_WRITE).min(range.end);
                buffer.resize((end - offset) as usize, 0);
                self.contents.read_at(offset, &mut buffer)?;
                card.write_at(offset, &buffer)?;
                card.start_writeback(offset..end);
                written += end - offset;
                offset = end;
                if written - flushed >= BYTES_PER_FLUSH {
                    card.flush()?;
                    flushed = written;
                }
            }
        }
        card.flush()
    }
}

fn check_fit(image: &Disk, partitions: &[Partition], card: &Disk) -> Result<()> {
    let name = image.path().display();
    let has = card.size();
    let needs = image.size();
    if needs > has {
        let problem =
            format!("it has {} ({has} bytes), and {name} needs {} ({needs} bytes)", human_size(has), human_size(needs));
        let advice = "a larger card, or fatedit resize IMAGE min -o SMALLER";
        return Err(Error::new(card.path(), problem, advice).because(Reason::NoRoom));
    }
    if let Some(cut) = partitions.iter().find(|partition| partition.bytes().end > has) {
        let problem = format!("partition {} of {name} would reach beyond its end", cut.number);
        return Err(Error::new(card.path(), problem, "a larger card").because(Reason::NoRoom));
    }
    if card.device().is_some()
        && let Some(other) = partitions.iter().find(|partition| partition.sector_size != card.sector_size)
    {
        let problem =
            format!("it has sectors of {} bytes, and {name} counts in {}", card.sector_size, other.sector_size);
        return Err(Error::new(card.path(), problem, "an image for this sector size"));
    }
    Ok(())
}

/// Prepares the part of the card after the image. Returns whether the backup of a GPT was moved there.
fn adapt_end(contents: &mut Disk, image_size: u64) -> io::Result<bool> {
    let card_size = contents.size();
    let tail_start = card_size.saturating_sub(TAIL).next_multiple_of(PAGE).max(image_size).min(card_size);
    contents.zero(tail_start..card_size)?;
    gpt::backup::move_to_end(contents)
}

/// Returns the head of the card and all of the image, less the whole grains that may be skipped.
fn needed_ranges(image_size: u64, card_size: u64, skippable: impl IntoIterator<Item = Range<u64>>) -> RangeSet<u64> {
    let mut needed = RangeSet::new();
    needed.insert(0..image_size.max(HEAD.min(card_size)).max(1));
    let joined: RangeSet<u64> = skippable.into_iter().filter(|range| !range.is_empty()).collect();
    for range in joined {
        let grains = range.start.next_multiple_of(GRAIN).max(HEAD)..range.end.min(image_size) / GRAIN * GRAIN;
        if !grains.is_empty() {
            needed.remove(grains);
        }
    }
    needed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_grains_after_the_head_are_skipped() {
        let skippable = [0..2 * GRAIN + 5, 3 * GRAIN + 1..4 * GRAIN + 9, 4 * GRAIN + 9..5 * GRAIN];
        let needed = Vec::from_iter(needed_ranges(6 * GRAIN, 9 * GRAIN, skippable));
        assert_eq!(needed, [0..HEAD, 2 * GRAIN..4 * GRAIN, 5 * GRAIN..6 * GRAIN]);
    }
}
