//! A temporary file for the members of an archive that cannot be read in place.

use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;

use fat_disk::FileAt;

use crate::internal::host::source::pipe::too_large;

/// The members of an archive, one after the other. Zeros stay holes.
pub(super) struct Spool {
    file: Option<Arc<File>>,
    end: u64,
    limit: u64,
    buffer: Vec<u8>,
}

impl Spool {
    pub fn new(limit: u64) -> Self {
        Self { file: None, end: 0, limit: limit.min(1 << 50), buffer: vec![0; 256 << 10] }
    }

    /// Room for `size` bytes, which read as zeros. A size that cannot fit is refused before any is unpacked.
    pub fn reserve(&mut self, size: u64) -> io::Result<(Arc<File>, u64)> {
        let start = self.end;
        self.end = start.checked_add(size).filter(|value| *value <= self.limit).ok_or_else(|| too_large(self.limit))?;
        let file = match self.file.take() {
            Some(file) => file,
            None => Arc::new(tempfile::tempfile()?),
        };
        file.set_len(self.end)?;
        Ok((self.file.insert(file).clone(), start))
    }

    /// Takes exactly `length` bytes from `input`.
    pub fn fill(
        &mut self,
        (file, start): &(Arc<File>, u64),
        offset: u64,
        length: u64,
        input: &mut dyn Read,
    ) -> io::Result<()> {
        let piece = self.buffer.len();
        for done in (0..length).step_by(piece) {
            let buffer = &mut self.buffer[..(length - done).min(piece as u64) as usize];
            input.read_exact(buffer)?;
            if buffer.iter().any(|byte| *byte != 0) {
                file.write_all_at(buffer, start + offset + done)?;
            }
        }
        Ok(())
    }
}
