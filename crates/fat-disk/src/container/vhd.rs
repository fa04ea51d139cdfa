//! Dynamic VHD (Microsoft's Virtual Hard Disk Image Format 1.0). A fixed one is a plain image with a footer.

use std::fs::File;
use std::io;

use xxhash_rust::xxh3::Xxh3;

use super::extents::{Extents, Stored};
use super::failure::{corrupt, unsupported};
use super::packing::Source;
use super::{Driver, OpenContext};
use crate::contents::signatures::VHD;
use crate::endian::{read_be, write_be};
use crate::medium::Medium;
use crate::{Disk, FileAt};

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: false };

/// The fields of the footer. A dynamic image has a copy of it at its start.
mod footer {
    use std::ops::Range;

    pub const BYTES: usize = 512;
    pub const COOKIE: Range<usize> = 0..8;
    pub const FEATURES: Range<usize> = 8..12;
    pub const VERSION: Range<usize> = 12..16;
    pub const HEADER_OFFSET: Range<usize> = 16..24;
    pub const CREATOR: Range<usize> = 28..32;
    pub const CREATOR_SYSTEM: Range<usize> = 36..40;
    pub const ORIGINAL_SIZE: Range<usize> = 40..48;
    pub const CURRENT_SIZE: Range<usize> = 48..56;
    pub const GEOMETRY: Range<usize> = 56..60;
    pub const DISK_TYPE: Range<usize> = 60..64;
    pub const CHECKSUM: Range<usize> = 64..68;
    pub const UNIQUE_ID: Range<usize> = 68..84;
}

/// The fields of the dynamic disk header.
mod header {
    use std::ops::Range;

    pub const BYTES: usize = 1024;
    pub const COOKIE: Range<usize> = 0..8;
    pub const NEXT_OFFSET: Range<usize> = 8..16;
    pub const TABLE_OFFSET: Range<usize> = 16..24;
    pub const VERSION: Range<usize> = 24..28;
    pub const TABLE_ENTRIES: Range<usize> = 28..32;
    pub const BLOCK_SIZE: Range<usize> = 32..36;
    pub const CHECKSUM: Range<usize> = 36..40;
}

const HEADER_COOKIE: &[u8] = b"cxsparse";
const SECTOR: u64 = 512;
const VERSION_1_0: u64 = 0x0001_0000;
const DYNAMIC_DISK: u64 = 3;
/// The specification reserves this bit of the features, and wants it set.
const RESERVED_FEATURE: u64 = 2;
/// With the largest geometry, readers take the size from its own field.
const LARGEST_GEOMETRY: [u8; 4] = [0xFF, 0xFF, 16, 255];
const ENTRY_BYTES: usize = 4;
const UNUSED_ENTRY: u64 = 0xFFFF_FFFF;
/// Smaller blocks would make the table of a large disk too long.
const MIN_BLOCK_SIZE: u64 = 256 << 10;
const NEW_BLOCK_SIZE: u64 = 2 << 20;
const NEW_TABLE_OFFSET: u64 = (footer::BYTES + header::BYTES) as u64;

fn open(file: Disk, _: OpenContext) -> io::Result<Box<dyn Medium>> {
    let footer = file.read_bytes(0, footer::BYTES as u64)?;
    if read_be(&footer[footer::DISK_TYPE]) != DYNAMIC_DISK {
        return Err(unsupported("it holds only the changes to another image"));
    }
    let header = file.read_bytes(read_be(&footer[footer::HEADER_OFFSET]), header::BYTES as u64)?;
    let size = read_be(&footer[footer::CURRENT_SIZE]);
    let block_size = read_be(&header[header::BLOCK_SIZE]);
    if !header.starts_with(HEADER_COOKIE) || !block_size.is_power_of_two() || block_size < MIN_BLOCK_SIZE {
        return Err(corrupt("its header is wrong"));
    }
    let mut extents = Extents::new(file.clone(), size)?;
    let entries = read_be(&header[header::TABLE_ENTRIES]).min(size.div_ceil(block_size));
    let table = file.read_bytes(read_be(&header[header::TABLE_OFFSET]), entries * ENTRY_BYTES as u64)?;
    // A block starts with a bitmap of its sectors. Those that it does not mark hold zeros.
    let bitmap_size = (block_size / SECTOR / 8).next_multiple_of(SECTOR);
    for (number, sector) in (0..).zip(table.chunks_exact(ENTRY_BYTES).map(read_be)) {
        if sector != UNUSED_ENTRY {
            extents.push(number * block_size, block_size, Stored::At(sector * SECTOR + bitmap_size))?;
        }
    }
    Ok(Box::new(extents))
}

fn pack(source: &mut Source, file: &File) -> io::Result<()> {
    let size = source.size().next_multiple_of(SECTOR);
    let blocks = u32::try_from(size.div_ceil(NEW_BLOCK_SIZE)).map_err(|_| io::ErrorKind::FileTooLarge)?;
    let mut table = vec![0xFF; (blocks as usize * ENTRY_BYTES).next_multiple_of(SECTOR as usize)];
    let mut end = NEW_TABLE_OFFSET + table.len() as u64;
    // The identifier is made of the contents, so that the same disk gives the same file.
    let mut unique_id = Xxh3::new();
    source.for_each_used_block(NEW_BLOCK_SIZE as usize, |number, block| {
        let sector = u32::try_from(end / SECTOR).map_err(|_| io::ErrorKind::FileTooLarge)?;
        write_be(&mut table[number as usize * ENTRY_BYTES..][..ENTRY_BYTES], sector.into());
        unique_id.update(block);
        let full_bitmap = [0xFF; SECTOR as usize];
        file.write_all_at(&full_bitmap, end)?;
        file.write_all_at(block, end + SECTOR)?;
        end += SECTOR + NEW_BLOCK_SIZE;
        Ok(())
    })?;
    let footer = new_footer(size, unique_id.digest128());
    file.write_all_at(&[&footer[..], &new_header(blocks), &table].concat(), 0)?;
    file.write_all_at(&footer, end)
}

fn new_footer(size: u64, unique_id: u128) -> [u8; footer::BYTES] {
    let mut bytes = [0; footer::BYTES];
    bytes[footer::COOKIE].copy_from_slice(VHD);
    write_be(&mut bytes[footer::FEATURES], RESERVED_FEATURE);
    write_be(&mut bytes[footer::VERSION], VERSION_1_0);
    write_be(&mut bytes[footer::HEADER_OFFSET], footer::BYTES as u64);
    bytes[footer::CREATOR].copy_from_slice(b"fatk");
    bytes[footer::CREATOR_SYSTEM].copy_from_slice(b"Wi2k");
    write_be(&mut bytes[footer::ORIGINAL_SIZE], size);
    write_be(&mut bytes[footer::CURRENT_SIZE], size);
    bytes[footer::GEOMETRY].copy_from_slice(&LARGEST_GEOMETRY);
    write_be(&mut bytes[footer::DISK_TYPE], DYNAMIC_DISK);
    bytes[footer::UNIQUE_ID].copy_from_slice(&unique_id.to_be_bytes());
    let sum = checksum(&bytes);
    write_be(&mut bytes[footer::CHECKSUM], sum);
    bytes
}

fn new_header(blocks: u32) -> [u8; header::BYTES] {
    let mut bytes = [0; header::BYTES];
    bytes[header::COOKIE].copy_from_slice(HEADER_COOKIE);
    bytes[header::NEXT_OFFSET].fill(0xFF);
    write_be(&mut bytes[header::TABLE_OFFSET], NEW_TABLE_OFFSET);
    write_be(&mut bytes[header::VERSION], VERSION_1_0);
    write_be(&mut bytes[header::TABLE_ENTRIES], blocks.into());
    write_be(&mut bytes[header::BLOCK_SIZE], NEW_BLOCK_SIZE);
    let sum = checksum(&bytes);
    write_be(&mut bytes[header::CHECKSUM], sum);
    bytes
}

/// The field of the checksum must hold zeros.
fn checksum(structure: &[u8]) -> u64 {
    let sum: u32 = structure.iter().map(|byte| u32::from(*byte)).sum();
    u64::from(!sum)
}

#[cfg(test)]
mod tests {
    use crate::container::testing::*;

    #[test]
    fn a_disk_reads_back() {
        assert_round_trip("vhd");
    }

    #[test]
    fn blocks_of_zeros_are_not_stored() {
        let file = packed(&vec![0; 5 << 20], "vhd");
        assert_eq!(file.len(), 512 + 1024 + 512 + 512);
        assert_eq!(file[..512], file[file.len() - 512..]);
        assert!(unpacked(&file).unwrap() == vec![0; 5 << 20]);
    }

    #[test]
    fn a_block_beyond_the_file_is_cut_short() {
        assert_refused(&packed(&sample(), "vhd")[..200_000], "cut short");
    }

    #[test]
    fn impossible_and_unknown_headers_are_refused() {
        let file = packed(&sample(), "vhd");
        assert_refused(&patched(&file, 63, &[4]), "only the changes to another image");
        assert_refused(&patched(&file, 512 + 32, &[0; 4]), "its header is wrong");
        assert_refused(&patched(&file, 48, &[0xFF; 8]), "more than the limit");
    }
}
