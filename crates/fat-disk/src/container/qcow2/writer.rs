//! Changes a qcow2 image in place, so that a kill or a power cut can only leak clusters.
//!
//! A cluster that only the current state uses is overwritten. Any other gets a new cluster, of which only the tables
//! in memory know. A flush then makes all new clusters part of the image, with a flush of the file between the steps:
//!
//! 1. New tables and the refcounts of all new clusters are written.
//! 2. The tables that the image has already get their new entries.
//! 3. The clusters that those entries replaced lose a reference.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard};

use rangemap::RangeSet;

use super::header::{COMPRESSED, COPIED, ENTRY_BYTES, Header, L1_OFFSET, OFFSET, READS_AS_ZEROS};
use super::refcounts::Refcounts;
use super::{read_l1_table, read_table, references, table_bytes};
use crate::container::extents::Extents;
use crate::container::failure::corrupt;
use crate::medium::Medium;
use crate::{Disk, FileAt};

pub(super) struct Writer {
    /// The disk as it was opened. It stays right for all but the clusters that have moved.
    original: Extents,
    size: u64,
    cluster_size: u64,
    tables: Mutex<Tables>,
}

struct Tables {
    image: Disk,
    file: File,
    header: Header,
    refcounts: Refcounts,
    l1: Vec<u64>,
    /// The L2 tables that were read or made, by their index in the L1 table.
    l2: BTreeMap<usize, Vec<u64>>,
    /// Those of them that differ from the file.
    changed: BTreeMap<usize, Change>,
    /// The clusters of the file that lose a reference with the next flush.
    replaced: Vec<u64>,
    /// The bytes of the disk that have a new cluster.
    moved: RangeSet<u64>,
    /// After a failure it is unknown what the file has, so nothing more may be linked.
    has_failed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Change {
    /// The L1 table in the file does not name it yet.
    NewTable,
    /// The L1 table in the file names it already.
    NewEntries,
}

impl Writer {
    /// Fails unless the refcounts can be trusted.
    pub fn open(image: &Disk, file: File, header: Header, original: Extents) -> io::Result<Self> {
        references::check(image, &header)?;
        let size = original.size()?;
        let cluster_size = header.cluster_size();
        let l1 = read_l1_table(image, &header)?;
        if size.div_ceil(cluster_size * header.l2_entries()) > l1.len() as u64 {
            return Err(corrupt("its first table is too small"));
        }
        let tables = Tables {
            image: image.clone(),
            file,
            refcounts: Refcounts::read(image, &header)?,
            header,
            l1,
            l2: BTreeMap::new(),
            changed: BTreeMap::new(),
            replaced: Vec::new(),
            moved: RangeSet::new(),
            has_failed: false,
        };
        Ok(Self { original, size, cluster_size, tables: Mutex::new(tables) })
    }

    fn tables(&self) -> io::Result<MutexGuard<'_, Tables>> {
        self.tables.lock().map_err(|_| earlier_failure())
    }

    fn change(&self, work: impl FnOnce(&mut Tables) -> io::Result<()>) -> io::Result<()> {
        let mut tables = self.tables()?;
        if tables.has_failed {
            return Err(earlier_failure());
        }
        let result = work(&mut tables);
        tables.has_failed = result.is_err();
        result
    }

    /// For each cluster that a transfer touches, returns the offset on the disk and the part of the buffer.
    fn parts(&self, offset: u64, length: usize) -> Vec<(u64, Range<usize>)> {
        let mut parts = Vec::new();
        let mut done = 0;
        while done < length {
            let at = offset + done as u64;
            let end = length.min(done + (self.cluster_size - at % self.cluster_size) as usize);
            parts.push((at, done..end));
            done = end;
        }
        parts
    }

    fn write_in_cluster(&self, tables: &mut Tables, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let within = offset % self.cluster_size;
        let entry = tables.entry(offset)?;
        if entry & (COMPRESSED | READS_AS_ZEROS) == 0 && tables.is_unshared(entry)? {
            return tables.file.write_all_at(bytes, (entry & OFFSET) + within);
        }
        let start = offset - within;
        let length = self.cluster_size.min(self.size - start);
        let mut contents = vec![0; self.cluster_size as usize];
        if (bytes.len() as u64) < length {
            self.original.read(start, &mut contents[..length as usize])?;
        }
        contents[within as usize..][..bytes.len()].copy_from_slice(bytes);
        let new_offset = tables.refcounts.allocate(1)? * self.cluster_size;
        tables.file.write_all_at(&contents, new_offset)?;
        tables.set_entry(start, new_offset | COPIED)?;
        tables.moved.insert(start..start + length);
        Ok(())
    }
}

fn earlier_failure() -> io::Error {
    io::Error::other("an earlier write to the qcow2 image has failed")
}

impl Tables {
    /// The index in the L1 table and the index in the L2 table, for an offset on the disk.
    fn indices(&self, offset: u64) -> (usize, usize) {
        let cluster = offset / self.header.cluster_size();
        let entries = self.header.l2_entries();
        ((cluster / entries) as usize, (cluster % entries) as usize)
    }

    fn l2_table(&mut self, l1_index: usize) -> io::Result<&mut Vec<u64>> {
        if !self.l2.contains_key(&l1_index) {
            let entries = self.header.l2_entries();
            let table = match self.l1[l1_index] & OFFSET {
                0 => vec![0; entries as usize],
                offset => read_table(&self.image, offset, entries)?,
            };
            self.l2.insert(l1_index, table);
        }
        Ok(self.l2.entry(l1_index).or_default())
    }

    fn entry(&mut self, offset: u64) -> io::Result<u64> {
        let (l1_index, l2_index) = self.indices(offset);
        Ok(self.l2_table(l1_index)?[l2_index])
    }

    /// Whether the cluster that an entry names may be changed in place. Only the refcount is verified, not the flag.
    fn is_unshared(&mut self, entry: u64) -> io::Result<bool> {
        let cluster = (entry & OFFSET) / self.header.cluster_size();
        Ok(entry & COPIED != 0 && cluster != 0 && self.refcounts.get(cluster)? == 1)
    }

    fn set_entry(&mut self, offset: u64, entry: u64) -> io::Result<()> {
        let cluster_size = self.header.cluster_size();
        let (l1_index, l2_index) = self.indices(offset);
        let old_entry = std::mem::replace(&mut self.l2_table(l1_index)?[l2_index], entry);
        self.replaced.extend(self.header.clusters_of(old_entry));
        let l1_entry = self.l1[l1_index];
        if self.is_unshared(l1_entry)? {
            self.changed.entry(l1_index).or_insert(Change::NewEntries);
            return Ok(());
        }
        if l1_entry & OFFSET != 0 {
            self.replaced.push((l1_entry & OFFSET) / cluster_size);
        }
        self.l1[l1_index] = (self.refcounts.allocate(1)? * cluster_size) | COPIED;
        self.changed.insert(l1_index, Change::NewTable);
        Ok(())
    }

    fn write_l2_table(&self, l1_index: usize) -> io::Result<()> {
        self.file.write_all_at(&table_bytes(&self.l2[&l1_index]), self.l1[l1_index] & OFFSET)
    }

    fn flush(&mut self) -> io::Result<()> {
        let changed = std::mem::take(&mut self.changed);
        if changed.is_empty() {
            return self.file.sync_data();
        }
        for (&l1_index, &change) in &changed {
            if change == Change::NewTable {
                self.write_l2_table(l1_index)?;
            }
        }
        self.refcounts.write(&self.file)?;

        for (l1_index, change) in changed {
            match change {
                Change::NewEntries => self.write_l2_table(l1_index)?,
                Change::NewTable => {
                    let offset = self.header.field(L1_OFFSET) + ENTRY_BYTES * l1_index as u64;
                    self.file.write_all_at(&self.l1[l1_index].to_be_bytes(), offset)?;
                }
            }
        }
        self.file.sync_data()?;

        self.refcounts.release(std::mem::take(&mut self.replaced), &self.file)
    }
}

impl Medium for Writer {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let mut tables = self.tables()?;
        if buffer.is_empty() || !tables.moved.overlaps(&(offset..offset + buffer.len() as u64)) {
            return self.original.read(offset, buffer);
        }
        for (at, part) in self.parts(offset, buffer.len()) {
            if tables.moved.contains(&at) {
                let cluster_offset = tables.entry(at)? & OFFSET;
                tables.file.read_exact_at(&mut buffer[part], cluster_offset + at % self.cluster_size)?;
            } else {
                self.original.read(at, &mut buffer[part])?;
            }
        }
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.change(|tables| {
            for (at, part) in self.parts(offset, bytes.len()) {
                self.write_in_cluster(tables, at, &bytes[part])?;
            }
            Ok(())
        })
    }

    fn flush(&self) -> io::Result<()> {
        self.change(Tables::flush)
    }

    fn next_data(&self, offset: u64) -> u64 {
        let Ok(tables) = self.tables() else { return offset };
        let next_moved = tables.moved.overlapping(offset..u64::MAX).next().map_or(u64::MAX, |range| range.start);
        self.original.next_data(offset).min(next_moved.max(offset))
    }
}

/// As with a plain file, writes that were never flushed are not lost.
impl Drop for Writer {
    fn drop(&mut self) {
        // A caller that wants to know of a failure flushes.
        let _ = self.change(|tables| if tables.changed.is_empty() { Ok(()) } else { tables.flush() });
    }
}
