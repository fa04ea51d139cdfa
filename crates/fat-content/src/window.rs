//! Buffered access to the bytes of a file.

use std::ops::Range;

use crate::Verdict;

const LEAST_READ: usize = 4 << 10;
const MOST_READ: usize = 256 << 10;

/// The bytes that may be a file, and whatever lies after it.
pub trait Source {
    /// How many there are.
    fn size(&self) -> u64;
    /// Fills the buffer, which lies within the size. Zeros stand for what cannot be read.
    fn read_at(&self, offset: u64, buffer: &mut [u8]);
}

impl Source for &[u8] {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) {
        buffer.copy_from_slice(&self[offset as usize..][..buffer.len()]);
    }
}

pub(crate) struct Window<'a> {
    pub source: &'a dyn Source,
    pub size: u64,
    start: u64,
    bytes: Vec<u8>,
    /// All before this is consistent. Running out of bytes reports it.
    pub good: u64,
    /// Whether to decode what has no checksum.
    pub is_thorough: bool,
}

impl<'a> Window<'a> {
    pub fn new(source: &'a dyn Source, is_thorough: bool) -> Self {
        Self { source, size: source.size(), start: 0, bytes: Vec::new(), good: 0, is_thorough }
    }

    /// Fails unless there are this many bytes.
    pub fn reach(&self, end: u64) -> Result<u64, Verdict> {
        if end <= self.size { Ok(end) } else { Err(Verdict::Short { good: self.good }) }
    }

    /// At least `least` bytes from `at` on. Reads grow for as long as they follow each other.
    pub fn from(&mut self, at: u64, least: usize) -> Result<&[u8], Verdict> {
        let (end, held) = (self.reach(at.saturating_add(least as u64))?, self.start + self.bytes.len() as u64);
        if at < self.start || end > held {
            let wanted = if (self.start..=held).contains(&at) { 2 * self.bytes.len() } else { 0 };
            self.bytes.resize((wanted.clamp(LEAST_READ, MOST_READ).max(least) as u64).min(self.size - at) as usize, 0);
            self.source.read_at(at, &mut self.bytes);
            self.start = at;
        }
        Ok(&self.bytes[(at - self.start) as usize..])
    }

    pub fn array<const N: usize>(&mut self, at: u64) -> Result<[u8; N], Verdict> {
        self.from(at, N).map(|bytes| std::array::from_fn(|index| bytes[index]))
    }

    /// Up to `most` bytes; fewer at the end.
    pub fn some(&mut self, at: u64, most: usize) -> &[u8] {
        let length = self.size.saturating_sub(at).min(most as u64) as usize;
        self.from(at, length).map_or(&[], |bytes| &bytes[..length])
    }

    pub fn big(&mut self, at: u64, width: usize) -> Result<u64, Verdict> {
        Ok(self.from(at, width)?[..width].iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    pub fn little(&mut self, at: u64, width: usize) -> Result<u64, Verdict> {
        Ok(self.big(at, width)?.swap_bytes() >> (64 - 8 * width))
    }

    pub fn each(&mut self, mut range: Range<u64>, mut consume: impl FnMut(&[u8])) -> Result<(), Verdict> {
        self.reach(range.end)?;
        while !range.is_empty() {
            let bytes = self.from(range.start, 1)?;
            let length = (range.end - range.start).min(bytes.len() as u64);
            consume(&bytes[..length as usize]);
            range.start += length;
        }
        Ok(())
    }

    /// The first place from `at` on that has `needle`.
    pub fn find(&mut self, mut at: u64, needle: &[u8]) -> Result<u64, Verdict> {
        loop {
            let bytes = self.from(at, needle.len())?;
            match memchr::memmem::find(bytes, needle) {
                Some(index) => return Ok(at + index as u64),
                None => at += (bytes.len() + 1 - needle.len()) as u64,
            }
        }
    }
}
