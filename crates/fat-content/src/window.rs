//! Buffered access to the bytes of a file.

use std::ops::Range;

use crate::verdict::{End, Strength, Verdict, Walk};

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

/// What follows an offset of a source.
pub(crate) struct Rest<'a>(pub &'a dyn Source, pub u64);

impl Source for Rest<'_> {
    fn size(&self) -> u64 {
        self.0.size().saturating_sub(self.1)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) {
        self.0.read_at(self.1 + offset, buffer);
    }
}

/// Up to `length` bytes; fewer at the end of the source.
pub(crate) fn read(source: &dyn Source, offset: u64, length: u64) -> Vec<u8> {
    let mut bytes = vec![0; source.size().saturating_sub(offset).min(length) as usize];
    if !bytes.is_empty() {
        source.read_at(offset, &mut bytes);
    }
    bytes
}

pub(crate) fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

pub(crate) struct Window<'a> {
    pub embedded: Vec<u64>,
    pub end: End,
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
        Self {
            source,
            size: source.size(),
            start: 0,
            bytes: Vec::new(),
            good: 0,
            is_thorough,
            embedded: Vec::new(),
            end: End::Known,
        }
    }

    /// Notes that a part of the file starts here.
    pub fn embed(&mut self, offset: u64) {
        self.embedded.extend((offset.is_multiple_of(512) && self.embedded.len() < 1 << 20).then_some(offset));
    }

    /// The result for a file whose end cannot be told.
    pub fn open_end(&mut self) -> Walk {
        self.end = End::Open;
        Ok((self.size, Strength::Stated))
    }

    /// Whether these bytes are at `at`.
    pub fn has(&mut self, at: u64, bytes: &[u8]) -> bool {
        self.some(at, bytes.len()) == bytes
    }

    /// The extension that goes with the first of the marks that lies in a range.
    pub fn first_mark(&mut self, at: u64, length: usize, marks: &[(&str, &'static str)]) -> Option<&'static str> {
        let bytes = self.some(at, length);
        marks
            .iter()
            .find(|(mark, _)| memchr::memmem::find(bytes, mark.as_bytes()).is_some())
            .map(|(_, extension)| *extension)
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
        Ok(big_endian(&self.from(at, width)?[..width]))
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
