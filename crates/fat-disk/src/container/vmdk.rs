//! VMDK in one file: a hosted sparse extent, plain or stream-optimised (VMware's Virtual Disk Format 5.0).

use std::collections::HashSet;
use std::fs::File;
use std::io;

use fat_core::Storage;

use super::extents::{Extents, Stored};
use super::medium::Medium;
use super::packing::Source;
use super::{Driver, Opening, corrupt, read_bytes, unsupported};
use crate::table::gpt::number_at;
use crate::{Disk, FileAt};

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: false };

const MAGIC: &[u8] = b"KDMV";
const DESCRIPTOR: &str = "# Disk DescriptorFile";
const SECTOR: u64 = 512;
const GRAINS_PER_TABLE: u64 = 512;
const HAS_ZERO_GRAINS: u64 = 1 << 2;
const IS_COMPRESSED: u64 = 1 << 16;
const MAX_DESCRIPTOR: u64 = 1 << 20;

fn read_descriptor(file: &Disk, offset: u64, length: u64) -> io::Result<String> {
    let text = String::from_utf8_lossy(&read_bytes(file, offset, length.min(MAX_DESCRIPTOR))?).into_owned();
    if text.contains("parentFileNameHint") {
        Err(unsupported("it holds only the changes to another image"))
    } else {
        Ok(text)
    }
}

/// A descriptor in a file of its own, with one extent in another file.
fn open_descriptor(file: &Disk, opening: Opening) -> io::Result<Box<dyn Medium>> {
    let text = read_descriptor(file, 0, file.size())?;
    let lines: Vec<&str> = text.lines().filter(|line| line.starts_with("RW ") || line.starts_with("RDONLY ")).collect();
    let [line] = lines[..] else { return Err(unsupported("it is split into several files")) };
    let [kind, name, first] = line.split('"').collect::<Vec<_>>()[..] else {
        return Err(corrupt("its extent has no file"));
    };
    let data = opening.open_named(file, name, !kind.contains("SPARSE"))?;
    let offset = first.trim().parse().unwrap_or(0u64).saturating_mul(SECTOR);
    let size = data.size().saturating_sub(offset);
    let mut extents = Extents::new(data, size)?;
    extents.push(0, size, Stored::At(offset))?;
    Ok(Box::new(extents))
}

fn open(file: Disk, opening: Opening) -> io::Result<Box<dyn Medium>> {
    if !file.has_mark(0, MAGIC) {
        return open_descriptor(&file, opening);
    }
    let mut header = read_bytes(&file, 0, SECTOR)?;
    if number_at(&header, 56, 8) == u64::MAX {
        // A stream has its directory at its end, and then the header once more.
        header = read_bytes(&file, file.size().saturating_sub(2 * SECTOR), SECTOR)?;
        Some(()).filter(|()| header.starts_with(MAGIC)).ok_or(io::ErrorKind::UnexpectedEof)?;
    }
    let bytes_at = |at: usize| number_at(&header, at, 8).saturating_mul(SECTOR);
    let (flags, size, grain) = (number_at(&header, 8, 4), bytes_at(12), bytes_at(20));
    if !(4096..=16 << 20).contains(&grain) || number_at(&header, 44, 4) != GRAINS_PER_TABLE {
        return Err(corrupt("its grains have an impossible size"));
    }
    read_descriptor(&file, bytes_at(28), bytes_at(36))?;
    let (mut extents, mut seen) = (Extents::new(file.clone(), size)?, HashSet::new());
    extents.inflate = |packed| Ok(Box::new(flate2::bufread::ZlibDecoder::new(packed)));
    let sectors = |offset: u64, count: u64| -> io::Result<Vec<u64>> {
        Ok(read_bytes(&file, offset, 4 * count)?
            .as_chunks()
            .0
            .iter()
            .map(|entry| u32::from_le_bytes(*entry).into())
            .collect())
    };
    let is_used = |(_, sector): &(u64, u64)| *sector > u64::from(flags & HAS_ZERO_GRAINS != 0);
    for (number, table) in (0..).zip(sectors(bytes_at(56), size.div_ceil(grain * GRAINS_PER_TABLE))?).filter(is_used) {
        Some(()).filter(|()| seen.insert(table)).ok_or_else(|| corrupt("its tables overlap"))?;
        for (index, sector) in
            (number * GRAINS_PER_TABLE..).zip(sectors(table * SECTOR, GRAINS_PER_TABLE)?).filter(is_used)
        {
            let stored = match flags & IS_COMPRESSED {
                0 => Stored::At(sector * SECTOR),
                // The data follows the grain's place on the disk and its packed length.
                _ => {
                    let length = number_at(&read_bytes(&file, sector * SECTOR, 12)?, 8, 4).min(2 * grain) as u32;
                    Stored::Packed { offset: sector * SECTOR + 12, length }
                }
            };
            extents.push(index * grain, grain, stored)?;
        }
    }
    Ok(Box::new(extents))
}

fn pack(source: &mut Source, file: &File) -> io::Result<()> {
    const GRAIN: u64 = 128;
    const DIRECTORY: u64 = 21;
    let capacity = source.size().div_ceil(SECTOR);
    let tables = capacity.div_ceil(GRAIN * GRAINS_PER_TABLE);
    let first_table = DIRECTORY + (4 * tables).div_ceil(SECTOR);
    let overhead = (first_table + 4 * tables).next_multiple_of(GRAIN);
    let entry = |sector: u64| u32::try_from(sector).map(u32::to_le_bytes).map_err(|_| io::ErrorKind::FileTooLarge);

    let mut header = [MAGIC, &1u32.to_le_bytes(), &1u32.to_le_bytes()].concat();
    header.extend([capacity, GRAIN, 1, DIRECTORY - 1].into_iter().flat_map(u64::to_le_bytes));
    header.extend((GRAINS_PER_TABLE as u32).to_le_bytes());
    header.extend([0, DIRECTORY, overhead].into_iter().flat_map(u64::to_le_bytes));
    header.extend(b"\0\n \r\n");
    file.write_all_at(&header, 0)?;
    let descriptor = format!(
        "{DESCRIPTOR}\nversion=1\nCID=fffffffe\nparentCID=ffffffff\ncreateType=\"monolithicSparse\"\n\n\
         RW {capacity} SPARSE \"{}.vmdk\"\n\nddb.virtualHWVersion = \"4\"\nddb.geometry.cylinders = \"{}\"\n\
         ddb.geometry.heads = \"16\"\nddb.geometry.sectors = \"63\"\nddb.adapterType = \"ide\"\n",
        source.name,
        (capacity / (16 * 63)).min(16383)
    );
    file.write_all_at(descriptor.as_bytes(), SECTOR)?;
    (0..tables)
        .try_for_each(|table| file.write_all_at(&entry(first_table + 4 * table)?, DIRECTORY * SECTOR + 4 * table))?;

    let mut next = overhead;
    source.for_each_used_block((GRAIN * SECTOR) as usize, |number, grain| {
        file.write_all_at(&entry(next)?, first_table * SECTOR + 4 * number)?;
        next += GRAIN;
        file.write_all_at(grain, (next - GRAIN) * SECTOR)
    })?;
    file.set_len(next * SECTOR)
}
