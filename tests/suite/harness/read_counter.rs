//! Counts the bytes that are read from an image.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fat_core::Storage;

pub struct ReadCounter<'a> {
    image: &'a Vec<u8>,
    bytes_read: AtomicU64,
}

impl<'a> ReadCounter<'a> {
    pub fn new(image: &'a Vec<u8>) -> Self {
        Self { image, bytes_read: AtomicU64::new(0) }
    }

    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Relaxed)
    }
}

impl Storage for ReadCounter<'_> {
    fn size(&self) -> u64 {
        self.image.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> std::io::Result<()> {
        self.bytes_read.fetch_add(buffer.len() as u64, Relaxed);
        self.image.read_at(offset, buffer)
    }
}
