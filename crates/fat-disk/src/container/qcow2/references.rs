//! Proves that no cluster of a qcow2 image has more references than its refcount says.
//!
//! A writer trusts the counts: it takes a cluster with 0 for new data, and changes one with 1 in place. So each
//! reference is subtracted from a copy of the counts, and none may fall below 0. A count that is too high only wastes
//! room.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use fat_core::Storage;
use rangemap::RangeSet;

use super::refcounts::Refcounts;
use super::{Header, MAX_L1_BYTES, OFFSET, read_table};
use crate::Disk;
use crate::container::{big_endian, corrupt, read_bytes, unsupported};

/// QEMU's own limit.
const MAX_SNAPSHOTS: u64 = 1 << 16;
/// For the first tables of all snapshots together. It limits the time that a forged image can take.
const MAX_TOTAL_L1_BYTES: u64 = 1 << 30;
/// The part of a snapshot's entry that has a fixed length.
const SNAPSHOT_ENTRY: u64 = 40;

pub(super) fn check(image: &Disk, header: &Header) -> io::Result<()> {
    let cluster_size = header.cluster_size();
    let mut counter = Counter {
        unexplained: Refcounts::read(image, header)?,
        structures: RangeSet::new(),
        cluster_size,
        file_clusters: image.size().div_ceil(cluster_size),
    };
    let (mut l1_tables, snapshot_table_length) = read_snapshots(image, header)?;
    l1_tables.push((header.field(40, 8), header.field(36, 4) * 8));
    if l1_tables.iter().any(|(_, length)| *length > MAX_L1_BYTES)
        || l1_tables.iter().map(|(_, length)| length).sum::<u64>() > MAX_TOTAL_L1_BYTES
    {
        return Err(unsupported("its snapshots are too large, so only -o can change it"));
    }

    let mut structures = counter.unexplained.structures();
    structures.extend([(0, cluster_size), (header.field(64, 8), snapshot_table_length)]);
    structures.extend(&l1_tables);
    for (offset, length) in structures {
        if length > 0 {
            image.absolute(offset, length)?;
            counter.count_structure(offset, length)?;
        }
    }

    // Snapshots share tables. Each of them counts as a reference to all that such a table names.
    let mut l2_references: BTreeMap<u64, u64> = BTreeMap::new();
    for (offset, length) in l1_tables {
        for entry in read_table(image, offset, length / 8)? {
            if entry & OFFSET != 0 {
                counter.count(counter.clusters_of(entry & OFFSET, cluster_size)?, 1)?;
                *l2_references.entry(entry & OFFSET).or_default() += 1;
            }
        }
    }
    for (offset, references) in l2_references {
        for entry in read_table(image, offset, cluster_size / 8)? {
            if !header.is_aligned(entry) {
                return Err(corrupt("a table entry points into the middle of a cluster"));
            }
            counter.count(header.clusters_of(entry), references)?;
        }
    }
    Ok(())
}

/// Returns the offset and the length of each snapshot's first table, and the length of the list of snapshots.
fn read_snapshots(image: &Disk, header: &Header) -> io::Result<(Vec<(u64, u64)>, u64)> {
    let count = header.field(60, 4);
    if count > MAX_SNAPSHOTS {
        return Err(corrupt("it has too many snapshots"));
    }
    let mut l1_tables = Vec::new();
    let mut length = 0u64;
    for _ in 0..count {
        length = length.next_multiple_of(8);
        let entry = read_bytes(image, header.field(64, 8).saturating_add(length), SNAPSHOT_ENTRY)?;
        l1_tables.push((big_endian(&entry, 0, 8), big_endian(&entry, 8, 4) * 8));
        // The identifier, the name and the extra data follow.
        length += SNAPSHOT_ENTRY + big_endian(&entry, 12, 2) + big_endian(&entry, 14, 2) + big_endian(&entry, 36, 4);
    }
    Ok((l1_tables, length))
}

struct Counter {
    /// Each refcount, less the references that were found so far.
    unexplained: Refcounts,
    /// The clusters that nothing may share, whatever their refcount is.
    structures: RangeSet<u64>,
    cluster_size: u64,
    file_clusters: u64,
}

impl Counter {
    fn clusters_of(&self, offset: u64, length: u64) -> io::Result<Range<u64>> {
        if !offset.is_multiple_of(self.cluster_size) {
            return Err(corrupt("a table starts in the middle of a cluster"));
        }
        Ok(offset / self.cluster_size..(offset + length).div_ceil(self.cluster_size))
    }

    fn count_structure(&mut self, offset: u64, length: u64) -> io::Result<()> {
        let clusters = self.clusters_of(offset, length)?;
        self.count(clusters.clone(), 1)?;
        self.structures.insert(clusters);
        Ok(())
    }

    fn count(&mut self, clusters: Range<u64>, references: u64) -> io::Result<()> {
        for cluster in clusters {
            // The length of compressed data is rounded up, and so can reach one cluster beyond the file.
            if cluster > self.file_clusters {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            let rest = self.unexplained.get(cluster)?.checked_sub(references);
            self.unexplained.set(
                cluster,
                rest.ok_or_else(|| io::Error::new(io::ErrorKind::InvalidData, crate::error::Special::LowRefcount))?,
            )?;
            if self.structures.contains(&cluster) {
                return Err(corrupt("its tables overlap"));
            }
        }
        Ok(())
    }
}
