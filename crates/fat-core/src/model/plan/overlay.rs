//! A volume as it will be: the storage with the planned changes laid over it.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

use super::read_cache::ReadCache;
use crate::model::storage::{BLOCK, Storage};

pub(crate) type Block = [u8; BLOCK];

pub(crate) struct Overlay<'a> {
    /// The medium, as it is before the plan.
    pub base: ReadCache<'a>,
    pub size: u64,
    /// Changed blocks, by offset. They lie over `copies`.
    blocks: BTreeMap<u64, Box<Block>>,
    /// Ranges that read from elsewhere in `base`: their start, and their source.
    copies: BTreeMap<u64, Range<u64>>,
}

impl<'a> Overlay<'a> {
    pub fn new(base: &'a dyn Storage) -> Self {
        Self { base: ReadCache::new(base), size: base.size(), blocks: BTreeMap::new(), copies: BTreeMap::new() }
    }

    fn blocks_in(&self, range: Range<u64>) -> impl Iterator<Item = (&u64, &Box<Block>)> {
        self.blocks.range(range.start.saturating_sub(BLOCK as u64 - 1)..range.end)
    }

    fn copies_in(&self, range: Range<u64>) -> impl Iterator<Item = (&u64, &Range<u64>)> {
        let reaches = move |(start, source): &(&u64, &Range<u64>)| **start + (source.end - source.start) > range.start;
        self.copies.range(..range.start).next_back().filter(reaches).into_iter().chain(self.copies.range(range))
    }

    pub fn is_changed(&self, range: Range<u64>) -> bool {
        self.blocks_in(range.clone()).next().is_some() || self.copies_in(range).next().is_some()
    }

    /// All that is changed, in the order of the starts.
    pub fn changed_ranges(&self) -> Vec<Range<u64>> {
        let blocks = self.blocks.keys().map(|&start| start..start + BLOCK as u64);
        let copies = self.copies.iter().map(|(&start, source)| start..start + (source.end - source.start));
        let mut ranges: Vec<Range<u64>> = blocks.chain(copies).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        ranges
    }

    /// Neither the source nor the target may be changed yet.
    pub fn add_copy(&mut self, source: Range<u64>, to: u64) {
        self.copies.insert(to, source);
    }

    /// The block at an aligned offset, for changing. One that cannot be read starts as zeros.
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

    /// Beyond the end of a truncated medium there are zeros.
    fn read_base(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let (present, missing) =
            buffer.split_at_mut(self.base.size().saturating_sub(offset).min(buffer.len() as u64) as usize);
        missing.fill(0);
        if present.is_empty() { Ok(()) } else { self.base.read_at(offset, present) }
    }

    /// Reads a range in which no block is changed.
    fn read_copies(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let (mut at, end) = (offset, offset + buffer.len() as u64);
        for (&start, source) in self.copies_in(offset..end) {
            let (from, to) = (start.max(at), end.min(start + (source.end - source.start)));
            self.read_base(at, &mut buffer[(at - offset) as usize..(from - offset) as usize])?;
            self.read_base(
                source.start + (from - start),
                &mut buffer[(from - offset) as usize..(to - offset) as usize],
            )?;
            at = to;
        }
        self.read_base(at, &mut buffer[(at - offset) as usize..])
    }

    /// Reads around the changed blocks, which may lie over unreadable ones.
    fn read_between_blocks(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let (mut at, end) = (offset, offset + buffer.len() as u64);
        for (&start, _) in self.blocks_in(offset..end) {
            self.read_copies(at, &mut buffer[(at - offset) as usize..(start.max(at) - offset) as usize])?;
            at = end.min(start + BLOCK as u64);
        }
        self.read_copies(at, &mut buffer[(at - offset) as usize..])
    }
}

impl Storage for Overlay<'_> {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset + buffer.len() as u64;
        let is_covered = self.blocks.contains_key(&(offset - offset % BLOCK as u64))
            && (offset % BLOCK as u64) as usize + buffer.len() <= BLOCK;
        if !is_covered && let Err(error) = self.read_copies(offset, buffer) {
            self.blocks_in(offset..end).next().ok_or(error)?;
            self.read_between_blocks(offset, buffer)?;
        }
        for (&start, block) in self.blocks_in(offset..end) {
            let (from, to) = (start.max(offset), end.min(start + BLOCK as u64));
            buffer[(from - offset) as usize..(to - offset) as usize]
                .copy_from_slice(&block[(from - start) as usize..(to - start) as usize]);
        }
        Ok(())
    }

    fn sector_size(&self) -> u32 {
        self.base.sector_size()
    }

    fn next_data(&self, offset: u64) -> u64 {
        let in_base = if offset < self.base.size() { self.base.next_data(offset) } else { offset };
        let in_base = if in_base < self.base.size() { in_base } else { u64::MAX };
        let changed = [
            self.blocks_in(offset..u64::MAX).next().map(|pair| *pair.0),
            self.copies_in(offset..u64::MAX).next().map(|pair| *pair.0),
        ];
        changed.into_iter().flatten().fold(in_base, u64::min).min(1 << 62).max(offset)
    }

    fn prefetch(&self, range: Range<u64>) {
        self.base.prefetch(range);
    }
}
