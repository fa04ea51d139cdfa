//! OLE compound files (MS-CFB). They have an allocation table of their own, and end with its last used sector.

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

const FREE: u64 = 0xFFFF_FFFF;
const TABLE_SECTOR: u64 = 0xFFFF_FFFD;
const LAST_SECTOR: u64 = 0xFFFF_FFFA;
const LISTED_IN_HEADER: u64 = 109;
const MAX_TABLE_SECTORS: u64 = 1 << 15;

/// The sector size, and the offsets of the sectors of the allocation table.
fn table(window: &mut Window) -> Result<(u64, Vec<u64>), Verdict> {
    let (shift, count) = (window.little(30, 2)?, window.little(44, 4)?);
    require(matches!(shift, 9 | 12) && (1..=MAX_TABLE_SECTORS).contains(&count), 0, 48)?;
    let (size, mut sectors, mut next) = (1 << shift, Vec::new(), window.little(68, 4)?);
    let mut list = 76..76 + 4 * LISTED_IN_HEADER;
    while (sectors.len() as u64) < count {
        if list.is_empty() {
            list = (next + 1) * size..(next + 2) * size - 4;
            next = window.little(list.end, 4)?;
        }
        sectors.push((window.little(list.start, 4)? + 1) * size);
        list.start += 4;
    }
    Ok((size, sectors))
}

fn walk(window: &mut Window) -> Walk {
    let ((size, sectors), mut used, mut own) = (table(window)?, 0, 0);
    for (number, at) in (1..).zip(sectors.iter().flat_map(|&start| (start..start + size).step_by(4))) {
        let entry = window.little(at, 4)?;
        require(entry > LAST_SECTOR || entry < sectors.len() as u64 * size / 4, 512, at + 4)?;
        used = if entry == FREE { used } else { number };
        own += u64::from(entry == TABLE_SECTOR);
    }
    let end = sectors.iter().map(|start| start + size).fold((used + 1) * size, u64::max);
    require(own > 0, 512, end).map(|()| (end, Strength::Stated))
}

/// By the name of the main stream. Embedded documents come later in the directory.
fn special_extension(window: &mut Window) -> Option<&'static str> {
    let streams = [
        ("WordDocument", "doc"),
        ("Workbook", "xls"),
        ("Book", "xls"),
        ("PowerPoint Document", "ppt"),
        ("__properties_version1.0", "msg"),
    ];
    let ((size, sectors), mut sector) = (table(window).ok()?, window.little(48, 4).ok()?);
    for _ in 0..256 {
        for entry in window.some((sector + 1) * size, size as usize).as_chunks::<128>().0 {
            let name: Vec<u8> = entry[..64].iter().step_by(2).copied().take_while(|byte| *byte != 0).collect();
            if let Some((_, extension)) = streams.iter().find(|(stream, _)| stream.as_bytes() == name) {
                return Some(extension);
            }
        }
        sector = window.little(sectors.get(usize::try_from(4 * sector / size).ok()?)? + 4 * sector % size, 4).ok()?;
    }
    None
}

#[test]
fn the_file_ends_with_its_last_used_sector() {
    let mut file = [vec![0; 512], vec![0xFF; 512], vec![0; 512]].concat();
    file[..8].copy_from_slice(b"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1");
    (file[30], file[44], file[48], file[512], file[516]) = (9, 1, 1, 0xFD, 0xFE);
    file[1152..1160].copy_from_slice(b"B\0o\0o\0k\0");
    super::assert_delimited(&file, "xls");
}
