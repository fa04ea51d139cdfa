//! The undo file, version 1. docs/undo.md describes it; files of every released version must keep opening.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::ops::Range;

use crate::frame::{read_frame, write_frame};

const MAGIC: &[u8; 8] = b"FATKUNDO";
const VERSION: u32 = 1;
/// The unit in which a write can have happened or not.
pub(super) const BLOCK: usize = 512;
pub(super) const MAX_RECORD: u32 = 1 << 20;

pub(super) struct Header {
    /// Where the volume starts on its disk.
    pub start: u64,
    pub old_size: u64,
    pub new_size: u64,
    /// The ranges that identify the volume and its state.
    pub basis: Vec<Range<u64>>,
    /// Their hash, with zeros for all that the repair writes.
    pub basis_hash: u128,
}

/// One write of the repair.
pub(super) struct Record {
    pub offset: u64,
    /// What was there before the repair.
    pub old: Vec<u8>,
    /// The CRC-32 of each block that this write puts there.
    pub new_sums: Vec<u32>,
}

pub(super) fn write_header(out: &mut impl Write, header: &Header) -> io::Result<()> {
    out.write_all(MAGIC)?;
    out.write_all(&VERSION.to_le_bytes())?;
    let numbers = [header.start, header.old_size, header.new_size]
        .into_iter()
        .chain(header.basis.iter().flat_map(|range| [range.start, range.end]));
    write_frame(
        out,
        &header.basis_hash.to_le_bytes().into_iter().chain(numbers.flat_map(u64::to_le_bytes)).collect::<Vec<u8>>(),
    )
}

/// Old bytes that are all zeros, as free clusters mostly are, are left out.
pub(super) fn write_record(out: &mut impl Write, record: &Record) -> io::Result<()> {
    let mut payload = [&record.offset.to_le_bytes()[..], &(record.old.len() as u32).to_le_bytes()].concat();
    payload.extend(record.new_sums.iter().flat_map(|sum| sum.to_le_bytes()));
    payload.extend(if record.old.iter().all(|&byte| byte == 0) { &[][..] } else { &record.old });
    write_frame(out, &payload)
}

pub(super) fn write_end(out: &mut impl Write, records: u64) -> io::Result<()> {
    write_frame(out, &records.to_le_bytes())
}

fn invalid(problem: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, problem.into())
}

fn damaged() -> io::Error {
    invalid("the undo file is damaged or incomplete")
}

fn take<const N: usize>(bytes: &mut &[u8]) -> io::Result<[u8; N]> {
    let (head, rest) = bytes.split_first_chunk().ok_or_else(damaged)?;
    *bytes = rest;
    Ok(*head)
}

/// Reads an undo file from its start, and checks each part as it goes.
pub(super) struct Reader<'a> {
    input: BufReader<&'a File>,
    pub header: Header,
    records: u64,
}

impl<'a> Reader<'a> {
    pub fn new(mut file: &'a File) -> io::Result<Self> {
        file.rewind()?;
        let (mut input, mut opening) = (BufReader::new(file), [0; 12]);
        if input.read_exact(&mut opening).is_err() || !opening.starts_with(MAGIC) {
            return Err(invalid("it is no undo file"));
        }
        let version = u32::from_le_bytes(take(&mut &opening[MAGIC.len()..])?);
        if version != VERSION {
            return Err(invalid(format!(
                "the undo file has version {version}, and this release reads version {VERSION}"
            )));
        }
        let frame = read_frame(&mut input)?.ok_or_else(damaged)?;
        let bytes = &mut frame.as_slice();
        let basis_hash = u128::from_le_bytes(take(bytes)?);
        let numbers: Vec<u64> = bytes.as_chunks().0.iter().map(|bytes| u64::from_le_bytes(*bytes)).collect();
        let (&[start, old_size, new_size], ranges) = numbers.split_first_chunk().ok_or_else(damaged)?;
        // Ascending ranges bound the work by the size of the volume.
        if !ranges.is_sorted()
            || ranges.last().is_some_and(|end| *end > new_size)
            || new_size < old_size
            || new_size > 1 << 62
        {
            return Err(damaged());
        }
        let basis = ranges.as_chunks().0.iter().map(|&[start, end]| start..end).collect();
        Ok(Self { input, header: Header { start, old_size, new_size, basis, basis_hash }, records: 0 })
    }

    pub fn next_record(&mut self) -> io::Result<Option<Record>> {
        let frame = read_frame(&mut self.input)?.ok_or_else(damaged)?;
        let bytes = &mut frame.as_slice();
        let offset = u64::from_le_bytes(take(bytes)?);
        if bytes.is_empty() {
            return if offset == self.records && self.input.read(&mut [0])? == 0 { Ok(None) } else { Err(damaged()) };
        }
        let length =
            Some(u32::from_le_bytes(take(bytes)?)).filter(|number| *number <= MAX_RECORD).ok_or_else(damaged)? as usize;
        let new_sums =
            (0..length.div_ceil(BLOCK)).map(|_| take(bytes).map(u32::from_le_bytes)).collect::<io::Result<_>>()?;
        let old = if bytes.is_empty() { vec![0; length] } else { bytes.to_vec() };
        self.records += 1;
        let is_valid =
            old.len() == length && offset.checked_add(length as u64).is_some_and(|end| end <= self.header.new_size);
        if is_valid { Ok(Some(Record { offset, old, new_sums })) } else { Err(damaged()) }
    }
}
