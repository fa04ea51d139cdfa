//! Writes an image to a card.
//!
//! The old partition table goes first and the new one comes last, after all else has been read back. So a card whose
//! writing was interrupted, or failed, never looks complete.

use std::io;
use std::ops::Range;

use fat_core::{Observer, Storage, StorageMut, human_size};
use rangemap::RangeSet;

use crate::{Disk, Error, Result};

/// Holds an MBR and a GPT, whatever the sector size.
const HEAD: u64 = 64 << 10;
/// Holds the backup GPT or the RAID metadata of what was on the card before.
const TAIL: u64 = 1 << 20;
/// Skipping less than this saves a card no time.
const GRAIN: u64 = 64 << 10;
const BYTES_PER_WRITE: u64 = 4 << 20;
/// The progress counts only what the card has confirmed, up to this much.
const BYTES_PER_FLUSH: u64 = 32 << 20;

/// What a card is to hold, decided in full.
pub struct Flash {
    /// As large as the card.
    contents: Disk,
    ranges: RangeSet<u64>,
    /// The bytes of the image that are not written.
    pub skipped_bytes: u64,
    /// Whether the backup of a GPT goes to the end of the card.
    pub moves_backup_gpt: bool,
}

impl Flash {
    /// Plans to write all of `image` to `card`, except for the ranges in `skippable`.
    pub fn plan(image: &Disk, card: &Disk, skippable: impl IntoIterator<Item = Range<u64>>) -> Result<Self> {
        let name = image.path().display();
        if image.size() > card.size() {
            let (has, needs) = (card.size(), image.size());
            let problem = format!(
                "it has {} ({has} bytes), and {name} needs {} ({needs} bytes)",
                human_size(has),
                human_size(needs)
            );
            return Err(Error::new(card.path(), problem, "a larger card, or fatedit resize IMAGE min -o SMALLER")
                .because(crate::Reason::NoRoom));
        }
        let table = image.used_table();
        if let Some(cut) = table.iter().find(|partition| partition.start.saturating_add(partition.size) > card.size()) {
            let problem = format!("partition {} of {name} would reach beyond its end", cut.number);
            return Err(Error::new(card.path(), problem, "a larger card").because(crate::Reason::NoRoom));
        } else if let Some(other) =
            table.iter().find(|partition| card.device().is_some() && partition.sector_size != card.sector_size)
        {
            let problem =
                format!("it has sectors of {} bytes, and {name} counts in {}", card.sector_size, other.sector_size);
            return Err(Error::new(card.path(), problem, "an image for this sector size"));
        }
        let mut contents = image.with_overlay(card.size())?;
        contents.sector_size = table.first().map_or(512, |partition| partition.sector_size);
        let tail =
            card.size().saturating_sub(TAIL).next_multiple_of(4096).max(image.size()).min(card.size())..card.size();
        let prepared = contents.zero(tail).and_then(|()| contents.move_backup_gpt());
        let moves_backup_gpt = prepared.map_err(Error::io(image.path(), "adapt its partition table"))?;

        let mut ranges = RangeSet::from_iter(Some(0..image.size().max(HEAD.min(card.size())).max(1)));
        let joined: RangeSet<u64> = skippable.into_iter().filter(|range| !range.is_empty()).collect();
        let inner = joined
            .iter()
            .map(|range| range.start.next_multiple_of(GRAIN).max(HEAD)..range.end.min(image.size()) / GRAIN * GRAIN);
        inner.filter(|range| !range.is_empty()).for_each(|range| ranges.remove(range));
        ranges.extend(contents.changes());
        let skipped_bytes = ranges.gaps(&(0..image.size().max(1))).map(|gap| gap.end - gap.start).sum();
        Ok(Self { contents, ranges, skipped_bytes, moves_backup_gpt })
    }

    /// The bytes that are written.
    pub fn bytes(&self) -> u64 {
        self.ranges.iter().map(|range| range.end - range.start).sum()
    }

    /// Writes the card, and reads it back past the cache.
    pub fn write(&self, card: &mut Disk, observer: &dyn Observer) -> Result<()> {
        let (path, head) = (card.path().to_owned(), 0..HEAD.min(card.size()));
        let failed = Error::io(&path, "write it, so it is not complete");
        card.write_at(0, &vec![0; head.end as usize]).and_then(|()| card.flush()).map_err(&failed)?;
        let body = self.ranges.iter().map(|range| range.start.max(head.end)..range.end).collect();
        card.remember_writes();
        self.copy(body, card, observer).map_err(&failed)?;
        card.verify(observer)?;
        card.remember_writes();
        self.copy(Vec::from([head]), card, &()).map_err(&failed)?;
        card.verify(&())
    }

    fn copy(&self, ranges: Vec<Range<u64>>, card: &mut Disk, observer: &dyn Observer) -> io::Result<()> {
        let (total, mut done, mut flushed, mut buffer) = (self.bytes(), 0, 0, Vec::new());
        for range in ranges {
            let mut at = range.start;
            while at < range.end {
                observer.progress("Writing", flushed, total);
                if observer.is_cancelled() {
                    return Err(crate::error::cancelled());
                }
                let end = (at + 1).next_multiple_of(BYTES_PER_WRITE).min(range.end);
                buffer.resize((end - at) as usize, 0);
                self.contents.read_at(at, &mut buffer)?;
                card.write_at(at, &buffer)?;
                card.start_writeback(at..end);
                (done, at) = (done + end - at, end);
                if done - flushed >= BYTES_PER_FLUSH {
                    flushed = card.flush().map(|()| done)?;
                }
            }
        }
        card.flush()
    }
}
