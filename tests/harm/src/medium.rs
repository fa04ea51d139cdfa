//! A medium in memory that shares its unchanged sectors, so that a trial copies almost nothing.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use fat_core::{Storage, StorageMut};

pub const SECTOR: u64 = 512;

/// The bytes of a healthy volume.
pub struct Image {
    bytes: Vec<u8>,
    /// The offsets of the sectors that are not all zeros, in ascending order.
    used_sectors: Vec<u64>,
}

impl Image {
    pub fn new(bytes: Vec<u8>) -> Self {
        let sectors = (0..).step_by(SECTOR as usize).zip(bytes.chunks(SECTOR as usize));
        let used = sectors.filter(|(_, sector)| *sector != [0; SECTOR as usize]);
        Self { used_sectors: used.map(|(offset, _)| offset).collect(), bytes }
    }
}

#[derive(Clone)]
pub struct Medium<'a> {
    image: &'a Image,
    changed: BTreeMap<u64, [u8; SECTOR as usize]>,
}

impl<'a> Medium<'a> {
    pub fn new(image: &'a Image) -> Self {
        Self { image, changed: BTreeMap::new() }
    }

    /// Bytes beyond the end read as zeros.
    pub fn bytes(&self, offset: u64, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        if self.read_at(offset, &mut bytes).is_err() {
            bytes.fill(0);
        }
        bytes
    }

    /// A little-endian number of up to 8 bytes. One beyond the end is 0.
    pub fn number(&self, offset: u64, width: usize) -> u64 {
        let mut bytes = [0; 8];
        self.read_at(offset, &mut bytes[..width]).map_or(0, |()| u64::from_le_bytes(bytes))
    }

    pub fn put(&mut self, offset: u64, bytes: &[u8]) {
        self.write_at(offset, bytes).expect("a fault lies on the medium");
    }

    /// The bytes in which this medium differs from an earlier state of it, each with its offset.
    pub fn changes_since(&self, earlier: &Self) -> Vec<(u64, u8)> {
        let mut changes = Vec::new();
        for (&start, sector) in &self.changed {
            let pairs = (start..).zip(sector.iter().zip(earlier.bytes(start, sector.len())));
            changes.extend(pairs.filter(|(_, (new, old))| **new != *old).map(|(offset, (new, _))| (offset, *new)));
        }
        changes
    }

    /// The sectors that were written, as byte ranges.
    pub fn written(&self) -> impl Iterator<Item = Range<u64>> {
        self.changed.keys().map(|&start| start..start + SECTOR)
    }
}

impl Storage for Medium<'_> {
    fn size(&self) -> u64 {
        self.image.bytes.len() as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.image.bytes.read_at(offset, buffer)?;
        let end = offset + buffer.len() as u64;
        for (&start, sector) in self.changed.range(offset - offset % SECTOR..end) {
            let from = start.max(offset);
            let length = (end.min(start + SECTOR) - from) as usize;
            buffer[(from - offset) as usize..][..length].copy_from_slice(&sector[(from - start) as usize..][..length]);
        }
        Ok(())
    }

    fn next_data(&self, offset: u64) -> u64 {
        let sector = offset - offset % SECTOR;
        let used = &self.image.used_sectors;
        let next_used = used.get(used.partition_point(|start| *start < sector));
        let next_changed = self.changed.range(sector..).next().map(|(start, _)| start);
        next_used.into_iter().chain(next_changed).min().map_or(self.size(), |start| *start).max(offset)
    }
}

impl StorageMut for Medium<'_> {
    fn write_at(&mut self, mut offset: u64, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let start = offset - offset % SECTOR;
            let mut sector = [0; SECTOR as usize];
            self.read_at(start, &mut sector)?;
            let (part, rest) = bytes.split_at(bytes.len().min((start + SECTOR - offset) as usize));
            sector[(offset - start) as usize..][..part.len()].copy_from_slice(part);
            self.changed.insert(start, sector);
            offset += part.len() as u64;
            bytes = rest;
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
