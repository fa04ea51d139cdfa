//! Temporary files for what cannot be read twice, or not in one piece. Sizes are needed before the first write.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;
use std::sync::Arc;

use fat_core::human_size;
use fat_disk::FileAt;

fn too_large(limit: u64) -> io::Error {
    io::Error::new(
        io::ErrorKind::FileTooLarge,
        format!("it holds more than the {} that there is room for", human_size(limit)),
    )
}

/// All that a pipe has, or stdin for `-`, and its size.
pub(super) fn drain(path: &Path, limit: u64) -> io::Result<(File, u64)> {
    let input: Box<dyn Read> =
        if path.as_os_str() == "-" { Box::new(io::stdin().lock()) } else { Box::new(File::open(path)?) };
    let mut file = tempfile::tempfile()?;
    let size = io::copy(&mut input.take(limit.saturating_add(1)), &mut file)?;
    file.rewind()?;
    if size > limit { Err(too_large(limit)) } else { Ok((file, size)) }
}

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
        let file = self.file.take().map_or_else(|| tempfile::tempfile().map(Arc::new), Ok)?;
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
