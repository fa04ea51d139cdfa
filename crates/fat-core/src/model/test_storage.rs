//! A disk in memory for tests. It records what is written, and some of its bytes can be unreadable.

use std::io;
use std::ops::Range;

use super::clusters::heap::Heap;
use super::storage::{BLOCK, Storage, StorageMut};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Write(Range<u64>),
    Flush,
}

pub(crate) struct TestDisk {
    pub bytes: Vec<u8>,
    pub unreadable: Range<u64>,
    pub events: Vec<Event>,
}

impl TestDisk {
    /// Returns a disk on which each block is filled with its number, counted from 1.
    pub fn numbered(blocks: u8) -> Self {
        let bytes = (1..=blocks).flat_map(|number| [number; BLOCK]).collect();
        Self { bytes, unreadable: 0..0, events: Vec::new() }
    }
}

impl Storage for TestDisk {
    fn size(&self) -> u64 {
        self.bytes.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if offset < self.unreadable.end && self.unreadable.start < offset + buffer.len() as u64 {
            return Err(io::ErrorKind::InvalidData.into());
        }
        self.bytes.read_at(offset, buffer)
    }
}

impl StorageMut for TestDisk {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.events.push(Event::Write(offset..offset + bytes.len() as u64));
        self.bytes.write_at(offset, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.events.push(Event::Flush);
        Ok(())
    }
}

/// Returns a data area that starts at `data_offset`, and ends with its volume.
pub(crate) fn heap(data_offset: u64, cluster_size: u32, clusters: u32) -> Heap {
    let size = data_offset + u64::from(clusters) * u64::from(cluster_size);
    Heap { sector_size: BLOCK as u32, cluster_size, clusters, data_offset, size }
}
