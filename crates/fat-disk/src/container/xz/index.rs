//! The parts of an xz stream around its blocks: the header, the index and the footer.

use std::io;
use std::ops::Range;

use fat_core::Storage;

use crate::Disk;
use crate::container::failure::{corrupt, unsupported};
use crate::contents::signatures::XZ;
use crate::endian::read_le;

/// The length of a stream's header, and of its footer.
pub const HEADER_BYTES: usize = 12;
/// The blocks and the index are padded to this.
const ALIGNMENT: u64 = 4;
const INDEX_INDICATOR: u8 = 0;

// The fields of the footer (section 2.1.2).
const FOOTER_CHECKSUM: Range<usize> = 0..4;
const BACKWARD_SIZE: Range<usize> = 4..8;
const FLAGS: Range<usize> = 8..10;
const FOOTER_MAGIC: &[u8] = b"YZ";

const MAX_BLOCKS: usize = 1 << 19;
/// A number has seven bits in each byte, and the highest bit says that another byte follows (section 1.2).
const MAX_NUMBER_BYTES: usize = 9;
const MORE_FOLLOWS: u8 = 0x80;
const MAX_INDEX_BYTES: u64 = (2 * MAX_NUMBER_BYTES * MAX_BLOCKS) as u64;

/// The flags of a stream, which name its checksum (section 2.1.1.2).
pub type StreamFlags = [u8; 2];
pub const UNCHECKED: StreamFlags = [0, 0];
pub const CRC_64: StreamFlags = [0, 4];

/// One record of an index (section 4.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record {
    pub unpadded_size: u64,
    pub uncompressed_size: u64,
}

impl Record {
    pub fn padded_size(self) -> u64 {
        self.unpadded_size.next_multiple_of(ALIGNMENT)
    }
}

/// A block, as the index of its stream describes it.
#[derive(Clone, Copy)]
pub struct StoredBlock {
    pub record: Record,
    pub flags: StreamFlags,
    pub offset: u64,
}

/// Returns the blocks of all streams in their order. The streams are read from the last to the first.
pub fn read_blocks(file: &Disk) -> io::Result<Vec<StoredBlock>> {
    let mut blocks = Vec::new();
    let mut end = file.size();
    while end > 0 {
        end = read_stream(file, skip_padding(file, end)?, &mut blocks)?;
    }
    blocks.reverse();
    Ok(blocks)
}

/// Adds the blocks of the stream that ends at `end`, the last one first. Returns where the stream starts.
fn read_stream(file: &Disk, end: u64, blocks: &mut Vec<StoredBlock>) -> io::Result<u64> {
    let too_many = || unsupported(&format!("it has more than {MAX_BLOCKS} blocks"));
    let wrong_index = || corrupt("its index is wrong");

    let footer_offset = end.checked_sub(HEADER_BYTES as u64).ok_or(io::ErrorKind::UnexpectedEof)?;
    let footer = file.read_bytes(footer_offset, HEADER_BYTES as u64)?;
    let checksum = crc32fast::hash(&footer[BACKWARD_SIZE.start..FLAGS.end]);
    if !footer.ends_with(FOOTER_MAGIC) || u64::from(checksum) != read_le(&footer[FOOTER_CHECKSUM]) {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let flags = [footer[FLAGS.start], footer[FLAGS.start + 1]];
    let index_length = index_length(&footer);
    let mut offset = footer_offset.checked_sub(index_length).ok_or_else(wrong_index)?;
    if index_length > MAX_INDEX_BYTES {
        return Err(too_many());
    }
    let records = parse_index(&file.read_bytes(offset, index_length)?).ok_or_else(wrong_index)?;
    for record in records.into_iter().rev() {
        offset = offset.checked_sub(record.padded_size()).ok_or_else(wrong_index)?;
        blocks.push(StoredBlock { record, flags, offset });
        if blocks.len() > MAX_BLOCKS {
            return Err(too_many());
        }
    }
    match offset.checked_sub(HEADER_BYTES as u64) {
        Some(start) if file.has_signature(start, &header(flags)) => Ok(start),
        _ => Err(wrong_index()),
    }
}

/// Returns where the last stream before `end` ends. Zeros may follow a stream (section 2.2).
fn skip_padding(file: &Disk, mut end: u64) -> io::Result<u64> {
    const BYTES_PER_READ: u64 = 4096;
    loop {
        let length = end.min(BYTES_PER_READ);
        let tail = file.read_bytes(end - length, length)?;
        let zeros = tail.iter().rev().take_while(|byte| **byte == 0).count();
        end -= zeros as u64;
        if zeros < tail.len() || end == 0 {
            return Ok(end);
        }
    }
}

fn index_length(footer: &[u8]) -> u64 {
    (read_le(&footer[BACKWARD_SIZE]) + 1) * ALIGNMENT
}

/// Returns the bytes of the blocks and the records of a stream that the encoder has just made.
pub fn split_stream(stream: &[u8]) -> Option<(&[u8], Vec<Record>)> {
    let (body, footer) = stream.get(HEADER_BYTES..)?.split_last_chunk::<HEADER_BYTES>()?;
    let (blocks, index) = body.split_at(body.len().checked_sub(index_length(footer) as usize)?);
    Some((blocks, parse_index(index)?))
}

fn parse_index(index: &[u8]) -> Option<Vec<Record>> {
    let (body, checksum) = index.split_last_chunk()?;
    if crc32fast::hash(body) != u32::from_le_bytes(*checksum) {
        return None;
    }
    let mut rest = body.strip_prefix(&[INDEX_INDICATOR])?;
    let mut records = Vec::new();
    for _ in 0..take_number(&mut rest)? {
        let unpadded_size = take_number(&mut rest)?;
        let uncompressed_size = take_number(&mut rest)?;
        records.push(Record { unpadded_size, uncompressed_size });
    }
    Some(records)
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let length = bytes.iter().take(MAX_NUMBER_BYTES).position(|byte| byte & MORE_FOLLOWS == 0)? + 1;
    let digits = bytes.split_off(..length)?;
    Some(digits.iter().rev().fold(0, |value, byte| value << 7 | u64::from(byte & !MORE_FOLLOWS)))
}

fn push_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= MORE_FOLLOWS.into() {
        bytes.push(number as u8 | MORE_FOLLOWS);
        number >>= 7;
    }
    bytes.push(number as u8);
}

pub fn header(flags: StreamFlags) -> Vec<u8> {
    [XZ, &flags, &crc32fast::hash(&flags).to_le_bytes()].concat()
}

pub fn index_and_footer(records: &[Record], flags: StreamFlags) -> Vec<u8> {
    let mut index = vec![INDEX_INDICATOR];
    push_number(&mut index, records.len() as u64);
    for record in records {
        push_number(&mut index, record.unpadded_size);
        push_number(&mut index, record.uncompressed_size);
    }
    index.resize(index.len().next_multiple_of(ALIGNMENT as usize), 0);
    let index_checksum = crc32fast::hash(&index).to_le_bytes();
    let backward_size = (index.len() as u32 / ALIGNMENT as u32).to_le_bytes();
    let fields = [&backward_size[..], &flags].concat();
    [&index[..], &index_checksum, &crc32fast::hash(&fields).to_le_bytes(), &fields, FOOTER_MAGIC].concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::disk_of;

    /// A stream whose blocks are 8 bytes of nothing, whatever its records say.
    fn stream(records: &[Record]) -> Vec<u8> {
        [header(CRC_64), vec![1; 8], index_and_footer(records, CRC_64)].concat()
    }

    #[test]
    fn records_of_any_size_read_back() {
        let sizes = [0, 127, 128, 1 << 35, (1 << 63) - 1];
        let records = sizes.map(|size| Record { unpadded_size: size, uncompressed_size: size });
        assert_eq!(split_stream(&stream(&records)), Some((&[1; 8][..], records.to_vec())));
        assert_eq!(take_number(&mut &[0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0x01][..]), None);
    }

    #[test]
    fn the_records_must_lead_back_to_the_header() {
        for (unpadded_size, is_valid) in [(5, true), (8, true), (4, false), (9, false), ((1 << 63) - 1, false)] {
            let file = disk_of(&stream(&[Record { unpadded_size, uncompressed_size: 1 }]));
            assert_eq!(read_blocks(&file).is_ok(), is_valid, "{unpadded_size}");
        }
    }
}
