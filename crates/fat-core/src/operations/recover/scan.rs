//! The one pass over the medium.

use std::collections::BTreeSet;
use std::ops::Range;

use fat_content::{Format, Texture, Verdict, find_indexes};

use super::examiner::{Examiner, Verified};
use crate::error::Result;
use crate::model::observer::{Observer, tick};
use crate::model::storage::{BLOCK, Storage, is_zero, read_salvaging};
use crate::operations::recover::entries::{Family, families};

const BYTES_PER_READ: u64 = 256 << 10;
/// What a thread scans at a time.
const SEGMENT: u64 = 16 << 20;
/// Photos within these sizes are verified on the way, so that a card is not read once more for that.
const PHOTO_BYTES: Range<u64> = 16 << 10..64 << 20;
const MAX_BOOT_SECTORS: usize = 256;
const MAX_FATS: usize = 256;
/// Zeros of less than this length count as data.
pub(super) const LEAST_BLANK: u64 = 64 << 10;
const MAX_INDEXES: usize = 1 << 20;
const MAX_TEXTS: usize = 1 << 16;

/// The offset of a block that starts a file, with its format in the low bits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Start(u64);

impl Start {
    pub fn offset(self) -> u64 {
        self.0 & !(BLOCK as u64 - 1)
    }

    pub fn format(self) -> Format {
        Format::ALL[self.0 as usize % BLOCK]
    }
}

/// Blocks of directory entries that follow each other.
#[derive(Clone)]
pub(super) struct Stretch {
    pub bytes: Range<u64>,
    pub family: Family,
}

/// All in ascending order.
#[derive(Default)]
pub(super) struct Marks {
    pub starts: Vec<Start>,
    pub directories: Vec<Stretch>,
    pub boot_sectors: Vec<u64>,
    /// Where a FAT may start, and the bits of its entries.
    pub fats: BTreeSet<(u64, u32)>,
    pub unreadable: Vec<Range<u64>>,
    pub verified: Vec<Verified>,
    /// Where the indexes of films start.
    pub indexes: Vec<u64>,
    /// All that is not blank.
    pub data: Vec<Range<u64>>,
    /// Blocks of plain text.
    pub texts: Vec<Range<u64>>,
}

/// What one block is.
enum Mark {
    Start(Start),
    Entries {
        family: Family,
        starts_directory: bool,
    },
    BootSector,
    /// It is part of a FAT that starts here, and has entries of so many bits.
    Fat(u64, u32),
    Unreadable,
    Index,
    /// Data, or text, from here up to this offset.
    Data(u64),
    Text(u64),
}

impl Marks {
    /// The first start from `offset` on.
    pub fn next_start(&self, offset: u64) -> Option<Start> {
        self.starts.get(self.starts.partition_point(|start| start.offset() < offset)).copied()
    }

    pub fn format_at(&self, offset: u64) -> Option<Format> {
        self.next_start(offset).filter(|start| start.offset() == offset).map(Start::format)
    }

    fn add(&mut self, at: u64, mark: Mark) {
        let end = at + BLOCK as u64;
        match mark {
            Mark::Start(start) => self.starts.push(start),
            Mark::Index => self.indexes.extend((self.indexes.len() < MAX_INDEXES).then_some(at)),
            Mark::Data(end) => append(&mut self.data, at..end, LEAST_BLANK),
            Mark::Text(end) if self.texts.len() < MAX_TEXTS => append(&mut self.texts, at..end, 0),
            Mark::Text(_) => {}
            Mark::Entries { family, starts_directory } => {
                let last = self
                    .directories
                    .pop_if(|stretch| stretch.bytes.end == at && stretch.family == family && !starts_directory);
                self.directories.push(Stretch { bytes: last.map_or(at, |stretch| stretch.bytes.start)..end, family });
            }
            Mark::BootSector => self.boot_sectors.extend((self.boot_sectors.len() < MAX_BOOT_SECTORS).then_some(at)),
            Mark::Fat(start, bits) => self.fats.extend((self.fats.len() < MAX_FATS).then_some((start, bits))),
            Mark::Unreadable => {
                let start = self.unreadable.pop_if(|last| last.end == at).map_or(at, |last| last.start);
                self.unreadable.push(start..end);
            }
        }
    }
}

/// Merges the range with the last one if at most `tolerance` bytes lie between them.
pub(super) fn append(ranges: &mut Vec<Range<u64>>, range: Range<u64>, tolerance: u64) {
    match ranges.last_mut() {
        Some(last) if last.end + tolerance >= range.start => last.end = range.end,
        _ => ranges.push(range),
    }
}

fn is_text(block: &[u8; BLOCK]) -> bool {
    block[..8].iter().all(|byte| (b'\t'..0x7F).contains(byte))
        && block.contains(&b'\n')
        && Texture::of(block) == Texture::Text
}

fn recognise(at: u64, block: &[u8; BLOCK], mut note: impl FnMut(Mark)) {
    if let Some(format) = Format::of_opening(block) {
        return note(Mark::Start(Start(at + format as u64)));
    } else if let Some(family) = families().find(|family| family.is_directory_block(block)) {
        return note(Mark::Entries { family, starts_directory: block.starts_with(b".  ") });
    } else if matches!(block[0], 0xEB | 0xE9) && block[510..] == [0x55, 0xAA] {
        return note(Mark::BootSector);
    }
    families().for_each(|family| family.find_table(at, block, &mut |start, bits| note(Mark::Fat(start, bits))));
}

fn next_data(storage: &dyn Storage, offset: u64) -> u64 {
    offset.max(storage.next_data(offset) / BLOCK as u64 * BLOCK as u64)
}

fn scan_segment(storage: &dyn Storage, segment: &Range<u64>, buffer: &mut Vec<u8>) -> Vec<(u64, Mark)> {
    let (mut marks, mut offset, mut data, mut texts) = (Vec::new(), segment.start, Vec::new(), Vec::new());
    while offset < segment.end {
        buffer.resize(BYTES_PER_READ.min(segment.end - offset) as usize, 0);
        marks.extend(
            read_salvaging(storage, offset, buffer)
                .into_iter()
                .map(|number| (offset + number as u64, Mark::Unreadable)),
        );
        for (at, block) in (offset..).step_by(BLOCK).zip(buffer.as_chunks::<BLOCK>().0) {
            if !is_zero(&block[..32]) && block[..32] != [0xFF; 32] {
                recognise(at, block, |mark| marks.push((at, mark)));
                append(&mut data, at..at + BLOCK as u64, LEAST_BLANK);
                if is_text(block) {
                    append(&mut texts, at..at + BLOCK as u64, 0);
                }
            }
        }
        if data.last().is_some_and(|last| last.end > offset) {
            marks.extend(find_indexes(buffer).map(|index| (offset + index as u64, Mark::Index)));
        }
        offset += buffer.len() as u64;
        if is_zero(&buffer[buffer.len().saturating_sub(BLOCK)..]) {
            offset = next_data(storage, offset);
        }
    }
    marks.extend(data.into_iter().map(|range| (range.start, Mark::Data(range.end))));
    marks.extend(texts.into_iter().map(|range| (range.start, Mark::Text(range.end))));
    marks
}

/// Each photo is followed up to the next start, so no byte of the segment is looked at twice.
fn verify_photos(storage: &dyn Storage, marks: &[(u64, Mark)]) -> Vec<Verified> {
    if marks.iter().any(|mark| matches!(mark.1, Mark::Unreadable)) {
        return Vec::new();
    }
    let starts = || marks.iter().filter_map(|mark| if let Mark::Start(start) = mark.1 { Some(start) } else { None });
    let verify = |(start, next): (Start, u64)| {
        let (format, room) = (start.format(), start.offset()..next.min(start.offset() + PHOTO_BYTES.end));
        (matches!(format, Format::Jpeg | Format::Png) && room.end - room.start >= PHOTO_BYTES.start).then_some(())?;
        let mut inspection = Examiner::new(storage, &[]).inspect(format, std::slice::from_ref(&room), false);
        let is_complete = inspection.embedded.last().is_none_or(|last| room.start + last < room.end);
        inspection.embedded = Vec::new();
        (is_complete && matches!(inspection.verdict, Verdict::Whole { .. })).then_some(Verified { room, inspection })
    };
    starts().zip(starts().skip(1).map(Start::offset).chain([storage.size()])).filter_map(verify).collect()
}

pub(super) fn scan(storage: &dyn Storage, observer: &dyn Observer) -> Result<Marks> {
    let segment_from = |offset: u64| {
        let start = Some(next_data(storage, offset)).filter(|value| *value < storage.size())?;
        Some(start..storage.size().min(start + SEGMENT))
    };
    let segments: Vec<Range<u64>> = std::iter::successors(segment_from(0), |range| segment_from(range.end)).collect();
    let worker = || {
        let mut buffer = Vec::new();
        move |segment: &Range<u64>| {
            let found = scan_segment(storage, segment, &mut buffer);
            (verify_photos(storage, &found), found)
        }
    };
    let mut marks = Marks::default();
    crate::model::ordered_parallel::in_order(&segments, worker, |segment, (verified, found)| {
        found.into_iter().for_each(|(at, mark)| marks.add(at, mark));
        marks.verified.extend(verified);
        observer.found(marks.starts.len() as u64);
        tick(observer, "Scanning", segment.end, storage.size())
    })?;
    Ok(marks)
}
