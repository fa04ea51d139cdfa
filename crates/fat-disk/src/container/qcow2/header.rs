//! The first cluster of a qcow2 image, and the meaning of its table entries.

use std::io;
use std::ops::Range;

use crate::Disk;
use crate::container::extents::Stored;
use crate::container::failure::{corrupt, unsupported};
use crate::endian::read_be;

// The fields of both versions.
const VERSION: Range<usize> = 4..8;
const BACKING_NAME_OFFSET: Range<usize> = 8..16;
const BACKING_NAME_LENGTH: Range<usize> = 16..20;
const CLUSTER_BITS: Range<usize> = 20..24;
pub const DISK_SIZE: Range<usize> = 24..32;
const ENCRYPTION: Range<usize> = 32..36;
pub const L1_ENTRIES: Range<usize> = 36..40;
pub const L1_OFFSET: Range<usize> = 40..48;
pub const REFCOUNT_TABLE_OFFSET: Range<usize> = 48..56;
pub const REFCOUNT_TABLE_CLUSTERS: Range<usize> = 56..60;
pub const SNAPSHOT_COUNT: Range<usize> = 60..64;
pub const SNAPSHOTS_OFFSET: Range<usize> = 64..72;
// The fields that only version 3 has.
const INCOMPATIBLE_FEATURES: Range<usize> = 72..80;
const AUTOCLEAR_FEATURES: Range<usize> = 88..96;
const REFCOUNT_ORDER: Range<usize> = 96..100;
const HEADER_LENGTH: Range<usize> = 100..104;

// The incompatible features that are known.
const DIRTY: u64 = 1;
const DATA_FILE: u64 = 4;
const ZSTD: u64 = 8;

// The types of header extension.
const END_OF_EXTENSIONS: u64 = 0;
const BACKING_FORMAT: u64 = 0xE279_2ACA;
const DATA_FILE_NAME: u64 = 0x4441_5441;

// The parts of an entry of an L1 or L2 table.
pub const ENTRY_BYTES: u64 = 8;
pub const OFFSET: u64 = 0x00FF_FFFF_FFFF_FE00;
pub const READS_AS_ZEROS: u64 = 1;
pub const COMPRESSED: u64 = 1 << 62;
/// The cluster has a refcount of 1.
pub const COPIED: u64 = 1 << 63;

pub struct Header {
    bytes: Vec<u8>,
    cluster_bits: u32,
    /// The incompatible features that the image uses.
    features: u64,
}

impl Header {
    pub fn read(file: &Disk) -> io::Result<Self> {
        let fixed = file.read_bytes(0, HEADER_LENGTH.end as u64)?;
        let version = read_be(&fixed[VERSION]);
        let features = if version == 3 { read_be(&fixed[INCOMPATIBLE_FEATURES]) } else { 0 };
        if !(2..=3).contains(&version) || features & !(DIRTY | DATA_FILE | ZSTD) != 0 {
            return Err(unsupported("it has an unknown version or subclusters, or is marked as corrupt"));
        }
        if read_be(&fixed[ENCRYPTION]) != 0 {
            return Err(unsupported("it is encrypted"));
        }
        let cluster_bits = read_be(&fixed[CLUSTER_BITS]) as u32;
        if !(9..=21).contains(&cluster_bits) {
            return Err(corrupt("its cluster size is impossible"));
        }
        Ok(Self { bytes: file.read_bytes(0, 1 << cluster_bits)?, cluster_bits, features })
    }

    pub fn field(&self, field: Range<usize>) -> u64 {
        read_be(&self.bytes[field])
    }

    fn field_of_version_3(&self, field: Range<usize>) -> Option<u64> {
        (self.field(VERSION) == 3).then(|| self.field(field))
    }

    pub fn cluster_size(&self) -> u64 {
        1 << self.cluster_bits
    }

    /// An L2 table fills one cluster.
    pub fn l2_entries(&self) -> u64 {
        self.cluster_size() / ENTRY_BYTES
    }

    /// A refcount has two to this power bits.
    pub fn refcount_order(&self) -> u64 {
        self.field_of_version_3(REFCOUNT_ORDER).unwrap_or(4)
    }

    pub fn uses_zstd(&self) -> bool {
        self.features & ZSTD != 0
    }

    /// Fails if a change in place would break a feature of the image.
    pub fn check_writable(&self) -> io::Result<()> {
        if self.features != 0 {
            return Err(unsupported("it uses zstd or a data file, or was not closed, so only -o can change it"));
        }
        // A writer that does not keep up the bitmaps of incremental backups has to drop them.
        if self.field_of_version_3(AUTOCLEAR_FEATURES).unwrap_or(0) != 0 {
            return Err(unsupported("it has bitmaps, which a change would lose, so only -o can change it"));
        }
        Ok(())
    }

    /// Returns the name of the file that has the data clusters, if that is another file.
    pub fn data_file_name(&self) -> Option<String> {
        if self.features & DATA_FILE == 0 {
            return None;
        }
        Some(self.extension(DATA_FILE_NAME).unwrap_or_default())
    }

    pub fn backing_file_name(&self) -> io::Result<Option<String>> {
        let offset = self.field(BACKING_NAME_OFFSET);
        if offset == 0 {
            return Ok(None);
        }
        let name = self.text(offset, self.field(BACKING_NAME_LENGTH));
        Ok(Some(name.ok_or_else(|| corrupt("its backing file has no name"))?))
    }

    pub fn is_backing_file_raw(&self) -> bool {
        self.extension(BACKING_FORMAT).as_deref() == Some("raw")
    }

    fn bytes_at(&self, offset: u64, length: u64) -> Option<&[u8]> {
        self.bytes.get(usize::try_from(offset).ok()?..)?.get(..length as usize)
    }

    fn text(&self, offset: u64, length: u64) -> Option<String> {
        Some(String::from_utf8_lossy(self.bytes_at(offset, length)?).into())
    }

    /// Each extension has a type and a length of four bytes, and then its data, padded to eight bytes.
    fn extension(&self, wanted: u64) -> Option<String> {
        let mut offset = self.field_of_version_3(HEADER_LENGTH).unwrap_or(SNAPSHOTS_OFFSET.end as u64);
        loop {
            let kind = read_be(self.bytes_at(offset, 4)?);
            let length = read_be(self.bytes_at(offset + 4, 4)?);
            offset += 8;
            if kind == END_OF_EXTENSIONS {
                return None;
            }
            if kind == wanted {
                return self.text(offset, length);
            }
            offset += length.next_multiple_of(8);
        }
    }

    /// Returns what an entry of an L2 table says, or `None` if its cluster is not allocated.
    pub fn stored(&self, entry: u64) -> Option<Stored> {
        if entry & COMPRESSED != 0 {
            return Some(self.compressed(entry));
        }
        if entry & READS_AS_ZEROS != 0 {
            return Some(Stored::Zeros);
        }
        // In a data file, the first cluster is at offset 0.
        let is_allocated = entry & OFFSET != 0 || entry & COPIED != 0 && self.features & DATA_FILE != 0;
        is_allocated.then_some(Stored::At(entry & OFFSET))
    }

    /// The low bits are the offset. The others count the sectors that the data reaches into after its first one.
    fn compressed(&self, entry: u64) -> Stored {
        const SECTOR: u64 = 512;
        let offset_bits = 62 - (self.cluster_bits - 8);
        let offset = entry & ((1 << offset_bits) - 1);
        let sectors = ((entry & (COMPRESSED - 1)) >> offset_bits) + 1;
        Stored::Compressed { offset, length: (sectors * SECTOR - offset % SECTOR) as u32 }
    }

    /// Only compressed data may start inside a cluster.
    pub fn is_aligned(&self, entry: u64) -> bool {
        entry & COMPRESSED != 0 || (entry & OFFSET).is_multiple_of(self.cluster_size())
    }

    /// The clusters of the file that an entry of an L2 table refers to. One that reads as zeros can keep its cluster.
    pub fn clusters_of(&self, entry: u64) -> Range<u64> {
        let bytes = match self.stored(entry) {
            Some(Stored::Compressed { offset, length }) => offset..offset + u64::from(length),
            _ if entry & OFFSET == 0 => 0..0,
            _ => entry & OFFSET..(entry & OFFSET) + self.cluster_size(),
        };
        bytes.start / self.cluster_size()..bytes.end.div_ceil(self.cluster_size())
    }
}
