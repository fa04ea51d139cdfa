//! The undo file, version 1. docs/undo.md describes it; files of every released version must keep opening.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::ops::Range;

use crate::endian::read_le;
use crate::fill::is_zero;
use crate::frame::{read_frame, write_frame};

const MAGIC: &[u8; 8] = b"FATKUNDO";
const VERSION: u32 = 1;
/// The unit in which a write can have happened or not.
pub(super) const BLOCK: usize = 512;
pub(super) const MAX_RECORD: usize = 1 << 20;
/// No volume is larger, and sums of offsets below this cannot overflow.
const MAX_VOLUME_SIZE: u64 = 1 << 62;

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
    let mut payload = header.basis_hash.to_le_bytes().to_vec();
    for number in [header.start, header.old_size, header.new_size] {
        payload.extend(number.to_le_bytes());
    }
    for range in &header.basis {
        payload.extend(range.start.to_le_bytes());
        payload.extend(range.end.to_le_bytes());
    }
    write_frame(out, &payload)
}

/// Old bytes that are all zeros, as free clusters mostly are, are left out.
pub(super) fn write_record(out: &mut impl Write, record: &Record) -> io::Result<()> {
    let mut payload = record.offset.to_le_bytes().to_vec();
    payload.extend((record.old.len() as u32).to_le_bytes());
    for sum in &record.new_sums {
        payload.extend(sum.to_le_bytes());
    }
    if !is_zero(&record.old) {
        payload.extend(&record.old);
    }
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
        let mut input = BufReader::new(file);
        check_signature(&mut input)?;
        let frame = read_frame(&mut input)?.ok_or_else(damaged)?;
        Ok(Self { input, header: parse_header(&frame)?, records: 0 })
    }

    pub fn next_record(&mut self) -> io::Result<Option<Record>> {
        let frame = read_frame(&mut self.input)?.ok_or_else(damaged)?;
        // The last frame holds only the number of records, and nothing may follow it.
        if frame.len() == size_of::<u64>() {
            if read_le(&frame) != self.records || self.input.read(&mut [0])? > 0 {
                return Err(damaged());
            }
            return Ok(None);
        }
        let record = parse_record(&frame)?;
        if record.offset.checked_add(record.old.len() as u64).is_none_or(|end| end > self.header.new_size) {
            return Err(damaged());
        }
        self.records += 1;
        Ok(Some(record))
    }
}

fn check_signature(input: &mut impl Read) -> io::Result<()> {
    let mut signature = [0; MAGIC.len() + size_of_val(&VERSION)];
    if input.read_exact(&mut signature).is_err() || !signature.starts_with(MAGIC) {
        return Err(invalid("it is no undo file"));
    }
    let version = read_le(&signature[MAGIC.len()..]);
    if version != VERSION.into() {
        return Err(invalid(format!("the undo file has version {version}, and this release reads version {VERSION}")));
    }
    Ok(())
}

fn parse_header(mut payload: &[u8]) -> io::Result<Header> {
    let basis_hash = u128::from_le_bytes(take(&mut payload)?);
    let start = u64::from_le_bytes(take(&mut payload)?);
    let old_size = u64::from_le_bytes(take(&mut payload)?);
    let new_size = u64::from_le_bytes(take(&mut payload)?);
    let bounds: Vec<u64> = payload.chunks_exact(size_of::<u64>()).map(read_le).collect();
    // Ranges that ascend limit the work to the size of the volume.
    let is_basis_valid = bounds.is_sorted() && bounds.last().is_none_or(|end| *end <= new_size);
    if !is_basis_valid || new_size < old_size || new_size > MAX_VOLUME_SIZE {
        return Err(damaged());
    }
    let (pairs, _) = bounds.as_chunks();
    let basis = pairs.iter().map(|&[start, end]| start..end).collect();
    Ok(Header { start, old_size, new_size, basis, basis_hash })
}

fn parse_record(mut payload: &[u8]) -> io::Result<Record> {
    let offset = u64::from_le_bytes(take(&mut payload)?);
    let length = u32::from_le_bytes(take(&mut payload)?) as usize;
    if length > MAX_RECORD {
        return Err(damaged());
    }
    let mut new_sums = Vec::new();
    for _ in 0..length.div_ceil(BLOCK) {
        new_sums.push(u32::from_le_bytes(take(&mut payload)?));
    }
    let old = if payload.is_empty() { vec![0; length] } else { payload.to_vec() };
    if old.len() != length {
        return Err(damaged());
    }
    Ok(Record { offset, old, new_sums })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An undo file for a volume of 4,096 bytes, with one record of 600 bytes.
    fn file_bytes(offset: u64, old_byte: u8, stated_records: u64) -> Vec<u8> {
        let header = Header { start: 0, old_size: 4096, new_size: 4096, basis: vec![0..8, 16..24], basis_hash: 5 };
        let mut bytes = Vec::new();
        write_header(&mut bytes, &header).unwrap();
        write_record(&mut bytes, &Record { offset, old: vec![old_byte; 600], new_sums: vec![1, 2] }).unwrap();
        write_end(&mut bytes, stated_records).unwrap();
        bytes
    }

    fn read_old_bytes(bytes: &[u8]) -> io::Result<Vec<u8>> {
        let mut file = tempfile::tempfile()?;
        file.write_all(bytes)?;
        let mut reader = Reader::new(&file)?;
        let mut old = Vec::new();
        while let Some(record) = reader.next_record()? {
            old.extend(record.old);
        }
        Ok(old)
    }

    #[test]
    fn old_zeros_take_no_room_and_read_back() {
        assert_eq!(file_bytes(0, 0, 1).len() + 600, file_bytes(0, 9, 1).len());
        assert_eq!(read_old_bytes(&file_bytes(0, 0, 1)).unwrap(), [0; 600]);
        assert_eq!(read_old_bytes(&file_bytes(3496, 9, 1)).unwrap(), [9; 600]);
    }

    #[test]
    fn a_record_beyond_the_volume_a_wrong_count_and_trailing_bytes_are_damage() {
        let with_trailer = [file_bytes(0, 9, 1), vec![0]].concat();
        for bytes in [file_bytes(3497, 9, 1), file_bytes(u64::MAX, 9, 1), file_bytes(0, 9, 2), with_trailer] {
            assert_eq!(read_old_bytes(&bytes).unwrap_err().kind(), io::ErrorKind::InvalidData);
        }
    }
}
