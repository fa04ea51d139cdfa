//! The standard output as the place that a tar file goes to.

use std::io::{self, Write};

use anyhow::Result;

use crate::{Console, refusal};

/// Writes to the standard output. A closed pipe is no error here: the console reports it.
pub struct TarOutput<'a>(&'a Console);

impl<'a> TarOutput<'a> {
    /// Refuses a terminal.
    pub fn new(console: &'a Console) -> Result<Self> {
        if console.width().is_some() {
            return Err(refusal("a tar file is not for a terminal", "> FILE.tar"));
        }
        Ok(Self(console))
    }
}

impl Write for TarOutput<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
