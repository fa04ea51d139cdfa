//! The bytes of one file, as far as they can be had; and `fatdump cat`.

use std::io::{self, Read};
use std::ops::Range;

use anyhow::Result;
use fat_cli::refusal;
use fat_core::{ChainFault, Entry, Storage};
use serde_json::json;

use crate::session::{Session, shown};

/// With `--json` the whole file is held in memory, three times over.
const MAX_JSON_BYTES: u64 = 64 << 20;

/// Reads a file. Zeros stand for sectors that fail.
pub struct Contents<'a> {
    session: &'a Session<'a>,
    /// What is yet to be read, the last first.
    ranges: Vec<Range<u64>>,
    /// Why the result is not the whole file, if it is not.
    pub damage: Option<String>,
}

impl<'a> Contents<'a> {
    pub fn new(session: &'a Session<'a>, entry: &Entry) -> Self {
        let (chain, end) = (session.volume.chain(entry), session.disk.size());
        let mut ranges = session.volume.byte_ranges(entry, &chain);
        let beyond = ranges.iter().position(|range| range.end > end);
        if let Some(index) = beyond {
            ranges.truncate(index + 1);
            ranges[index] = ranges[index].start.min(end)..end;
        }
        ranges.reverse();
        let mut it = Self { session, ranges, damage: None };
        let reason = beyond
            .map(|_| "the medium ends too early".to_owned())
            .or(chain.fault.filter(|it| *it != ChainFault::TooLong).map(|it| it.to_string()));
        it.damage = reason
            .filter(|_| entry.size() > 0)
            .map(|reason| format!("{reason}; {} of {} bytes were read", it.len(), entry.size()));
        it
    }

    /// The bytes that are yet to be read.
    pub fn len(&self) -> u64 {
        self.ranges.iter().map(|range| range.end - range.start).sum()
    }

    /// The next stretch of the volume, of at most `limit` bytes.
    pub fn next_range(&mut self, limit: u64) -> Option<Range<u64>> {
        let Range { start, end } = self.ranges.pop()?;
        let middle = end.min(start + limit);
        self.ranges.extend((middle < end).then_some(middle..end));
        Some(start..middle)
    }

    pub fn read_range(&mut self, offset: u64, buffer: &mut [u8]) {
        let disk = self.session.disk;
        if disk.read_at(offset, buffer).is_err() {
            for (at, block) in (offset..).step_by(512).zip(buffer.chunks_mut(512)) {
                if disk.read_at(at, block).is_err() {
                    block.fill(0);
                    self.damage.get_or_insert_with(|| "zeros stand for sectors that cannot be read".into());
                }
            }
        }
    }
}

impl Read for Contents<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(range) = self.next_range(buffer.len() as u64) else { return Ok(0) };
        let length = (range.end - range.start) as usize;
        self.read_range(range.start, &mut buffer[..length]);
        Ok(length)
    }
}

pub fn cat(session: &Session, path: &str, deleted: bool) -> Result<()> {
    let ((path, entry), console) = (session.volume.find(path, deleted)?, session.console);
    let mut contents = Contents::new(session, &entry);
    if entry.is_directory() {
        return Err(refusal(format!("{} is a directory", shown(&path)), "fatdump ls"));
    } else if console.args().json && contents.len() > MAX_JSON_BYTES {
        return Err(refusal(format!("{path} has more than the 64 MiB that --json gives"), "leaving out --json"));
    }
    let (mut buffer, mut hex) = (vec![0; 1 << 18], String::new());
    while let length @ 1.. = contents.read(&mut buffer)?
        && !console.is_closed()
    {
        if console.args().json {
            hex += &crate::fields::hex(&buffer[..length], "")
        } else {
            console.write(&buffer[..length])
        }
    }
    contents.damage.iter().for_each(|damage| console.problem(&path, damage));
    console.json(json!({"target": session.name, "entry": session.entry_json(&path, &entry), "hex": hex}));
    Ok(())
}
