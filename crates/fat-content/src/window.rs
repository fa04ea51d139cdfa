//! Buffered access to the bytes of a file.

use std::ops::Range;

use crate::verdict::{End, Strength, Verdict, Walk};

/// Files start at multiples of this on every medium.
pub(crate) const SECTOR: u64 = 512;
const MIN_READ: usize = 4 << 10;
const MAX_READ: usize = 256 << 10;
const MAX_EMBEDDED: usize = 1 << 20;

/// The bytes that may be a file, and whatever lies after it.
pub trait Source {
    /// The number of bytes.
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
pub(crate) struct Rest<'a> {
    source: &'a dyn Source,
    start: u64,
}

impl<'a> Rest<'a> {
    pub fn new(source: &'a dyn Source, start: u64) -> Self {
        Self { source, start }
    }
}

impl Source for Rest<'_> {
    fn size(&self) -> u64 {
        self.source.size().saturating_sub(self.start)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) {
        self.source.read_at(self.start + offset, buffer);
    }
}

/// Returns `length` bytes, or fewer at the end of the source.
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

/// A buffer over a source, and what a walk through that source has found so far.
pub(crate) struct Window<'a> {
    pub source: &'a dyn Source,
    pub size: u64,
    /// Whether to decode what has no checksum.
    pub is_thorough: bool,
    /// All before this offset is consistent. A read beyond the end reports it.
    pub good: u64,
    /// The sectors at which a part of the file starts.
    pub embedded: Vec<u64>,
    pub end: End,
    buffer_start: u64,
    buffer: Vec<u8>,
}

impl<'a> Window<'a> {
    pub fn new(source: &'a dyn Source) -> Self {
        Self {
            source,
            size: source.size(),
            is_thorough: false,
            good: 0,
            embedded: Vec::new(),
            end: End::Known,
            buffer_start: 0,
            buffer: Vec::new(),
        }
    }

    /// Notes that a part of the file starts here, so that a signature there is not taken for another file.
    pub fn note_embedded(&mut self, offset: u64) {
        if offset.is_multiple_of(SECTOR) && self.embedded.len() < MAX_EMBEDDED {
            self.embedded.push(offset);
        }
    }

    /// Returns the result for a file whose end cannot be told.
    pub fn open_end(&mut self) -> Walk {
        self.end = End::Open;
        Ok((self.size, Strength::Stated))
    }

    /// Fails unless the source has this many bytes.
    pub fn reach(&self, end: u64) -> Result<(), Verdict> {
        if end > self.size {
            return Err(Verdict::Short { good: self.good });
        }
        Ok(())
    }

    /// Returns at least `length` bytes from `at` on. Reads grow for as long as they follow each other.
    pub fn at_least(&mut self, at: u64, length: usize) -> Result<&[u8], Verdict> {
        let end = at.saturating_add(length as u64);
        self.reach(end)?;
        let buffer_end = self.buffer_start + self.buffer.len() as u64;
        if at < self.buffer_start || end > buffer_end {
            let is_sequential = (self.buffer_start..=buffer_end).contains(&at);
            let grown = if is_sequential { 2 * self.buffer.len() } else { 0 };
            let wanted = grown.clamp(MIN_READ, MAX_READ).max(length) as u64;
            self.buffer.resize(wanted.min(self.size - at) as usize, 0);
            self.source.read_at(at, &mut self.buffer);
            self.buffer_start = at;
        }
        Ok(&self.buffer[(at - self.buffer_start) as usize..])
    }

    /// Returns `length` bytes from `at` on, or fewer at the end.
    pub fn at_most(&mut self, at: u64, length: usize) -> &[u8] {
        let length = self.size.saturating_sub(at).min(length as u64) as usize;
        match self.at_least(at, length) {
            Ok(bytes) => &bytes[..length],
            Err(_) => &[],
        }
    }

    pub fn array<const N: usize>(&mut self, at: u64) -> Result<[u8; N], Verdict> {
        let bytes = self.at_least(at, N)?;
        Ok(std::array::from_fn(|index| bytes[index]))
    }

    /// Reads a big-endian number of one to eight bytes.
    pub fn read_be(&mut self, at: u64, width: usize) -> Result<u64, Verdict> {
        Ok(big_endian(&self.at_least(at, width)?[..width]))
    }

    /// Reads a little-endian number of one to eight bytes.
    pub fn read_le(&mut self, at: u64, width: usize) -> Result<u64, Verdict> {
        Ok(self.read_be(at, width)?.swap_bytes() >> (64 - 8 * width))
    }

    /// Whether these bytes are at `at`.
    pub fn has(&mut self, at: u64, bytes: &[u8]) -> bool {
        self.at_most(at, bytes.len()) == bytes
    }

    /// `choices` pair a text with an extension. Returns the extension of the first text that occurs in the range.
    pub fn choose_extension(
        &mut self,
        at: u64,
        length: usize,
        choices: &[(&str, &'static str)],
    ) -> Option<&'static str> {
        let bytes = self.at_most(at, length);
        let (_, extension) = choices.iter().find(|(text, _)| memchr::memmem::find(bytes, text.as_bytes()).is_some())?;
        Some(extension)
    }

    /// Passes a range to `consume`, in parts of any size.
    pub fn for_each_part(&mut self, mut range: Range<u64>, mut consume: impl FnMut(&[u8])) -> Result<(), Verdict> {
        self.reach(range.end)?;
        while !range.is_empty() {
            let bytes = self.at_least(range.start, 1)?;
            let length = (range.end - range.start).min(bytes.len() as u64);
            consume(&bytes[..length as usize]);
            range.start += length;
        }
        Ok(())
    }

    pub fn crc32(&mut self, range: Range<u64>) -> Result<u64, Verdict> {
        let mut hasher = crc32fast::Hasher::new();
        self.for_each_part(range, |bytes| hasher.update(bytes))?;
        Ok(hasher.finalize().into())
    }

    /// Returns the first place from `at` on that has `needle`.
    pub fn find(&mut self, mut at: u64, needle: &[u8]) -> Result<u64, Verdict> {
        loop {
            let bytes = self.at_least(at, needle.len())?;
            match memchr::memmem::find(bytes, needle) {
                Some(index) => return Ok(at + index as u64),
                None => at += (bytes.len() + 1 - needle.len()) as u64,
            }
        }
    }
}
