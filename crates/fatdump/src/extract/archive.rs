//! Extracts to stdout, as a tar file.

use std::io::{self, Read, Write};
use std::path::Path;
use std::time::UNIX_EPOCH;

use anyhow::Result;
use fat_cli::{Clock, Console, refusal};
use fat_core::Entry;
use tar::{Builder, EntryType, Header};

use super::Sink;
use crate::contents::Contents;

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

pub(super) struct Archive<'a>(Builder<Stdout<'a>>);

impl<'a> Archive<'a> {
    pub fn new(console: &'a Console) -> Result<Self> {
        if console.width().is_some() {
            return Err(refusal("a tar file is not for a terminal", "> FILE.tar"));
        }
        Ok(Self(Builder::new(Stdout(console))))
    }

    fn append(&mut self, path: &Path, entry: &Entry, size: u64, contents: impl Read) -> Result<Result<(), String>> {
        let mut header = Header::new_gnu();
        let modified = entry.modified().and_then(Clock::instant).and_then(|it| it.duration_since(UNIX_EPOCH).ok());
        header.set_entry_type(if entry.is_directory() { EntryType::Directory } else { EntryType::Regular });
        header.set_mode(if entry.is_directory() {
            0o755
        } else if entry.is_read_only() {
            0o444
        } else {
            0o644
        });
        header.set_mtime(modified.map_or(0, |it| it.as_secs()));
        header.set_uid(0);
        header.set_gid(0);
        header.set_size(size);
        Ok(Ok(self.0.append_data(&mut header, path, contents)?))
    }
}

impl Sink for Archive<'_> {
    fn directory(&mut self, path: &Path, entry: &Entry) -> Result<Result<(), String>> {
        self.append(&path.join(""), entry, 0, io::empty())
    }

    fn file(&mut self, path: &Path, entry: &Entry, contents: &mut Contents) -> Result<Result<(), String>> {
        self.append(path, entry, contents.len(), io::BufReader::with_capacity(1 << 16, contents))
    }

    fn finish(&mut self) -> Result<()> {
        Ok(self.0.finish()?)
    }
}
