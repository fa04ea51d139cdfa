//! qcow2, versions 2 and 3 (QEMU's docs/interop/qcow2).
//!
//! The imago crate makes new images. They are read and changed here: imago knows neither zstd nor the dirty flag, it
//! reads a file that is cut short as zeros, and it links a table before that table's refcount is written.

mod refcounts;
mod references;
mod writer;

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::ops::Range;

use imago::qcow2::Qcow2;
use imago::{FormatAccess, FormatCreateBuilder, FormatDriverBuilder};

use self::writer::Writer;
use super::extents::{Extents, Stored};
use super::medium::Medium;
use super::packing::Source;
use super::{Driver, Opening, big_endian, corrupt, read_bytes, unsupported};
use crate::Disk;

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: true };

/// Incompatible features.
const DIRTY: u64 = 1;
const DATA_FILE: u64 = 4;
const ZSTD: u64 = 8;
/// Header extensions.
const BACKING_FORMAT: u64 = 0xE279_2ACA;
const DATA_FILE_NAME: u64 = 0x4441_5441;
/// The parts of a table entry.
const OFFSET: u64 = 0x00FF_FFFF_FFFF_FE00;
const COMPRESSED: u64 = 1 << 62;
const COPIED: u64 = 1 << 63;
const READS_AS_ZEROS: u64 = 1;
/// QEMU's own limit.
const MAX_L1_BYTES: u64 = 32 << 20;

/// The first cluster of an image.
struct Header {
    bytes: Vec<u8>,
    cluster_bits: u32,
    features: u64,
}

impl Header {
    fn read(file: &Disk) -> io::Result<Self> {
        let fixed = read_bytes(file, 0, 104)?;
        let (version, cluster_bits) = (big_endian(&fixed, 4, 4), big_endian(&fixed, 20, 4) as u32);
        let features = if version == 3 { big_endian(&fixed, 72, 8) } else { 0 };
        if !(2..=3).contains(&version) || features & !(DIRTY | DATA_FILE | ZSTD) != 0 {
            return Err(unsupported("it has an unknown version or subclusters, or is marked as corrupt"));
        } else if big_endian(&fixed, 32, 4) != 0 {
            return Err(unsupported("it is encrypted"));
        } else if !(9..=21).contains(&cluster_bits) {
            return Err(corrupt("its cluster size is impossible"));
        }
        Ok(Self { bytes: read_bytes(file, 0, 1 << cluster_bits)?, cluster_bits, features })
    }

    fn field(&self, at: usize, width: usize) -> u64 {
        big_endian(&self.bytes, at, width)
    }

    fn cluster_size(&self) -> u64 {
        1 << self.cluster_bits
    }

    fn text(&self, at: u64, length: u64) -> Option<String> {
        let bytes = self.bytes.get(usize::try_from(at).ok()?..)?.get(..length as usize)?;
        Some(String::from_utf8_lossy(bytes).into())
    }

    fn extension(&self, wanted: u64) -> Option<String> {
        let mut at = if self.field(4, 4) == 3 { self.field(100, 4) } else { 72 };
        while at + 8 <= self.bytes.len() as u64 {
            match (self.field(at as usize, 4), self.field(at as usize + 4, 4)) {
                (0, _) => break,
                (kind, length) if kind == wanted => return self.text(at + 8, length),
                (_, length) => at += 8 + length.next_multiple_of(8),
            }
        }
        None
    }

    fn stored(&self, entry: u64) -> Option<Stored> {
        if entry & COMPRESSED != 0 {
            let offset_bits = 62 - (self.cluster_bits - 8);
            let (offset, sectors) = (entry & ((1 << offset_bits) - 1), ((entry & (COMPRESSED - 1)) >> offset_bits) + 1);
            return Some(Stored::Packed { offset, length: (sectors * 512 - offset % 512) as u32 });
        } else if entry & READS_AS_ZEROS != 0 {
            return Some(Stored::Zeros);
        }
        // In a data file, the first cluster is at offset 0.
        (entry & OFFSET != 0 || entry & COPIED != 0 && self.features & DATA_FILE != 0)
            .then_some(Stored::At(entry & OFFSET))
    }

    /// Only compressed data may start inside a cluster.
    fn is_aligned(&self, entry: u64) -> bool {
        entry & COMPRESSED != 0 || (entry & OFFSET).is_multiple_of(self.cluster_size())
    }

    /// The clusters of the file that an entry of an L2 table refers to. One that reads as zeros can keep its cluster.
    fn clusters_of(&self, entry: u64) -> Range<u64> {
        let bytes = match self.stored(entry) {
            Some(Stored::Packed { offset, length }) => offset..offset + u64::from(length),
            _ if entry & OFFSET == 0 => 0..0,
            _ => entry & OFFSET..(entry & OFFSET) + self.cluster_size(),
        };
        bytes.start / self.cluster_size()..bytes.end.div_ceil(self.cluster_size())
    }
}

fn read_table(file: &Disk, offset: u64, entries: u64) -> io::Result<Vec<u64>> {
    Ok(read_bytes(file, offset, entries * 8)?.as_chunks().0.iter().map(|entry| u64::from_be_bytes(*entry)).collect())
}

fn table_bytes(table: &[u64]) -> Vec<u8> {
    table.iter().flat_map(|entry| entry.to_be_bytes()).collect()
}

fn read_tables(file: &Disk, header: &Header, extents: &mut Extents) -> io::Result<()> {
    let (cluster, l1_bytes, mut seen) = (1u64 << header.cluster_bits, header.field(36, 4) * 8, HashSet::new());
    if l1_bytes > MAX_L1_BYTES {
        return Err(corrupt("its first table is too large"));
    }
    let l1 = read_bytes(file, header.field(40, 8), l1_bytes)?;
    let tables = l1.as_chunks().0.iter().map(|entry| u64::from_be_bytes(*entry) & OFFSET);
    for (number, table) in (0u64..).zip(tables).filter(|(_, table)| *table != 0) {
        if !seen.insert(table) || table % cluster != 0 {
            return Err(corrupt("its tables overlap"));
        }
        let l2 = read_bytes(file, table, cluster)?;
        for (index, entry) in (number * (cluster / 8)..).zip(l2.as_chunks().0) {
            if let Some(stored) = header.stored(u64::from_be_bytes(*entry)) {
                extents.push(index * cluster, cluster, stored)?;
            }
        }
    }
    Ok(())
}

fn open(file: Disk, opening: Opening) -> io::Result<Box<dyn Medium>> {
    let header = Header::read(&file)?;
    let data = match header.features & DATA_FILE {
        0 => file.clone(),
        _ => opening.open_named(&file, &header.extension(DATA_FILE_NAME).unwrap_or_default(), true)?,
    };
    let (mut extents, is_backing_raw) =
        (Extents::new(data, header.field(24, 8))?, header.extension(BACKING_FORMAT).as_deref() == Some("raw"));
    if header.field(8, 8) != 0 {
        let name = header
            .text(header.field(8, 8), header.field(16, 4))
            .ok_or_else(|| corrupt("its backing file has no name"))?;
        extents.backing = Some(opening.open_named(&file, &name, is_backing_raw)?);
    }
    extents.inflate = match header.features & ZSTD {
        0 => |packed| Ok(Box::new(flate2::bufread::DeflateDecoder::new(packed))),
        _ => |packed| Ok(Box::new(ruzstd::decoding::StreamingDecoder::new(packed).map_err(io::Error::other)?)),
    };
    read_tables(&file, &header, &mut extents)?;
    let Some(plain) = file.plain_file().filter(|_| file.is_writable()) else { return Ok(Box::new(extents)) };
    if header.features != 0 {
        return Err(unsupported("it uses zstd or a data file, or was not closed, so only -o can change it"));
    }
    // A writer that does not keep up the bitmaps of incremental backups has to drop them ("autoclear_features").
    if header.field(4, 4) == 3 && header.field(88, 8) != 0 {
        return Err(unsupported("it has bitmaps, which a change would lose, so only -o can change it"));
    }
    Ok(Box::new(Writer::open(&file, plain.try_clone()?, header, extents)?))
}

fn pack(source: &mut Source, file: &File) -> io::Result<()> {
    const CLUSTER: usize = 64 << 10;
    let (storage, size) = (|| imago::file::File::try_from(file.try_clone()?), source.size().next_multiple_of(512));
    Qcow2::<imago::file::File>::create_builder(storage()?).size(size).cluster_size(CLUSTER).create()?;
    let image =
        Qcow2::<imago::file::File>::builder(storage()?).write(true).open(imago::DenyImplicitOpenGate::default())?;
    let access = FormatAccess::new(image);
    source.for_each_used_block(CLUSTER, |number, block| {
        let offset = number * CLUSTER as u64;
        access.write(&block[..(size - offset).min(CLUSTER as u64) as usize], offset)
    })?;
    access.flush()
}
