//! VMDK in one file: a hosted sparse extent, plain or stream-optimised (VMware's Virtual Disk Format 5.0).
//!
//! A directory names the grain tables, and those name the grains. All places and sizes count in sectors.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::ops::Range;

use fat_core::Storage;

use super::extents::{Extents, Stored};
use super::failure::{corrupt, unsupported};
use super::packing::Source;
use super::{Driver, OpenContext};
use crate::contents::signatures::{VMDK, VMDK_DESCRIPTOR};
use crate::endian::{read_le, write_le};
use crate::medium::Medium;
use crate::{Disk, FileAt};

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: false };

// The fields of the header.
const MAGIC: Range<usize> = 0..4;
const VERSION: Range<usize> = 4..8;
const FLAGS: Range<usize> = 8..12;
const CAPACITY: Range<usize> = 12..20;
const GRAIN_SIZE: Range<usize> = 20..28;
const DESCRIPTOR_OFFSET: Range<usize> = 28..36;
const DESCRIPTOR_SIZE: Range<usize> = 36..44;
const TABLE_ENTRIES: Range<usize> = 44..48;
const DIRECTORY_OFFSET: Range<usize> = 56..64;
const OVERHEAD: Range<usize> = 64..72;
/// These characters show whether a transfer in text mode has changed the file.
const LINE_ENDS: Range<usize> = 73..77;

// Its flags.
const HAS_LINE_ENDS: u64 = 1;
const HAS_ZERO_GRAINS: u64 = 1 << 2;
const IS_COMPRESSED: u64 = 1 << 16;

/// A compressed grain starts with its place on the disk, and then this field.
const COMPRESSED_LENGTH: Range<usize> = 8..12;

const SECTOR: u64 = 512;
const ENTRY_BYTES: u64 = 4;
const GRAINS_PER_TABLE: u64 = 512;
const DIRECTORY_AT_END: u64 = u64::MAX;
const GRAIN_SIZES: std::ops::RangeInclusive<u64> = 4096..=16 << 20;
const MAX_DESCRIPTOR_BYTES: u64 = 1 << 20;

// The shape of a new file, in sectors.
const NEW_GRAIN: u64 = 128;
const NEW_DESCRIPTOR: Range<u64> = 1..21;
const NEW_DIRECTORY: u64 = NEW_DESCRIPTOR.end;

fn open(file: Disk, context: OpenContext) -> io::Result<Box<dyn Medium>> {
    let extents = if file.has_signature(0, VMDK) { open_sparse(&file)? } else { open_descriptor(&file, context)? };
    Ok(Box::new(extents))
}

/// Fails for an image that has a parent.
fn read_descriptor(file: &Disk, offset: u64, length: u64) -> io::Result<String> {
    let bytes = file.read_bytes(offset, length.min(MAX_DESCRIPTOR_BYTES))?;
    let text = String::from_utf8_lossy(&bytes).into_owned();
    if text.contains("parentFileNameHint") {
        return Err(unsupported("it holds only the changes to another image"));
    }
    Ok(text)
}

/// Opens a descriptor in a file of its own, with one extent in another file.
fn open_descriptor(file: &Disk, context: OpenContext) -> io::Result<Extents> {
    let text = read_descriptor(file, 0, file.size())?;
    let lines: Vec<&str> = text.lines().filter(|line| line.starts_with("RW ") || line.starts_with("RDONLY ")).collect();
    let [line] = lines[..] else { return Err(unsupported("it is split into several files")) };
    // Such a line reads: RW 2048 FLAT "disk-flat.vmdk" 0
    let parts: Vec<&str> = line.split('"').collect();
    let [kind, name, first_sector] = parts[..] else { return Err(corrupt("its extent has no file")) };
    let data = if kind.contains("SPARSE") {
        context.open_image_file(file, name)?
    } else {
        context.open_raw_file(file, name)?
    };
    let offset = first_sector.trim().parse().unwrap_or(0u64).saturating_mul(SECTOR);
    let size = data.size().saturating_sub(offset);
    let mut extents = Extents::new(data, size)?;
    extents.push(0, size, Stored::At(offset))?;
    Ok(extents)
}

fn open_sparse(file: &Disk) -> io::Result<Extents> {
    let header = read_header(file)?;
    let in_bytes = |field: Range<usize>| read_le(&header[field]).saturating_mul(SECTOR);
    let flags = read_le(&header[FLAGS]);
    let size = in_bytes(CAPACITY);
    let grain_size = in_bytes(GRAIN_SIZE);
    if !GRAIN_SIZES.contains(&grain_size) || read_le(&header[TABLE_ENTRIES]) != GRAINS_PER_TABLE {
        return Err(corrupt("its grains have an impossible size"));
    }
    read_descriptor(file, in_bytes(DESCRIPTOR_OFFSET), in_bytes(DESCRIPTOR_SIZE))?;

    let mut extents = Extents::new(file.clone(), size)?;
    extents.decompress = |bytes| Ok(Box::new(flate2::bufread::ZlibDecoder::new(bytes)));
    let table_count = size.div_ceil(grain_size * GRAINS_PER_TABLE);
    let mut seen_tables = HashSet::new();
    for (table_number, table_offset) in read_used_entries(file, in_bytes(DIRECTORY_OFFSET), table_count, flags)? {
        if !seen_tables.insert(table_offset) {
            return Err(corrupt("its tables overlap"));
        }
        for (index, offset) in read_used_entries(file, table_offset, GRAINS_PER_TABLE, flags)? {
            let stored = if flags & IS_COMPRESSED == 0 {
                Stored::At(offset)
            } else {
                compressed_grain(file, offset, grain_size)?
            };
            extents.push((table_number * GRAINS_PER_TABLE + index) * grain_size, grain_size, stored)?;
        }
    }
    Ok(extents)
}

/// A stream has its directory at its end, and then the header once more with that place.
fn read_header(file: &Disk) -> io::Result<Vec<u8>> {
    let header = file.read_bytes(0, SECTOR)?;
    if read_le(&header[DIRECTORY_OFFSET]) != DIRECTORY_AT_END {
        return Ok(header);
    }
    let footer = file.read_bytes(file.size().saturating_sub(2 * SECTOR), SECTOR)?;
    if !footer.starts_with(VMDK) {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(footer)
}

/// Reads the directory or a grain table. Returns the index of each entry that is in use, and the offset that it names.
fn read_used_entries(file: &Disk, offset: u64, count: u64, flags: u64) -> io::Result<Vec<(u64, u64)>> {
    // With this flag, sector 1 stands for zeros.
    let lowest_sector = if flags & HAS_ZERO_GRAINS == 0 { 1 } else { 2 };
    let table = file.read_bytes(offset, count * ENTRY_BYTES)?;
    let mut used = Vec::new();
    for (index, sector) in (0..).zip(table.chunks_exact(ENTRY_BYTES as usize).map(read_le)) {
        if sector >= lowest_sector {
            used.push((index, sector * SECTOR));
        }
    }
    Ok(used)
}

fn compressed_grain(file: &Disk, offset: u64, grain_size: u64) -> io::Result<Stored> {
    let marker = file.read_bytes(offset, COMPRESSED_LENGTH.end as u64)?;
    let length = read_le(&marker[COMPRESSED_LENGTH]).min(2 * grain_size) as u32;
    Ok(Stored::Compressed { offset: offset + marker.len() as u64, length })
}

fn pack(source: &mut Source, file: &File) -> io::Result<()> {
    const SECTORS_PER_TABLE: u64 = GRAINS_PER_TABLE * ENTRY_BYTES / SECTOR;
    let capacity = source.size().div_ceil(SECTOR);
    let tables = capacity.div_ceil(NEW_GRAIN * GRAINS_PER_TABLE);
    let first_table = NEW_DIRECTORY + (tables * ENTRY_BYTES).div_ceil(SECTOR);
    let first_grain = (first_table + tables * SECTORS_PER_TABLE).next_multiple_of(NEW_GRAIN);

    file.write_all_at(&new_header(capacity, first_grain), 0)?;
    file.write_all_at(&new_descriptor(capacity, &source.name), NEW_DESCRIPTOR.start * SECTOR)?;
    for table in 0..tables {
        write_entry(file, NEW_DIRECTORY, table, first_table + table * SECTORS_PER_TABLE)?;
    }
    let mut next_grain = first_grain;
    source.for_each_used_block((NEW_GRAIN * SECTOR) as usize, |number, grain| {
        // The tables follow each other, and so can be indexed as one.
        write_entry(file, first_table, number, next_grain)?;
        file.write_all_at(grain, next_grain * SECTOR)?;
        next_grain += NEW_GRAIN;
        Ok(())
    })?;
    file.set_len(next_grain * SECTOR)
}

fn write_entry(file: &File, table_sector: u64, index: u64, sector: u64) -> io::Result<()> {
    let sector = u32::try_from(sector).map_err(|_| io::ErrorKind::FileTooLarge)?;
    file.write_all_at(&sector.to_le_bytes(), table_sector * SECTOR + index * ENTRY_BYTES)
}

fn new_header(capacity: u64, first_grain: u64) -> [u8; LINE_ENDS.end] {
    let mut header = [0; LINE_ENDS.end];
    header[MAGIC].copy_from_slice(VMDK);
    write_le(&mut header[VERSION], 1);
    write_le(&mut header[FLAGS], HAS_LINE_ENDS);
    write_le(&mut header[CAPACITY], capacity);
    write_le(&mut header[GRAIN_SIZE], NEW_GRAIN);
    write_le(&mut header[DESCRIPTOR_OFFSET], NEW_DESCRIPTOR.start);
    write_le(&mut header[DESCRIPTOR_SIZE], NEW_DESCRIPTOR.end - NEW_DESCRIPTOR.start);
    write_le(&mut header[TABLE_ENTRIES], GRAINS_PER_TABLE);
    write_le(&mut header[DIRECTORY_OFFSET], NEW_DIRECTORY);
    write_le(&mut header[OVERHEAD], first_grain);
    header[LINE_ENDS].copy_from_slice(b"\n \r\n");
    header
}

fn new_descriptor(capacity: u64, name: &str) -> Vec<u8> {
    const MAX_IDE_CYLINDERS: u64 = 16383;
    let cylinders = (capacity / (16 * 63)).min(MAX_IDE_CYLINDERS);
    let text = format!(
        "\nversion=1\nCID=fffffffe\nparentCID=ffffffff\ncreateType=\"monolithicSparse\"\n\n\
         RW {capacity} SPARSE \"{name}.vmdk\"\n\nddb.virtualHWVersion = \"4\"\n\
         ddb.geometry.cylinders = \"{cylinders}\"\nddb.geometry.heads = \"16\"\nddb.geometry.sectors = \"63\"\n\
         ddb.adapterType = \"ide\"\n"
    );
    [VMDK_DESCRIPTOR, text.as_bytes()].concat()
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use crate::container::testing::*;
    use crate::testing::{bytes_of, pattern};
    use crate::{Access, Disk};

    const DIRECTORY: usize = 21 * 512;

    #[test]
    fn a_disk_reads_back() {
        assert_round_trip("vmdk");
    }

    #[test]
    fn a_grain_beyond_the_file_is_cut_short() {
        let file = packed(&sample(), "vmdk");
        assert_refused(&file[..file.len() - 1], "cut short");
    }

    #[test]
    fn impossible_grains_and_a_table_that_is_named_twice_are_corrupt() {
        let file = packed(&sample(), "vmdk");
        assert_refused(&patched(&file, 20, &[0; 8]), "impossible size");
        let with_two_tables = patched(&file, 12, &(2u64 * 512 * 128).to_le_bytes());
        assert_refused(&patched(&with_two_tables, DIRECTORY + 4, &file[DIRECTORY..][..4]), "its tables overlap");
    }

    #[test]
    fn a_compressed_grain_is_read_and_its_checksum_is_verified() {
        let grain = pattern(64 << 10);
        let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), Default::default());
        encoder.write_all(&grain).unwrap();
        let compressed = encoder.finish().unwrap();
        let mut file = patched(&packed(&grain, "vmdk")[..64 << 10], 10, &[1]);
        file.extend([&[0; 8][..], &(compressed.len() as u32).to_le_bytes(), &compressed].concat());
        assert!(unpacked(&file).unwrap() == grain);
        assert_refused(&flipped(&file, file.len() - 1), "is corrupt");
    }

    #[test]
    fn a_file_that_a_descriptor_names_is_read_only_with_permission() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("disk.vmdk");
        std::fs::write(&path, "# Disk DescriptorFile\nRW 1 FLAT \"flat.img\" 1\n").unwrap();
        std::fs::write(folder.path().join("flat.img"), pattern(1024)).unwrap();
        let file = Disk::open(&path, Access::Read).unwrap();
        assert!(file.clone().open_container(false, &()).is_err());
        assert_eq!(bytes_of(&file.open_container(true, &()).unwrap()), pattern(1024)[512..]);
    }
}
