//! Extracts into a tar file.

use std::io::{self, Read, Write};
use std::path::Path;
use std::time::UNIX_EPOCH;

use tar::{Builder, EntryType, Header};

use super::{Details, FileBytes, Obstacle, Sink};
use crate::Result;

/// A tar file that is being written.
pub struct Archive<W: Write>(Builder<W>);

impl<W: Write> Archive<W> {
    pub fn new(output: W) -> Self {
        Self(Builder::new(output))
    }

    fn append(&mut self, mut header: Header, path: &Path, details: Details, contents: impl Read) -> Result<()> {
        let modified = details.modified.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        header.set_mtime(modified.map_or(0, |duration| duration.as_secs()));
        header.set_uid(0);
        header.set_gid(0);
        Ok(self.0.append_data(&mut header, path, contents)?)
    }
}

impl<W: Write> Sink for Archive<W> {
    fn directory(&mut self, path: &Path, details: Details) -> Result<Option<Obstacle>> {
        let mut header = Header::new_gnu();
        header.set_entry_type(EntryType::Directory);
        header.set_mode(0o755);
        header.set_size(0);
        self.append(header, &path.join(""), details, io::empty())?;
        Ok(None)
    }

    fn file(&mut self, path: &Path, details: Details, contents: &mut FileBytes) -> Result<Option<Obstacle>> {
        let mut header = Header::new_gnu();
        header.set_entry_type(EntryType::Regular);
        header.set_mode(if details.is_read_only { 0o444 } else { 0o644 });
        header.set_size(contents.left());
        self.append(header, path, details, io::BufReader::with_capacity(1 << 16, contents))?;
        Ok(None)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(self.0.finish()?)
    }
}
