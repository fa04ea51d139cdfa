//! The one pass over the medium.

use std::collections::BTreeSet;
use std::ops::Range;

use fat_content::{Format, Verdict};

use super::pieces::{Examiner, Verified};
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
const FORMATS: [Format; 8] =
    [Format::Jpeg, Format::Png, Format::Mp4, Format::Riff, Format::Ogg, Format::Pdf, Format::Zip, Format::Tiff];

/// The offset of a block that starts a file, with its format in the low bits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Start(u64);

impl Start {
    pub fn offset(self) -> u64 {
        self.0 & !(BLOCK as u64 - 1)
    }

    pub fn format(self) -> Format {
        FORMATS[self.0 as usize % FORMATS.len()]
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

fn recognise(at: u64, block: &[u8; BLOCK], mut note: impl FnMut(Mark)) {
    if let Some(index) = Format::of_opening(block).and_then(|format| FORMATS.iter().position(|other| *other == format))
    {
        return note(Mark::Start(Start(at + index as u64)));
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
    let (mut marks, mut offset) = (Vec::new(), segment.start);
    while offset < segment.end {
        buffer.resize(BYTES_PER_READ.min(segment.end - offset) as usize, 0);
        marks.extend(
            read_salvaging(storage, offset, buffer)
                .into_iter()
                .map(|number| (offset + number as u64, Mark::Unreadable)),
        );
        for (at, block) in (offset..).step_by(BLOCK).zip(buffer.as_chunks::<BLOCK>().0) {
            if !is_zero(&block[..32]) {
                recognise(at, block, |mark| marks.push((at, mark)));
            }
        }
        offset += buffer.len() as u64;
        if is_zero(&buffer[buffer.len().saturating_sub(BLOCK)..]) {
            offset = next_data(storage, offset);
        }
    }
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
        match Examiner::new(storage, &[]).examine(format, std::slice::from_ref(&room), false) {
            Verdict::Whole { length, strength } => Some(Verified { room, length, strength }),
            _ => None,
        }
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
