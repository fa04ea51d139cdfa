//! Extracts to stdout, as a tar file.

use std::io::{self, Read, Write};
use std::path::Path;
use std::time::UNIX_EPOCH;

use anyhow::Result;
use fat_cli::{Console, refusal};
use tar::{Builder, EntryType, Header};

use super::{Details, FileBytes, Sink};

struct Stdout<'a>(&'a Console);

impl Write for Stdout<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A tar file on stdout.
pub struct Archive<'a>(Builder<Stdout<'a>>);

impl<'a> Archive<'a> {
    /// Refuses a terminal.
    pub fn new(console: &'a Console) -> Result<Self> {
        if console.width().is_some() {
            return Err(refusal("a tar file is not for a terminal", "> FILE.tar"));
        }
        Ok(Self(Builder::new(Stdout(console))))
    }

    fn append(
        &mut self,
        path: &Path,
        details: Details,
        size: Option<u64>,
        contents: impl Read,
    ) -> Result<Result<(), String>> {
        let mut header = Header::new_gnu();
        let modified = details.modified.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        header.set_entry_type(if size.is_none() { EntryType::Directory } else { EntryType::Regular });
        header.set_mode(size.map_or(0o755, |_| if details.is_read_only { 0o444 } else { 0o644 }));
        header.set_mtime(modified.map_or(0, |duration| duration.as_secs()));
        header.set_uid(0);
        header.set_gid(0);
        header.set_size(size.unwrap_or(0));
        Ok(Ok(self.0.append_data(&mut header, path, contents)?))
    }
}

impl Sink for Archive<'_> {
    fn directory(&mut self, path: &Path, details: Details) -> Result<Result<(), String>> {
        self.append(&path.join(""), details, None, io::empty())
    }

    fn file(&mut self, path: &Path, details: Details, contents: &mut FileBytes) -> Result<Result<(), String>> {
        self.append(path, details, Some(contents.left()), io::BufReader::with_capacity(1 << 16, contents))
    }

    fn finish(&mut self) -> Result<()> {
        Ok(self.0.finish()?)
    }
}
