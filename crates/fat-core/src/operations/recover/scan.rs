//! The one pass over the medium.

use std::collections::BTreeSet;
use std::ops::Range;

use fat_content::{Format, Texture, Verdict, find_indexes};

use super::entries::{Family, families};
use super::examiner::{Depth, Examiner, Verified};
use crate::error::Result;
use crate::model::observer::{Observer, tick};
use crate::model::ordered_parallel::in_order;
use crate::model::storage::{BLOCK, Storage, is_zero, read_salvaging};

/// The size of a block, for calculations with offsets. The scan finds only what starts a block.
pub(super) const BLOCK_SIZE: u64 = BLOCK as u64;
/// A shorter run of zeros counts as a part of the data around it.
pub(super) const LEAST_BLANK: u64 = 64 << 10;
/// A block counts as blank if this many bytes at its start are.
const BLANK_SAMPLE: usize = 32;

const BYTES_PER_READ: u64 = 256 << 10;
/// One thread scans this many bytes at a time.
const SEGMENT: u64 = 16 << 20;
/// Photos within these sizes are verified during the scan, so that a card is not read once more for that.
const PHOTO_BYTES: Range<u64> = 16 << 10..64 << 20;

// These limits bound the memory on a medium that is full of such things.
const MAX_BOOT_SECTORS: usize = 256;
const MAX_FATS: usize = 256;
const MAX_INDEXES: usize = 1 << 20;
const MAX_TEXTS: usize = 1 << 16;

/// The offset of a block that starts a file, with its format in the low bits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Start(u64);

impl Start {
    pub fn offset(self) -> u64 {
        self.0 & !(BLOCK_SIZE - 1)
    }

    pub fn format(self) -> Format {
        Format::ALL[self.0 as usize % BLOCK]
    }
}

/// Blocks of directory entries that follow each other.
#[derive(Clone)]
pub(super) struct DirectoryExtent {
    pub bytes: Range<u64>,
    pub family: Family,
}

/// A place where a FAT may start.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FatCandidate {
    pub start: u64,
    pub entry_bits: u32,
}

/// What the scan has found. Each list is in ascending order.
#[derive(Default)]
pub(super) struct Marks {
    pub starts: Vec<Start>,
    pub directories: Vec<DirectoryExtent>,
    pub boot_sectors: Vec<u64>,
    pub fats: BTreeSet<FatCandidate>,
    pub unreadable: Vec<Range<u64>>,
    pub verified: Vec<Verified>,
    /// The offsets at which the indexes of videos start.
    pub indexes: Vec<u64>,
    /// All that is not blank.
    pub data: Vec<Range<u64>>,
    /// The blocks of plain text.
    pub texts: Vec<Range<u64>>,
}

/// What was found at one offset.
enum Mark {
    Start(Start),
    Entries { family: Family, starts_directory: bool },
    BootSector,
    Fat(FatCandidate),
    Unreadable,
    Index,
    Data { end: u64 },
    Text { end: u64 },
}

impl Marks {
    /// Returns the format of the file that starts at `offset`, if one does.
    pub fn format_at(&self, offset: u64) -> Option<Format> {
        let next = self.starts.get(self.starts.partition_point(|start| start.offset() < offset))?;
        if next.offset() == offset { Some(next.format()) } else { None }
    }

    fn add(&mut self, offset: u64, mark: Mark) {
        let block = offset..offset + BLOCK_SIZE;
        match mark {
            Mark::Start(start) => self.starts.push(start),
            Mark::Entries { family, starts_directory } => match self.directories.last_mut() {
                Some(last) if last.bytes.end == offset && last.family == family && !starts_directory => {
                    last.bytes.end = block.end;
                }
                _ => self.directories.push(DirectoryExtent { bytes: block, family }),
            },
            Mark::Unreadable => append(&mut self.unreadable, block, 0),
            Mark::Data { end } => append(&mut self.data, offset..end, LEAST_BLANK),
            Mark::Text { end } if self.texts.len() < MAX_TEXTS => append(&mut self.texts, offset..end, 0),
            Mark::Index if self.indexes.len() < MAX_INDEXES => self.indexes.push(offset),
            Mark::BootSector if self.boot_sectors.len() < MAX_BOOT_SECTORS => self.boot_sectors.push(offset),
            Mark::Fat(fat) if self.fats.len() < MAX_FATS => _ = self.fats.insert(fat),
            Mark::Text { .. } | Mark::Index | Mark::BootSector | Mark::Fat(_) => {}
        }
    }
}

/// Appends a range, or merges it with the last one if at most `tolerance` bytes lie between them.
pub(super) fn append(ranges: &mut Vec<Range<u64>>, range: Range<u64>, tolerance: u64) {
    match ranges.last_mut() {
        Some(last) if last.end + tolerance >= range.start => last.end = range.end,
        _ => ranges.push(range),
    }
}

/// Whether `range` overlaps one of the `sorted` ranges.
pub(super) fn overlaps_any(sorted: &[Range<u64>], range: &Range<u64>) -> bool {
    let next = sorted.get(sorted.partition_point(|other| other.end <= range.start));
    next.is_some_and(|other| other.start < range.end)
}

/// Reads the whole medium, but for its holes, on two threads.
pub(super) fn scan(storage: &dyn Storage, observer: &dyn Observer) -> Result<Marks> {
    let worker = || {
        let mut buffer = Vec::new();
        move |segment: &Range<u64>| {
            let found = scan_segment(storage, segment, &mut buffer);
            (verify_photos(storage, &found), found)
        }
    };
    let mut marks = Marks::default();
    in_order(&segments(storage), worker, |segment, (verified, found)| {
        for (offset, mark) in found {
            marks.add(offset, mark);
        }
        marks.verified.extend(verified);
        observer.found(marks.starts.len() as u64);
        tick(observer, "Scanning", segment.end, storage.size())
    })?;
    Ok(marks)
}

fn segments(storage: &dyn Storage) -> Vec<Range<u64>> {
    let mut segments = Vec::new();
    let mut start = next_data_block(storage, 0);
    while start < storage.size() {
        let end = storage.size().min(start + SEGMENT);
        segments.push(start..end);
        start = next_data_block(storage, end);
    }
    segments
}

fn next_data_block(storage: &dyn Storage, offset: u64) -> u64 {
    offset.max(storage.next_data(offset) / BLOCK_SIZE * BLOCK_SIZE)
}

/// Returns what a segment holds, with the offset of each thing.
fn scan_segment(storage: &dyn Storage, segment: &Range<u64>, buffer: &mut Vec<u8>) -> Vec<(u64, Mark)> {
    let mut marks = Vec::new();
    let mut data = Vec::new();
    let mut texts = Vec::new();
    let mut start = segment.start;
    while start < segment.end {
        buffer.resize(BYTES_PER_READ.min(segment.end - start) as usize, 0);
        for position in read_salvaging(storage, start, buffer) {
            marks.push((start + position as u64, Mark::Unreadable));
        }
        for (offset, block) in (start..).step_by(BLOCK).zip(buffer.as_chunks::<BLOCK>().0) {
            if is_blank(block) {
                continue;
            }
            recognise(offset, block, |mark| marks.push((offset, mark)));
            append(&mut data, offset..offset + BLOCK_SIZE, LEAST_BLANK);
            if is_text(block) {
                append(&mut texts, offset..offset + BLOCK_SIZE, 0);
            }
        }
        let buffer_has_data = data.last().is_some_and(|last| last.end > start);
        if buffer_has_data {
            marks.extend(find_indexes(buffer).map(|position| (start + position as u64, Mark::Index)));
        }
        start += buffer.len() as u64;
        // Zeros at the end of the buffer may be the start of a hole, which need not be read.
        if is_zero(&buffer[buffer.len().saturating_sub(BLOCK)..]) {
            start = next_data_block(storage, start);
        }
    }
    marks.extend(data.into_iter().map(|range| (range.start, Mark::Data { end: range.end })));
    marks.extend(texts.into_iter().map(|range| (range.start, Mark::Text { end: range.end })));
    marks
}

/// Whether a block starts with zeros, or with the ones of erased flash.
fn is_blank(block: &[u8; BLOCK]) -> bool {
    is_zero(&block[..BLANK_SAMPLE]) || block[..BLANK_SAMPLE] == [0xFF; BLANK_SAMPLE]
}

fn is_text(block: &[u8; BLOCK]) -> bool {
    // The first two tests are cheap, and spare most blocks the third.
    block[..8].iter().all(|byte| (b'\t'..0x7F).contains(byte))
        && block.contains(&b'\n')
        && Texture::of(block) == Texture::Text
}

/// Whether a block starts with a jump instruction and ends with the boot signature.
fn is_boot_sector(block: &[u8; BLOCK]) -> bool {
    matches!(block, [0xEB | 0xE9, .., 0x55, 0xAA])
}

/// Tells `note` what the block at `offset` is, if it is anything known.
fn recognise(offset: u64, block: &[u8; BLOCK], mut note: impl FnMut(Mark)) {
    if let Some(format) = Format::of_opening(block) {
        note(Mark::Start(Start(offset + format as u64)));
    } else if let Some(family) = families().find(|family| family.is_directory_block(block)) {
        note(Mark::Entries { family, starts_directory: block.starts_with(b".  ") });
    } else if is_boot_sector(block) {
        note(Mark::BootSector);
    } else {
        let mut note_fat = |start, entry_bits| note(Mark::Fat(FatCandidate { start, entry_bits }));
        for family in families() {
            family.find_table(offset, block, &mut note_fat);
        }
    }
}

/// Returns the photos of a segment that are whole. Each is followed only up to the start of the next file, so that no
/// byte of the segment is looked at twice.
fn verify_photos(storage: &dyn Storage, marks: &[(u64, Mark)]) -> Vec<Verified> {
    if marks.iter().any(|(_, mark)| matches!(mark, Mark::Unreadable)) {
        return Vec::new();
    }
    let starts = marks.iter().filter_map(|(_, mark)| match mark {
        Mark::Start(start) => Some(*start),
        _ => None,
    });
    let limits = starts.clone().skip(1).map(Start::offset).chain([storage.size()]);
    starts.zip(limits).filter_map(|(start, limit)| verify_photo(storage, start, limit)).collect()
}

fn verify_photo(storage: &dyn Storage, start: Start, limit: u64) -> Option<Verified> {
    let format = start.format();
    let room = start.offset()..limit.min(start.offset() + PHOTO_BYTES.end);
    if !matches!(format, Format::Jpeg | Format::Png) || room.end - room.start < PHOTO_BYTES.start {
        return None;
    }
    let mut inspection = Examiner::new(storage, &[]).inspect(format, std::slice::from_ref(&room), Depth::Quick);
    let has_all_its_parts = inspection.embedded.last().is_none_or(|last| room.start + last < room.end);
    if !has_all_its_parts || !matches!(inspection.verdict, Verdict::Whole { .. }) {
        return None;
    }
    inspection.embedded = Vec::new();
    Some(Verified { room, inspection })
}
