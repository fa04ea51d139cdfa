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

use super::header::{ENTRY_BYTES, Header, L1_ENTRIES, L1_OFFSET, OFFSET, SNAPSHOT_COUNT, SNAPSHOTS_OFFSET};
use super::refcounts::Refcounts;
use super::{MAX_L1_BYTES, read_table};
use crate::Disk;
use crate::container::failure::{corrupt, unsupported};
use crate::endian::read_be;
use crate::error::Special;

/// This is QEMU's own limit.
const MAX_SNAPSHOTS: u64 = 1 << 16;
/// The limit for the L1 tables of all snapshots together. It bounds the time that a forged image can take.
const MAX_TOTAL_L1_BYTES: u64 = 1 << 30;

// The fixed part of a snapshot's entry. The extra data, the identifier and the name follow it.
const SNAPSHOT_L1_OFFSET: Range<usize> = 0..8;
const SNAPSHOT_L1_ENTRIES: Range<usize> = 8..12;
const SNAPSHOT_ID_LENGTH: Range<usize> = 12..14;
const SNAPSHOT_NAME_LENGTH: Range<usize> = 14..16;
const SNAPSHOT_EXTRA_LENGTH: Range<usize> = 36..40;
const SNAPSHOT_FIXED_BYTES: u64 = 40;

/// The offset and the length of a table in the file. Both are untrusted.
type Place = (u64, u64);

pub(super) fn check(image: &Disk, header: &Header) -> io::Result<()> {
    let cluster_size = header.cluster_size();
    let mut counter = Counter {
        unexplained: Refcounts::read(image, header)?,
        structures: RangeSet::new(),
        cluster_size,
        file_clusters: image.size().div_ceil(cluster_size),
    };
    let (mut l1_tables, snapshot_list) = read_snapshots(image, header)?;
    l1_tables.push((header.field(L1_OFFSET), header.field(L1_ENTRIES) * ENTRY_BYTES));
    check_l1_lengths(&l1_tables)?;

    let mut structures = counter.unexplained.structures();
    structures.extend([(0, cluster_size), snapshot_list]);
    structures.extend(&l1_tables);
    for (offset, length) in structures {
        if length > 0 {
            image.absolute(offset, length)?;
            counter.count_structure(offset, length)?;
        }
    }
    let l2_references = count_l2_tables(image, &l1_tables, &mut counter)?;
    count_data_clusters(image, header, l2_references, &mut counter)
}

fn check_l1_lengths(l1_tables: &[Place]) -> io::Result<()> {
    let lengths = || l1_tables.iter().map(|(_, length)| *length);
    if lengths().any(|length| length > MAX_L1_BYTES) || lengths().sum::<u64>() > MAX_TOTAL_L1_BYTES {
        return Err(unsupported("its snapshots are too large, so only -o can change it"));
    }
    Ok(())
}

/// Returns the number of references to each L2 table, by its offset.
fn count_l2_tables(image: &Disk, l1_tables: &[Place], counter: &mut Counter) -> io::Result<BTreeMap<u64, u64>> {
    let mut references = BTreeMap::new();
    for &(offset, length) in l1_tables {
        for entry in read_table(image, offset, length / ENTRY_BYTES)? {
            if entry & OFFSET != 0 {
                counter.count(counter.clusters_of(entry & OFFSET, counter.cluster_size)?, 1)?;
                *references.entry(entry & OFFSET).or_default() += 1;
            }
        }
    }
    Ok(references)
}

/// Snapshots share L2 tables. Each of them counts as a reference to all that such a table names.
fn count_data_clusters(
    image: &Disk,
    header: &Header,
    l2_references: BTreeMap<u64, u64>,
    counter: &mut Counter,
) -> io::Result<()> {
    for (offset, references) in l2_references {
        for entry in read_table(image, offset, header.l2_entries())? {
            if !header.is_aligned(entry) {
                return Err(corrupt("a table entry points into the middle of a cluster"));
            }
            counter.count(header.clusters_of(entry), references)?;
        }
    }
    Ok(())
}

/// Returns the place of each snapshot's L1 table, and that of the list of snapshots.
fn read_snapshots(image: &Disk, header: &Header) -> io::Result<(Vec<Place>, Place)> {
    let count = header.field(SNAPSHOT_COUNT);
    if count > MAX_SNAPSHOTS {
        return Err(corrupt("it has too many snapshots"));
    }
    let list_offset = header.field(SNAPSHOTS_OFFSET);
    let mut list_length = 0u64;
    let mut l1_tables = Vec::new();
    for _ in 0..count {
        list_length = list_length.next_multiple_of(8);
        let entry = image.read_bytes(list_offset.saturating_add(list_length), SNAPSHOT_FIXED_BYTES)?;
        l1_tables.push((read_be(&entry[SNAPSHOT_L1_OFFSET]), read_be(&entry[SNAPSHOT_L1_ENTRIES]) * ENTRY_BYTES));
        list_length += SNAPSHOT_FIXED_BYTES;
        for field in [SNAPSHOT_EXTRA_LENGTH, SNAPSHOT_ID_LENGTH, SNAPSHOT_NAME_LENGTH] {
            list_length += read_be(&entry[field]);
        }
    }
    Ok((l1_tables, (list_offset, list_length)))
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
            let Some(rest) = self.unexplained.get(cluster)?.checked_sub(references) else {
                return Err(io::Error::new(io::ErrorKind::InvalidData, Special::LowRefcount));
            };
            self.unexplained.set(cluster, rest)?;
            if self.structures.contains(&cluster) {
                return Err(corrupt("its tables overlap"));
            }
        }
        Ok(())
    }
}
