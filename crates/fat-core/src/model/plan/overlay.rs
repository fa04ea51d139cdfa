//! A volume as it will be: the storage with the planned changes laid over it.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use super::read_cache::ReadCache;
use crate::model::storage::{BLOCK, Storage};

pub(crate) type Block = [u8; BLOCK];

/// What `next_data` returns if only zeros follow. It lies beyond any medium, and a caller can still add to it.
const NO_MORE_DATA: u64 = 1 << 62;

pub(crate) struct Overlay<'a> {
    /// The medium, as it is before the plan.
    pub base: ReadCache<'a>,
    pub size: u64,
    /// The changed blocks, by their offsets. Where a block and a copy overlap, the block wins.
    blocks: BTreeMap<u64, Box<Block>>,
    /// The planned copies. The key is the start of the target, and the value is the source in `base`.
    copies: BTreeMap<u64, Range<u64>>,
}

impl<'a> Overlay<'a> {
    pub fn new(base: &'a dyn Storage) -> Self {
        Self { base: ReadCache::new(base), size: base.size(), blocks: BTreeMap::new(), copies: BTreeMap::new() }
    }

    /// Returns the changed blocks that overlap the range.
    fn blocks_in(&self, range: Range<u64>) -> impl Iterator<Item = (&u64, &Box<Block>)> {
        self.blocks.range(range.start.saturating_sub(BLOCK as u64 - 1)..range.end)
    }

    /// Returns the copies whose targets overlap the range.
    fn copies_in(&self, range: Range<u64>) -> impl Iterator<Item = (&u64, &Range<u64>)> {
        let previous = self.copies.range(..range.start).next_back();
        let reaching_in = previous.filter(|&(&start, source)| target_of(start, source).end > range.start);
        reaching_in.into_iter().chain(self.copies.range(range))
    }

    pub fn is_changed(&self, range: Range<u64>) -> bool {
        self.blocks_in(range.clone()).next().is_some() || self.copies_in(range).next().is_some()
    }

    /// Returns all the ranges that are changed, sorted by their starts. They can overlap.
    pub fn changed_ranges(&self) -> Vec<Range<u64>> {
        let blocks = self.blocks.keys().map(|&start| start..start + BLOCK as u64);
        let copies = self.copies.iter().map(|(&start, source)| target_of(start, source));
        let mut ranges: Vec<Range<u64>> = blocks.chain(copies).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        ranges
    }

    /// Makes the bytes at `to` read as the source does. Neither the source nor the target may be changed yet.
    pub fn add_copy(&mut self, source: Range<u64>, to: u64) {
        self.copies.insert(to, source);
    }

    /// Returns the block at an aligned offset, so that it can be changed. A block that cannot be read starts as zeros.
    pub fn block_mut(&mut self, offset: u64) -> &mut Block {
        let mut block = [0; BLOCK];
        if !self.blocks.contains_key(&offset) && self.read_at(offset, &mut block).is_err() {
            block = [0; BLOCK];
        }
        self.blocks.entry(offset).or_insert_with(|| Box::new(block))
    }

    pub fn replace_block(&mut self, offset: u64, block: Block) {
        self.blocks.insert(offset, Box::new(block));
    }

    /// Reads the medium. What lies beyond the end of a truncated medium reads as zeros.
    fn read_base(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let present_length = self.base.size().saturating_sub(offset).min(buffer.len() as u64);
        let (present, missing) = buffer.split_at_mut(present_length as usize);
        missing.fill(0);
        if present.is_empty() { Ok(()) } else { self.base.read_at(offset, present) }
    }

    /// Reads the medium with the planned copies, but without the changed blocks.
    fn read_with_copies(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset + buffer.len() as u64;
        let mut position = offset;
        for (&start, source) in self.copies_in(offset..end) {
            let copied = start.max(position)..end.min(target_of(start, source).end);
            self.read_base(position, &mut buffer[relative_to(offset, position..copied.start)])?;
            let source_offset = source.start + (copied.start - start);
            position = copied.end;
            self.read_base(source_offset, &mut buffer[relative_to(offset, copied)])?;
        }
        self.read_base(position, &mut buffer[relative_to(offset, position..end)])
    }

    /// Reads only what lies between the changed blocks.
    fn read_between_blocks(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset + buffer.len() as u64;
        let mut position = offset;
        for (&start, _) in self.blocks_in(offset..end) {
            let gap = position..start.max(position);
            self.read_with_copies(position, &mut buffer[relative_to(offset, gap)])?;
            position = end.min(start + BLOCK as u64);
        }
        self.read_with_copies(position, &mut buffer[relative_to(offset, position..end)])
    }

    /// Whether this many bytes at this offset lie within one changed block.
    fn is_in_one_changed_block(&self, offset: u64, length: usize) -> bool {
        let within_block = offset % BLOCK as u64;
        self.blocks.contains_key(&(offset - within_block)) && within_block as usize + length <= BLOCK
    }

    /// Returns the first offset from `offset` on where the medium may hold data, or `u64::MAX` if there is none.
    fn next_data_in_base(&self, offset: u64) -> u64 {
        if offset >= self.base.size() {
            return u64::MAX;
        }
        let next = self.base.next_data(offset);
        if next < self.base.size() { next } else { u64::MAX }
    }
}

/// Returns the range that a copy of `source` to `start` covers.
fn target_of(start: u64, source: &Range<u64>) -> Range<u64> {
    start..start + (source.end - source.start)
}

/// Returns the indices of a range of the volume in a buffer that starts at `origin`.
fn relative_to(origin: u64, range: Range<u64>) -> Range<usize> {
    (range.start - origin) as usize..(range.end - origin) as usize
}

impl Storage for Overlay<'_> {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset + buffer.len() as u64;
        if !self.is_in_one_changed_block(offset, buffer.len())
            && let Err(error) = self.read_with_copies(offset, buffer)
        {
            // A changed block may replace one that cannot be read. Then the rest of the range can still be read.
            if self.blocks_in(offset..end).next().is_none() {
                return Err(error);
            }
            self.read_between_blocks(offset, buffer)?;
        }
        for (&start, block) in self.blocks_in(offset..end) {
            let overlap = start.max(offset)..end.min(start + BLOCK as u64);
            buffer[relative_to(offset, overlap.clone())].copy_from_slice(&block[relative_to(start, overlap)]);
        }
        Ok(())
    }

    fn sector_size(&self) -> u32 {
        self.base.sector_size()
    }

    fn next_data(&self, offset: u64) -> u64 {
        let mut next = self.next_data_in_base(offset).min(NO_MORE_DATA);
        if let Some((&start, _)) = self.blocks_in(offset..u64::MAX).next() {
            next = next.min(start);
        }
        if let Some((&start, _)) = self.copies_in(offset..u64::MAX).next() {
            next = next.min(start);
        }
        next.max(offset)
    }

    fn prefetch(&self, range: Range<u64>) {
        self.base.prefetch(range);
    }
}
