//! The resize journal, version 1. docs/resizing.md describes it; files of every released version must keep opening.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;

use fat_core::Marker;

use crate::endian::read_le;
use crate::frame::{read_frame, write_frame};

/// The magic, and then the version.
const SIGNATURE: &[u8; 12] = b"FATKRSZJ\x01\0\0\0";
pub(super) const SECTOR: usize = 512;
/// No copy is longer, and longer writes are split.
pub(super) const MAX_PIECE: usize = 1 << 20;

// The fields of the header. Three sectors follow them.
const START: Range<usize> = 0..8;
const OLD_SIZE: Range<usize> = 8..16;
const NEW_SIZE: Range<usize> = 16..24;

// The fields of a step, after its tag.
const OFFSET: Range<usize> = 1..9;
const LENGTH: Range<usize> = 9..17;

/// The first byte of each frame after the header.
mod tag {
    pub const COPY: u8 = 1;
    pub const WRITE: u8 = 2;
    pub const ZERO: u8 = 3;
    pub const FLUSH: u8 = 4;
    pub const STAGE: u8 = 5;
    pub const END: u8 = 6;
}

pub(super) struct Header {
    /// Where the volume starts on its disk.
    pub start: u64,
    /// The size of the whole disk before the resize.
    pub old_size: u64,
    pub new_size: u64,
    pub marker: Marker,
    /// The first sector of the volume before the resize.
    pub old_sector: [u8; SECTOR],
    pub new_sector: [u8; SECTOR],
}

/// One step of a resize. All offsets count from the start of the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step<'a> {
    Copy {
        from: u64,
        to: u64,
        length: u64,
    },
    Write {
        offset: u64,
        bytes: &'a [u8],
    },
    Zero {
        offset: u64,
        length: u64,
    },
    Flush,
    /// The steps before this one must never be repeated once a later one has begun.
    EndOfStage,
}

impl<'a> Step<'a> {
    /// The number of bytes that it writes.
    pub fn length(self) -> u64 {
        match self {
            Self::Copy { length, .. } | Self::Zero { length, .. } => length,
            Self::Write { bytes, .. } => bytes.len() as u64,
            Self::Flush | Self::EndOfStage => 0,
        }
    }

    /// Returns `None` if the frame is no step, or if the step would reach beyond `disk_size`.
    fn parse(frame: &'a [u8], disk_size: u64) -> Option<Self> {
        let offset = frame.get(OFFSET).map_or(0, read_le);
        let length = frame.get(LENGTH).map_or(0, read_le);
        let rest = frame.get(LENGTH.end..).unwrap_or_default();
        let is_inside = |start: u64| start.checked_add(length).is_some_and(|end| end <= disk_size);
        if !is_inside(offset) {
            return None;
        }
        match *frame.first()? {
            tag::COPY => {
                let from = u64::from_le_bytes(rest.try_into().ok()?);
                (length <= MAX_PIECE as u64 && is_inside(from)).then_some(Self::Copy { from, to: offset, length })
            }
            tag::WRITE if rest.len() as u64 == length => Some(Self::Write { offset, bytes: rest }),
            tag::ZERO => Some(Self::Zero { offset, length }),
            tag::FLUSH => Some(Self::Flush),
            tag::STAGE => Some(Self::EndOfStage),
            _ => None,
        }
    }
}

pub(super) struct Writer<'a> {
    out: BufWriter<&'a File>,
    steps: u64,
}

impl<'a> Writer<'a> {
    pub fn new(file: &'a File, header: &Header) -> io::Result<Self> {
        let mut payload = [header.start, header.old_size, header.new_size].map(u64::to_le_bytes).concat();
        payload.extend(header.marker.sector());
        payload.extend(header.old_sector);
        payload.extend(header.new_sector);
        let mut out = BufWriter::new(file);
        out.write_all(SIGNATURE)?;
        write_frame(&mut out, &payload)?;
        Ok(Self { out, steps: 0 })
    }

    pub fn add(&mut self, step: Step) -> io::Result<()> {
        self.steps += 1;
        match step {
            Step::Copy { from, to, length } => self.write(tag::COPY, &[to, length, from], &[]),
            Step::Write { offset, bytes } => self.write(tag::WRITE, &[offset, bytes.len() as u64], bytes),
            Step::Zero { offset, length } => self.write(tag::ZERO, &[offset, length], &[]),
            Step::Flush => self.write(tag::FLUSH, &[], &[]),
            Step::EndOfStage => self.write(tag::STAGE, &[], &[]),
        }
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.write(tag::END, &[self.steps], &[])?;
        self.out.flush()
    }

    fn write(&mut self, tag: u8, numbers: &[u64], bytes: &[u8]) -> io::Result<()> {
        let mut payload = vec![tag];
        for number in numbers {
            payload.extend(number.to_le_bytes());
        }
        payload.extend(bytes);
        write_frame(&mut self.out, &payload)
    }
}

/// Reads a journal from its start. Damage gives an error of the kind `InvalidData`.
pub(super) struct Reader<'a> {
    input: BufReader<&'a File>,
    pub header: Header,
}

impl<'a> Reader<'a> {
    pub fn new(mut file: &'a File) -> io::Result<Self> {
        file.rewind()?;
        let mut input = BufReader::new(file);
        let mut signature = Vec::new();
        input.by_ref().take(SIGNATURE.len() as u64).read_to_end(&mut signature)?;
        if signature != SIGNATURE {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let frame = read_frame(&mut input)?.ok_or(io::ErrorKind::InvalidData)?;
        let header = parse_header(&frame).ok_or(io::ErrorKind::InvalidData)?;
        Ok(Self { input, header })
    }

    /// Calls `visit` with each step, once that is known to lie on the disk. Returns where the last frame ends.
    pub fn for_each_step(&mut self, mut visit: impl FnMut(Step) -> io::Result<()>) -> io::Result<u64> {
        let disk_size = self.header.old_size.max(self.header.new_size);
        let mut steps = 0;
        loop {
            let frame = read_frame(&mut self.input)?.ok_or(io::ErrorKind::InvalidData)?;
            if frame.first() == Some(&tag::END) && frame.get(OFFSET).map_or(0, read_le) == steps {
                return self.input.stream_position();
            }
            visit(Step::parse(&frame, disk_size).ok_or(io::ErrorKind::InvalidData)?)?;
            steps += 1;
        }
    }
}

fn parse_header(frame: &[u8]) -> Option<Header> {
    let ([marker, old_sector, new_sector], []) = frame.get(NEW_SIZE.end..)?.as_chunks::<SECTOR>() else { return None };
    Some(Header {
        start: read_le(&frame[START]),
        old_size: read_le(&frame[OLD_SIZE]),
        new_size: read_le(&frame[NEW_SIZE]),
        marker: Marker::read(&marker.to_vec())?,
        old_sector: *old_sector,
        new_sector: *new_sector,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(tag: u8, numbers: &[u64], bytes: &[u8]) -> Vec<u8> {
        let mut frame = vec![tag];
        frame.extend(numbers.iter().flat_map(|number| number.to_le_bytes()));
        frame.extend(bytes);
        frame
    }

    #[test]
    fn a_step_may_reach_the_end_of_the_disk() {
        let copy = Step::Copy { from: 900, to: 800, length: 100 };
        assert_eq!(Step::parse(&frame(tag::COPY, &[800, 100, 900], &[]), 1000), Some(copy));
        let write = Step::Write { offset: 998, bytes: b"ab" };
        assert_eq!(Step::parse(&frame(tag::WRITE, &[998, 2], b"ab"), 1000), Some(write));
    }

    #[test]
    fn a_step_beyond_the_disk_or_of_the_wrong_length_is_refused() {
        for wrong in [
            frame(tag::COPY, &[800, 100, 901], &[]),
            frame(tag::COPY, &[800, 100], &[]),
            frame(tag::WRITE, &[999, 2], b"ab"),
            frame(tag::WRITE, &[0, 3], b"ab"),
            frame(tag::ZERO, &[u64::MAX, 2], &[]),
            frame(7, &[], &[]),
            Vec::new(),
        ] {
            assert_eq!(Step::parse(&wrong, 1000), None, "{wrong:?}");
        }
    }
}
