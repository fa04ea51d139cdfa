//! The reference counts of a qcow2 image: a table of blocks, with one number for each cluster of the file.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io;
use std::ops::Range;

use super::header::{ENTRY_BYTES, Header, REFCOUNT_TABLE_CLUSTERS, REFCOUNT_TABLE_OFFSET};
use super::{read_table, table_bytes};
use crate::container::failure::{corrupt, unsupported};
use crate::endian::{read_be, write_be};
use crate::{Disk, FileAt};

/// This is QEMU's own limit.
const MAX_TABLE_BYTES: u64 = 8 << 20;
/// A count has at most 64 bits.
const MAX_ORDER: u64 = 6;

/// The counts as they are in memory. Nothing reaches the file before [`Refcounts::write`].
pub(super) struct Refcounts {
    image: Disk,
    cluster_size: u64,
    bits_per_count: u64,
    /// The offset of each block, or 0.
    table: Vec<u64>,
    /// The clusters of the table that the header names.
    table_clusters: Range<u64>,
    /// The blocks that were read or made, by their index in the table.
    blocks: BTreeMap<u64, Vec<u8>>,
    changed_blocks: BTreeSet<u64>,
    /// The search for free clusters goes on from here.
    next_cluster: u64,
}

impl Refcounts {
    pub fn read(image: &Disk, header: &Header) -> io::Result<Self> {
        let cluster_size = header.cluster_size();
        let order = header.refcount_order();
        let offset = header.field(REFCOUNT_TABLE_OFFSET);
        let clusters = header.field(REFCOUNT_TABLE_CLUSTERS);
        if order > MAX_ORDER || clusters * cluster_size > MAX_TABLE_BYTES || !offset.is_multiple_of(cluster_size) {
            return Err(corrupt("its refcount table is impossible"));
        }
        Ok(Self {
            image: image.clone(),
            cluster_size,
            bits_per_count: 1 << order,
            table: read_table(image, offset, clusters * cluster_size / ENTRY_BYTES)?,
            table_clusters: offset / cluster_size..offset / cluster_size + clusters,
            blocks: BTreeMap::new(),
            changed_blocks: BTreeSet::new(),
            next_cluster: 0,
        })
    }

    /// The offset and the length of the table, and of each block.
    pub fn structures(&self) -> Vec<(u64, u64)> {
        let table = (self.table_clusters.start * self.cluster_size, self.table.len() as u64 * ENTRY_BYTES);
        let blocks = self.table.iter().filter(|offset| **offset != 0).map(|offset| (*offset, self.cluster_size));
        blocks.chain([table]).collect()
    }

    /// The index of the block that counts a cluster, and the first bit of the count in it.
    fn locate(&self, cluster: u64) -> (u64, usize) {
        let counts_per_block = self.cluster_size * 8 / self.bits_per_count;
        (cluster / counts_per_block, (cluster % counts_per_block * self.bits_per_count) as usize)
    }

    fn block_offset(&self, index: u64) -> u64 {
        usize::try_from(index).ok().and_then(|index| self.table.get(index)).copied().unwrap_or(0)
    }

    fn block(&mut self, index: u64) -> io::Result<&mut Vec<u8>> {
        let offset = self.block_offset(index);
        Ok(match self.blocks.entry(index) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) if offset == 0 => unknown.insert(vec![0; self.cluster_size as usize]),
            Entry::Vacant(unknown) => unknown.insert(self.image.read_bytes(offset, self.cluster_size)?),
        })
    }

    pub fn get(&mut self, cluster: u64) -> io::Result<u64> {
        let bits = self.bits_per_count as usize;
        let (index, first_bit) = self.locate(cluster);
        let block = self.block(index)?;
        if bits < 8 {
            return Ok(u64::from(block[first_bit / 8] >> (first_bit % 8)) & ((1 << bits) - 1));
        }
        Ok(read_be(&block[first_bit / 8..][..bits / 8]))
    }

    pub fn set(&mut self, cluster: u64, count: u64) -> io::Result<()> {
        let bits = self.bits_per_count as usize;
        let (index, first_bit) = self.locate(cluster);
        let bytes = &mut self.block(index)?[first_bit / 8..];
        if bits < 8 {
            let mask = ((1 << bits) - 1) << (first_bit % 8);
            bytes[0] = bytes[0] & !mask | (count as u8) << (first_bit % 8);
        } else {
            write_be(&mut bytes[..bits / 8], count);
        }
        self.changed_blocks.insert(index);
        Ok(())
    }

    /// Takes free clusters in a row, and returns the number of the first.
    pub fn allocate(&mut self, clusters: u64) -> io::Result<u64> {
        let mut first = self.next_cluster;
        while self.next_cluster < first + clusters {
            if self.get(self.next_cluster)? != 0 {
                first = self.next_cluster + 1;
            }
            self.next_cluster += 1;
        }
        for cluster in first..self.next_cluster {
            self.set(cluster, 1)?;
        }
        Ok(first)
    }

    /// Gives each new block a cluster. Returns the clusters for a new table, if there are such blocks.
    ///
    /// New blocks can count each other, so they must all be linked at once. Only a new table can do that.
    fn place_new_blocks(&mut self) -> io::Result<Option<Range<u64>>> {
        let entries_per_cluster = self.cluster_size / ENTRY_BYTES;
        let mut new_table: Option<Range<u64>> = None;
        loop {
            let unplaced: Vec<u64> =
                self.changed_blocks.iter().copied().filter(|index| self.block_offset(*index) == 0).collect();
            let Some(last) = unplaced.last() else { return Ok(new_table) };
            let entries = (last + 1).next_multiple_of(entries_per_cluster).max(self.table.len() as u64);
            if entries * ENTRY_BYTES > MAX_TABLE_BYTES {
                return Err(unsupported("the qcow2 image cannot grow any more"));
            }
            self.table.resize(entries as usize, 0);
            for index in unplaced {
                self.table[index as usize] = self.allocate(1)? * self.cluster_size;
            }
            let clusters = entries / entries_per_cluster;
            if new_table.as_ref().is_none_or(|table| table.end - table.start < clusters) {
                for too_few in new_table.unwrap_or_default() {
                    self.set(too_few, 0)?;
                }
                let first = self.allocate(clusters)?;
                new_table = Some(first..first + clusters);
            }
        }
    }

    /// Returns once the counts, and all that was written to the file before, would survive a power cut.
    pub fn write(&mut self, file: &File) -> io::Result<()> {
        let new_table = self.place_new_blocks()?;
        self.write_blocks(file)?;
        if let Some(clusters) = new_table {
            let offset = clusters.start * self.cluster_size;
            file.write_all_at(&table_bytes(&self.table), offset)?;
            file.sync_data()?;
            let length = (clusters.end - clusters.start) as u32;
            // The two fields are neighbours in the header, and must change in one write.
            let fields = [&offset.to_be_bytes()[..], &length.to_be_bytes()].concat();
            file.write_all_at(&fields, REFCOUNT_TABLE_OFFSET.start as u64)?;
            file.sync_data()?;
            let old_table = std::mem::replace(&mut self.table_clusters, clusters);
            return self.release(old_table, file);
        }
        file.sync_data()
    }

    /// Drops one reference to each cluster. The removal of those references must be flushed already.
    pub fn release(&mut self, clusters: impl IntoIterator<Item = u64>, file: &File) -> io::Result<()> {
        for cluster in clusters {
            let count = self.get(cluster)?;
            self.set(cluster, count.saturating_sub(1))?;
        }
        self.write_blocks(file)
    }

    fn write_blocks(&mut self, file: &File) -> io::Result<()> {
        for index in std::mem::take(&mut self.changed_blocks) {
            let offset = self.block_offset(index);
            if offset == 0 {
                return Err(corrupt("a cluster in use has no refcount block"));
            }
            file.write_all_at(self.block(index)?, offset)?;
        }
        Ok(())
    }
}
