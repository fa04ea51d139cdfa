//! Dynamic VHD (Microsoft's Virtual Hard Disk Image Format 1.0). A fixed one is a plain image with a footer.

use std::fs::File;
use std::io;

use super::extents::{Extents, Stored};
use super::medium::Medium;
use super::packing::Source;
use super::{Driver, Opening, big_endian, corrupt, read_bytes, unsupported};
use crate::{Disk, FileAt};

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: false };

const MAGIC: &[u8] = b"conectix";
const HEADER_MAGIC: &[u8] = b"cxsparse";
const SECTOR: u64 = 512;
const DYNAMIC: u32 = 3;
const UNUSED: u32 = u32::MAX;

fn open(file: Disk, _: Opening) -> io::Result<Box<dyn Medium>> {
    let footer = read_bytes(&file, 0, SECTOR)?;
    if big_endian(&footer, 60, 4) != DYNAMIC.into() {
        return Err(unsupported("it holds only the changes to another image"));
    }
    let header = read_bytes(&file, big_endian(&footer, 16, 8), 2 * SECTOR)?;
    let (size, block) = (big_endian(&footer, 48, 8), big_endian(&header, 32, 4));
    if !header.starts_with(HEADER_MAGIC) || !block.is_power_of_two() || block < 256 << 10 {
        return Err(corrupt("its header is wrong"));
    }
    let mut extents = Extents::new(file.clone(), size)?;
    let table =
        read_bytes(&file, big_endian(&header, 16, 8), 4 * big_endian(&header, 28, 4).min(size.div_ceil(block)))?;
    // A block starts with a bitmap of its sectors. Those that it does not mark hold zeros.
    let bitmap = (block / SECTOR / 8).next_multiple_of(SECTOR);
    for (number, sector) in (0..).zip(table.as_chunks().0.iter().map(|entry| u32::from_be_bytes(*entry))) {
        if sector != UNUSED {
            extents.push(number * block, block, Stored::At(u64::from(sector) * SECTOR + bitmap))?;
        }
    }
    Ok(Box::new(extents))
}

/// A structure with these fields, and its checksum at `sum_at`.
fn structure(length: usize, fields: &[(usize, &[u8])], sum_at: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fields.iter().for_each(|(at, field)| bytes[*at..][..field.len()].copy_from_slice(field));
    let sum = !bytes.iter().map(|byte| u32::from(*byte)).sum::<u32>();
    bytes[sum_at..][..4].copy_from_slice(&sum.to_be_bytes());
    bytes
}

fn pack(source: &mut Source, file: &File) -> io::Result<()> {
    const BLOCK: u32 = 2 << 20;
    const TABLE: u64 = 3 * SECTOR;
    const VERSION: &[u8] = &[0, 1, 0, 0];
    let size = source.size().next_multiple_of(SECTOR);
    let blocks = u32::try_from(size.div_ceil(BLOCK.into())).map_err(|_| io::ErrorKind::FileTooLarge)?;
    let mut table = vec![0xFF; (4 * blocks as usize).next_multiple_of(SECTOR as usize)];
    let (mut next, mut identity) = (TABLE + table.len() as u64, xxhash_rust::xxh3::Xxh3::new());
    source.for_each_used_block(BLOCK as usize, |number, block| {
        let sector = u32::try_from(next / SECTOR).map_err(|_| io::ErrorKind::FileTooLarge)?;
        table[4 * number as usize..][..4].copy_from_slice(&sector.to_be_bytes());
        identity.update(block);
        file.write_all_at(&[0xFF; SECTOR as usize], next)?;
        file.write_all_at(block, next + SECTOR)?;
        next += SECTOR + u64::from(BLOCK);
        Ok(())
    })?;
    // With the largest geometry, readers take the size from its own field.
    let footer: &[(usize, &[u8])] = &[
        (0, MAGIC),
        (8, &2u32.to_be_bytes()),
        (12, VERSION),
        (16, &SECTOR.to_be_bytes()),
        (28, b"fatk"),
        (36, b"Wi2k"),
        (40, &size.to_be_bytes()),
        (48, &size.to_be_bytes()),
        (56, &[0xFF, 0xFF, 16, 255]),
        (60, &DYNAMIC.to_be_bytes()),
        (68, &identity.digest128().to_be_bytes()),
    ];
    let header: &[(usize, &[u8])] = &[
        (0, HEADER_MAGIC),
        (8, &[0xFF; 8]),
        (16, &TABLE.to_be_bytes()),
        (24, VERSION),
        (28, &blocks.to_be_bytes()),
        (32, &BLOCK.to_be_bytes()),
    ];
    let footer = structure(512, footer, 64);
    file.write_all_at(&[&footer[..], &structure(1024, header, 36), &table].concat(), 0)?;
    file.write_all_at(&footer, next)
}
