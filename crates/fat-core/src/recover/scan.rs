//! The one pass over the medium.

use std::collections::BTreeSet;
use std::ops::Range;

use fat_content::Format;

use super::entries::family_of;
use crate::fat::locate::agreement::is_fat_start;
use crate::observer::tick;
use crate::storage::{BLOCK, is_zero};
use crate::{FatType, Observer, Result, Storage, read_salvaging};

const BYTES_PER_READ: u64 = 256 << 10;
const MAX_BOOT_SECTORS: usize = 256;
const MAX_FATS: usize = 256;
const FORMATS: [Format; 8] =
    [Format::Jpeg, Format::Png, Format::Mp4, Format::Riff, Format::Ogg, Format::Pdf, Format::Zip, Format::Tiff];

/// The offset of a block that opens a file, with its format in the low bits.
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
    pub is_exfat: bool,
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
}

impl Marks {
    /// The first start from `offset` on.
    pub fn next_start(&self, offset: u64) -> Option<Start> {
        self.starts.get(self.starts.partition_point(|it| it.offset() < offset)).copied()
    }

    pub fn format_at(&self, offset: u64) -> Option<Format> {
        self.next_start(offset).filter(|it| it.offset() == offset).map(Start::format)
    }

    fn note(&mut self, at: u64, block: &[u8; BLOCK]) {
        if let Some(index) = Format::of_opening(block).and_then(|format| FORMATS.iter().position(|it| *it == format)) {
            self.starts.push(Start(at + index as u64));
        } else if let Some(is_exfat) = family_of(block) {
            match self
                .directories
                .last_mut()
                .filter(|it| it.bytes.end == at && it.is_exfat == is_exfat && !block.starts_with(b".  "))
            {
                Some(last) => last.bytes.end += BLOCK as u64,
                None => self.directories.push(Stretch { bytes: at..at + BLOCK as u64, is_exfat }),
            }
        } else if matches!(block[0], 0xEB | 0xE9)
            && block[510..] == [0x55, 0xAA]
            && self.boot_sectors.len() < MAX_BOOT_SECTORS
        {
            self.boot_sectors.push(at);
        } else if self.fats.len() < MAX_FATS {
            self.note_fat(at, block);
        }
    }

    /// Entries that count upwards say where their FAT starts, even if that start is gone.
    fn note_fat(&mut self, at: u64, block: &[u8; BLOCK]) {
        if block[0] >= 0xF0 && block[0] != 0xFF && block[1] == 0xFF {
            self.fats.extend(FatType::ALL.into_iter().filter(|&it| is_fat_start(block, it)).map(|it| (at, it.bits())));
        }
        for (fat_type, width) in [(FatType::Fat16, 2), (FatType::Fat32, 4)] {
            if block[width] == block[0].wrapping_add(1)
                && (1..6).all(|it| fat_type.read(block, it) == fat_type.read(block, 0).wrapping_add(it))
            {
                let start = at.checked_sub(u64::from(fat_type.read(block, 0).saturating_sub(1)) * width as u64);
                self.fats.extend(start.filter(|it| it.is_multiple_of(BLOCK as u64)).map(|it| (it, fat_type.bits())));
            }
        }
    }
}

pub(super) fn scan(storage: &dyn Storage, observer: &dyn Observer) -> Result<Marks> {
    let (mut marks, mut buffer, mut offset) = (Marks::default(), Vec::new(), 0);
    loop {
        offset = offset.max(storage.next_data(offset) / BLOCK as u64 * BLOCK as u64);
        if offset >= storage.size() {
            return Ok(marks);
        }
        observer.found(marks.starts.len() as u64);
        tick(observer, "Scanning", offset, storage.size())?;
        buffer.resize(BYTES_PER_READ.min(storage.size() - offset) as usize, 0);
        for at in read_salvaging(storage, offset, &mut buffer).into_iter().map(|it| offset + it as u64) {
            let start = marks.unreadable.pop_if(|last| last.end == at).map_or(at, |last| last.start);
            marks.unreadable.push(start..at + BLOCK as u64);
        }
        for (at, block) in
            (offset..).step_by(BLOCK).zip(buffer.as_chunks::<BLOCK>().0).filter(|it| !is_zero(&it.1[..32]))
        {
            marks.note(at, block);
        }
        offset += buffer.len() as u64;
    }
}
