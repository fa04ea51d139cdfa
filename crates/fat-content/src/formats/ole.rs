//! OLE compound files (MS-CFB). They have an allocation table of their own, and end with its last used sector.

use std::ops::Range;

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Verdict, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    // Programs save RTF and HTML under these extensions too.
    is_promised_by_name: false,
    special_extension,
    ..Descriptor::new(
        &[(Category::Document, "ole doc xls ppt msg")],
        |bytes| bytes.starts_with(b"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1"),
        walk,
    )
};

// The fields of the header.
const SECTOR_SHIFT: u64 = 30;
const TABLE_SECTOR_COUNT: u64 = 44;
const FIRST_DIRECTORY_SECTOR: u64 = 48;
const FIRST_LIST_SECTOR: u64 = 68;
/// The header lists the first 109 sectors of the allocation table here.
const LIST_IN_HEADER: Range<u64> = 76..HEADER_BYTES;
const HEADER_BYTES: u64 = 512;

// The entries of the allocation table.
const ENTRY_BYTES: u64 = 4;
const FREE: u64 = 0xFFFF_FFFF;
const TABLE_SECTOR: u64 = 0xFFFF_FFFD;
const MAX_SECTOR_NUMBER: u64 = 0xFFFF_FFFA;

const MAX_TABLE_SECTORS: u64 = 1 << 15;
const MAX_DIRECTORY_SECTORS: usize = 256;

struct AllocationTable {
    sector_size: u64,
    /// The offset of each of its sectors.
    sectors: Vec<u64>,
}

impl AllocationTable {
    fn read(window: &mut Window) -> Result<Self, Verdict> {
        let shift = window.read_le(SECTOR_SHIFT, 2)?;
        let count = window.read_le(TABLE_SECTOR_COUNT, 4)?;
        require(matches!(shift, 9 | 12) && (1..=MAX_TABLE_SECTORS).contains(&count), 0, TABLE_SECTOR_COUNT + 4)?;
        let mut table = Self { sector_size: 1 << shift, sectors: Vec::new() };
        let mut next_list = window.read_le(FIRST_LIST_SECTOR, 4)?;
        let mut list = LIST_IN_HEADER;
        for _ in 0..count {
            if list.is_empty() {
                // The last entry of such a sector names the next one.
                list = table.offset_of(next_list)..table.offset_of(next_list + 1) - ENTRY_BYTES;
                next_list = window.read_le(list.end, 4)?;
            }
            table.sectors.push(table.offset_of(window.read_le(list.start, 4)?));
            list.start += ENTRY_BYTES;
        }
        Ok(table)
    }

    /// The header takes the place of one sector, before sector 0.
    fn offset_of(&self, sector: u64) -> u64 {
        (sector + 1) * self.sector_size
    }

    fn next_sector(&self, window: &mut Window, sector: u64) -> Option<u64> {
        let position = sector * ENTRY_BYTES;
        let table_sector = self.sectors.get(usize::try_from(position / self.sector_size).ok()?)?;
        window.read_le(table_sector + position % self.sector_size, 4).ok()
    }
}

fn walk(window: &mut Window) -> Walk {
    let table = AllocationTable::read(window)?;
    let entry_count = table.sectors.len() as u64 * table.sector_size / ENTRY_BYTES;
    let entry_offsets =
        table.sectors.iter().flat_map(|&start| (start..start + table.sector_size).step_by(ENTRY_BYTES as usize));
    let mut end = table.offset_of(0);
    let mut marks_itself = false;
    for (sector, at) in (0..).zip(entry_offsets) {
        let entry = window.read_le(at, 4)?;
        require(entry > MAX_SECTOR_NUMBER || entry < entry_count, HEADER_BYTES, at + ENTRY_BYTES)?;
        if entry != FREE {
            end = table.offset_of(sector + 1);
        }
        marks_itself |= entry == TABLE_SECTOR;
    }
    for start in &table.sectors {
        end = end.max(start + table.sector_size);
    }
    require(marks_itself, HEADER_BYTES, end)?;
    Ok((end, Strength::Stated))
}

/// The name of the main stream tells the extension. Embedded documents come later in the directory.
fn special_extension(window: &mut Window) -> Option<&'static str> {
    const STREAMS: [(&str, &str); 5] = [
        ("WordDocument", "doc"),
        ("Workbook", "xls"),
        ("Book", "xls"),
        ("PowerPoint Document", "ppt"),
        ("__properties_version1.0", "msg"),
    ];
    let table = AllocationTable::read(window).ok()?;
    let mut sector = window.read_le(FIRST_DIRECTORY_SECTOR, 4).ok()?;
    for _ in 0..MAX_DIRECTORY_SECTORS {
        for entry in window.at_most(table.offset_of(sector), table.sector_size as usize).chunks_exact(128) {
            // The name is in UTF-16, and those that matter here are ASCII.
            let name: Vec<u8> = entry[..64].iter().step_by(2).copied().take_while(|byte| *byte != 0).collect();
            if let Some((_, extension)) = STREAMS.iter().find(|(stream, _)| stream.as_bytes() == name) {
                return Some(extension);
            }
        }
        sector = table.next_sector(window, sector)?;
    }
    None
}

#[test]
fn the_file_ends_with_its_last_used_sector() {
    let mut file = [vec![0; 512], vec![0xFF; 512], vec![0; 512]].concat();
    file[..8].copy_from_slice(b"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1");
    for (offset, byte) in [(30, 9), (44, 1), (48, 1), (512, 0xFD), (516, 0xFE)] {
        file[offset] = byte;
    }
    file[1152..1160].copy_from_slice(b"B\0o\0o\0k\0");
    super::assert_delimited(&file, "xls");
}
