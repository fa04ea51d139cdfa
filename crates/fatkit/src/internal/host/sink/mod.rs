//! Where files go when they are taken off a volume.

#[cfg(feature = "archives")]
pub(crate) mod archive;
pub(crate) mod folder;
pub(crate) mod names;
mod unfinished;

use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use fat_core::{ChainFault, Filesystem, Node, Storage, read_salvaging};
use fat_disk::Disk;

use crate::internal::{Clock, Hint};
use crate::{Notice, Result};

/// Takes entries. Paths are relative, and every part of them is a plain name.
///
/// An error ends the job. An [`Obstacle`] concerns only the one entry.
pub trait Sink {
    /// Makes a directory, whose parent is there.
    fn directory(&mut self, path: &Path, details: Details) -> Result<Option<Obstacle>>;
    /// Writes a file, whose parent is there.
    fn file(&mut self, path: &Path, details: Details, contents: &mut FileBytes) -> Result<Option<Obstacle>>;
    /// Completes the output.
    fn finish(&mut self) -> Result<()>;
}

/// Why one entry was not written.
#[derive(Debug)]
pub enum Obstacle {
    Exists(PathBuf),
    Failed(io::Error),
}

impl Obstacle {
    /// The problem with the entry that has this path on the volume.
    pub fn notice(&self, path: &str) -> Notice {
        match self {
            Self::Exists(host_path) => {
                let message = format!("{} exists already", host_path.display());
                Notice::problem("file-exists", path, message).with_hint(Hint::ReplaceFiles)
            }
            Self::Failed(cause) => Notice::problem("file-not-written", path, format!("cannot write it: {cause}")),
        }
    }
}

/// What the host keeps of an entry, beside its name and its contents.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Details {
    /// When it was last written.
    pub modified: Option<SystemTime>,
    /// When it was last read.
    pub accessed: Option<SystemTime>,
    /// Whether nobody is to write to it.
    pub is_read_only: bool,
}

impl From<&Node> for Details {
    fn from(node: &Node) -> Self {
        Self {
            modified: node.modified().and_then(Clock::instant_of),
            accessed: node.accessed().and_then(Clock::instant_of),
            is_read_only: node.is_read_only(),
        }
    }
}

/// The bytes of one file, as far as they can be had. Zeros stand for sectors that fail.
pub struct FileBytes<'a> {
    disk: &'a Disk,
    /// What comes before the ranges, and is yet to be read.
    header: &'a [u8],
    /// What is yet to be read, the last first.
    ranges: Vec<Range<u64>>,
    /// The bytes after those that were never written.
    zeros: u64,
    /// Why the result is not the whole file, if it is not.
    pub damage: Option<String>,
}

impl<'a> FileBytes<'a> {
    /// These ranges of the disk, and then so many zeros.
    pub fn new(disk: &'a Disk, mut ranges: Vec<Range<u64>>, zeros: u64) -> Self {
        ranges.reverse();
        Self { disk, header: &[], ranges, zeros, damage: None }
    }

    /// The same, after these bytes.
    pub fn after_header(self, header: &'a [u8]) -> Self {
        Self { header, ..self }
    }

    /// A file of the volume on `disk`.
    pub fn of(disk: &'a Disk, volume: &Filesystem, file: &Node) -> Self {
        let chain = volume.chain(file);
        let mut ranges = volume.byte_ranges(file, &chain);
        let mut reason = match chain.fault {
            None | Some(ChainFault::TooLong) => None,
            Some(fault) => Some(fault.to_string()),
        };
        let end = disk.size();
        if let Some(index) = ranges.iter().position(|range| range.end > end) {
            ranges.truncate(index + 1);
            ranges[index] = ranges[index].start.min(end)..end;
            reason = Some("the medium ends too early".into());
        }
        match reason {
            Some(reason) if file.size() > 0 => {
                let mut bytes = Self::new(disk, ranges, 0);
                bytes.damage = Some(format!("{reason}; {} of {} bytes were read", bytes.left(), file.size()));
                bytes
            }
            _ => Self::new(disk, ranges, file.size() - file.valid_size()),
        }
    }

    /// The bytes that are yet to be read.
    pub fn left(&self) -> u64 {
        self.header.len() as u64 + self.zeros + self.ranges.iter().map(|range| range.end - range.start).sum::<u64>()
    }

    /// The next range of the disk, of at most `limit` bytes.
    fn next_range(&mut self, limit: u64) -> Option<Range<u64>> {
        let Range { start, end } = self.ranges.pop()?;
        let middle = end.min(start + limit);
        if middle < end {
            self.ranges.push(middle..end);
        }
        Some(start..middle)
    }

    fn read_range(&mut self, offset: u64, buffer: &mut [u8]) {
        if !read_salvaging(self.disk, offset, buffer).is_empty() {
            self.damage.get_or_insert_with(|| "zeros stand for sectors that cannot be read".into());
        }
    }
}

impl Read for FileBytes<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.header.is_empty() {
            return self.header.read(buffer);
        }
        let Some(range) = self.next_range(buffer.len() as u64) else {
            let length = self.zeros.min(buffer.len() as u64) as usize;
            buffer[..length].fill(0);
            self.zeros -= length as u64;
            return Ok(length);
        };
        let length = (range.end - range.start) as usize;
        self.read_range(range.start, &mut buffer[..length]);
        Ok(length)
    }
}
