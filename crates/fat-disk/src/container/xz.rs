//! xz (The .xz File Format, 1.2.1). Its index says where each block is, so only the blocks that are read are unpacked.
//!
//! A block is unpacked whole, so that its checksum is verified. The exception is a first block of more than
//! [`LARGE_BLOCK`], which is usually the only one: it is unpacked as far as needed.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Mutex, PoisonError};

use crc::{Crc, Digest, Table};
use fat_core::{Observer, Storage};
use lzma_rust2::{CheckType, XzOptions, XzReader, XzWriter};

use super::decompress::MAX_XZ_KIB;
use super::medium::Medium;
use super::packing::{Source, threads};
use super::spool::{BYTES_PER_READ, Spool, read_fully};
use super::{Driver, Opening, check_size, corrupt, read_bytes, unsupported};
use crate::Disk;
use crate::cursor::Cursor;
use crate::table::gpt::{crc32, number_at};

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: false };

const MAGIC: &[u8] = b"\xFD7zXZ\0";
/// The length of a stream's header, and of its footer.
const FRAME: u64 = 12;
/// The flags of a stream, which name its checksum (section 2.1.1.2).
const UNCHECKED: [u8; 2] = [0, 0];
const CRC_64: [u8; 2] = [0, 4];
static CRC_64_TABLE: Crc<u64, Table<16>> = Crc::<u64, Table<16>>::new(&crc::CRC_64_XZ);
const MAX_BLOCKS: usize = 1 << 19;
const LARGE_BLOCK: u64 = 32 << 20;
/// A chunk of LZMA2 has up to 2 MiB, and damage shows at its end at the latest.
const CHUNK: u64 = 2 << 20;

/// One record of an index (section 4.3).
#[derive(Clone, Copy)]
struct Record {
    unpadded_size: u64,
    size: u64,
}

struct Block {
    record: Record,
    /// Those of its stream, which name the checksum.
    flags: [u8; 2],
    offset_in_file: u64,
    start: u64,
    unpacked: AtomicU64,
    decoder: Mutex<Option<Box<dyn Read + Send>>>,
}

struct Xz {
    file: Disk,
    blocks: Vec<Block>,
    spool: Spool,
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let length = bytes.iter().take(9).position(|byte| byte & 0x80 == 0)? + 1;
    Some(bytes.split_off(..length)?.iter().rev().fold(0, |value, byte| value << 7 | u64::from(byte & 0x7F)))
}

fn parse_index(index: &[u8]) -> Option<Vec<Record>> {
    let (body, sum) = index.split_last_chunk()?;
    let mut rest = body.strip_prefix(&[0]).filter(|_| crc32(body) == u32::from_le_bytes(*sum))?;
    let count = take_number(&mut rest)?;
    (0..count).map(|_| Some(Record { unpadded_size: take_number(&mut rest)?, size: take_number(&mut rest)? })).collect()
}

fn header(flags: [u8; 2]) -> Vec<u8> {
    [MAGIC, &flags, &crc32(&flags).to_le_bytes()].concat()
}

fn index_and_footer(records: &[Record], flags: [u8; 2]) -> Vec<u8> {
    let (mut index, sizes) = (vec![0], records.iter().flat_map(|record| [record.unpadded_size, record.size]));
    for mut number in std::iter::once(records.len() as u64).chain(sizes) {
        while number >= 0x80 {
            index.push(number as u8 | 0x80);
            number >>= 7;
        }
        index.push(number as u8);
    }
    index.resize(index.len().next_multiple_of(4), 0);
    let fields = [&(index.len() as u32 / 4).to_le_bytes()[..], &flags].concat();
    [&index[..], &crc32(&index).to_le_bytes(), &crc32(&fields).to_le_bytes(), &fields, b"YZ"].concat()
}

/// Where the stream that comes last before `end` ends. Zeros may follow a stream (section 2.2).
fn skip_padding(file: &Disk, mut end: u64) -> io::Result<u64> {
    loop {
        let tail = read_bytes(file, end.saturating_sub(4096), end.min(4096))?;
        let zeros = tail.iter().rev().take_while(|byte| **byte == 0).count();
        end -= zeros as u64;
        if zeros < tail.len() || end == 0 {
            return Ok(end);
        }
    }
}

/// Reads the streams from the last to the first.
fn read_blocks(file: &Disk) -> io::Result<Vec<Block>> {
    let (mut blocks, mut end) = (Vec::new(), file.size());
    let too_many = || unsupported(&format!("it has more than {MAX_BLOCKS} blocks"));
    let wrong_index = || corrupt("its index is wrong");
    while end > 0 {
        end = skip_padding(file, end)?.checked_sub(FRAME).ok_or(io::ErrorKind::UnexpectedEof)?;
        let footer = read_bytes(file, end, FRAME)?;
        if !footer.ends_with(b"YZ") || u64::from(crc32(&footer[4..10])) != number_at(&footer, 0, 4) {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let (length, flags) = ((number_at(&footer, 4, 4) + 1) * 4, [footer[8], footer[9]]);
        end = end.checked_sub(length).ok_or_else(wrong_index)?;
        let index = if length > 18 * MAX_BLOCKS as u64 { Err(too_many()) } else { read_bytes(file, end, length) }?;
        for record in parse_index(&index).ok_or_else(wrong_index)?.into_iter().rev() {
            end = end.checked_sub(record.unpadded_size.next_multiple_of(4)).ok_or_else(wrong_index)?;
            let (unpacked, decoder) = Default::default();
            blocks.push(Block { record, flags, offset_in_file: end, start: 0, unpacked, decoder });
            Some(()).filter(|()| blocks.len() <= MAX_BLOCKS).ok_or_else(too_many)?;
        }
        end = end.checked_sub(FRAME).filter(|at| file.has_mark(*at, &header(flags))).ok_or_else(wrong_index)?;
    }
    blocks.reverse();
    Ok(blocks)
}

fn open(file: Disk, _: Opening) -> io::Result<Box<dyn Medium>> {
    let (mut blocks, mut size) = (read_blocks(&file)?, 0);
    for block in &mut blocks {
        (block.start, size) = (size, check_size(size + block.record.size)?);
    }
    Ok(Box::new(Xz { file, blocks, spool: Spool::new(size)? }))
}

impl Block {
    fn end(&self) -> u64 {
        self.start + self.record.size
    }

    fn has(&self, end: u64) -> bool {
        self.start + self.unpacked.load(Acquire) >= end.min(self.end())
    }
}

/// Verifies the CRC-64 of a block at its end. The crate's own CRC takes a fifth of the time of unpacking.
struct Verifier<R> {
    decoder: R,
    digest: Digest<'static, u64, Table<16>>,
    stated: Vec<u8>,
}

impl<R: Read> Read for Verifier<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.decoder.read(buffer)?;
        self.digest.update(&buffer[..length]);
        let is_wrong = length == 0 && self.stated != self.digest.clone().finalize().to_le_bytes();
        if is_wrong { Err(corrupt("the checksum of a block is wrong")) } else { Ok(length) }
    }
}

impl Xz {
    /// A stream of one block alone, so that the crate applies its filters and verifies it.
    fn stream_of(&self, offset: u64, record: Record, flags: [u8; 2]) -> impl Read + Send + use<> {
        let packed = Cursor::new(&self.file, offset).take(record.unpadded_size.next_multiple_of(4));
        let stream = io::Cursor::new(header(flags))
            .chain(BufReader::with_capacity(1 << 16, packed))
            .chain(io::Cursor::new(index_and_footer(&[record], flags)));
        XzReader::new_mem_limit(stream, false, MAX_XZ_KIB)
    }

    fn decoder(&self, block: &Block) -> io::Result<Box<dyn Read + Send>> {
        let Block { record, flags, offset_in_file, .. } = *block;
        let Some(unpadded_size) = record.unpadded_size.checked_sub(8).filter(|_| flags == CRC_64) else {
            return Ok(Box::new(self.stream_of(offset_in_file, record, flags)));
        };
        Ok(Box::new(Verifier {
            decoder: self.stream_of(offset_in_file, Record { unpadded_size, ..record }, UNCHECKED),
            digest: CRC_64_TABLE.digest(),
            stated: read_bytes(&self.file, offset_in_file + unpadded_size.next_multiple_of(4), 8)?,
        }))
    }

    /// Unpacks a block at least up to the byte `end` of the disk. `on_read` can stop that with an error.
    fn unpack_block(&self, block: &Block, end: u64, on_read: &dyn Fn(u64) -> io::Result<()>) -> io::Result<()> {
        let mut kept = block.decoder.lock().unwrap_or_else(PoisonError::into_inner);
        if block.has(end) {
            return Ok(());
        }
        let is_partial = block.start == 0 && block.record.size > LARGE_BLOCK;
        let goal = if is_partial { end.saturating_add(CHUNK) } else { u64::MAX };
        let (mut decoder, mut buffer) = (kept.take().map_or_else(|| self.decoder(block), Ok)?, vec![0; BYTES_PER_READ]);
        let mut done = Some(block.unpacked.load(Acquire)).filter(|done| *done > 0).map_or(0, |done| done + CHUNK);
        while done < goal {
            let length = read_fully(&mut decoder, &mut buffer).map_err(|cause| corrupt(&cause.to_string()))?;
            if done + length as u64 > block.record.size || length == 0 && done < block.record.size {
                return Err(corrupt("a block has another size than its index says"));
            } else if length == 0 {
                block.unpacked.store(done, Release);
                return Ok(());
            }
            self.spool.store(block.start + done, &buffer[..length])?;
            done += length as u64;
            on_read(length as u64)?;
        }
        *kept = Some(decoder);
        block.unpacked.store(done - CHUNK, Release);
        Ok(())
    }

    fn indices(&self, range: &Range<u64>) -> Range<usize> {
        let first = self.blocks.partition_point(|block| block.end() <= range.start);
        first..self.blocks.partition_point(|block| block.start < range.end).max(first)
    }
}

impl Medium for Xz {
    fn size(&self) -> io::Result<u64> {
        self.spool.size()
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let range = offset..offset + buffer.len() as u64;
        let next = self.indices(&range).end;
        if self.is_packed(range.clone()) {
            // After two blocks in a row, the next ones are likely to be read too.
            let is_sequential = next > 2 && self.blocks[next - 3..next - 1].iter().all(|block| block.has(u64::MAX));
            let ahead = self.blocks[next..].iter().take(if is_sequential { threads() - 1 } else { 0 }).next_back();
            self.unpack(offset..ahead.map_or(range.end, Block::end), &())?;
        }
        self.spool.read(offset, buffer)
    }

    fn is_packed(&self, range: Range<u64>) -> bool {
        !self.blocks[self.indices(&range)].iter().all(|block| block.has(range.end))
    }

    fn next_data(&self, offset: u64) -> u64 {
        match self.blocks[self.indices(&(offset..offset + 1))].first().filter(|block| block.has(u64::MAX)) {
            Some(block) => self.spool.next_data(offset).min(block.end()),
            None => offset,
        }
    }

    fn unpack(&self, range: Range<u64>, observer: &dyn Observer) -> io::Result<()> {
        let missing: Vec<&Block> =
            self.blocks[self.indices(&range)].iter().filter(|block| !block.has(range.end)).collect();
        let total = missing.iter().map(|block| block.record.size).sum();
        let (next, done) = (AtomicUsize::new(0), AtomicU64::new(0));
        let work = |observer: &dyn Observer| {
            let on_read = |length| {
                observer.progress("Unpacking", done.fetch_add(length, Relaxed), total);
                if observer.is_cancelled() { Err(crate::error::cancelled()) } else { Ok(()) }
            };
            let mut taken = std::iter::from_fn(|| missing.get(next.fetch_add(1, Relaxed)));
            let result = taken.try_for_each(|block| self.unpack_block(block, range.end, &on_read));
            result.inspect_err(|_| next.store(missing.len(), Relaxed))
        };
        std::thread::scope(|scope| {
            let count = if missing.len() > 1 { threads().min(missing.len()) } else { 1 };
            let helpers: Vec<_> = (1..count).map(|_| scope.spawn(|| work(&()))).collect();
            let own = work(observer);
            let results = helpers
                .into_iter()
                .map(|helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            results.fold(own, Result::and)
        })
    }
}

fn pack(source: &mut Source, mut file: &File) -> io::Result<()> {
    let pack_block = |block: &[u8]| {
        let mut options = XzOptions::with_preset(3);
        options.set_check_sum_type(CheckType::Crc64);
        let mut writer = XzWriter::new(Vec::new(), options)?;
        writer.write_all(block)?;
        writer.finish()
    };
    let mut records = Vec::new();
    file.write_all(&header(CRC_64))?;
    // Each block comes as a stream of its own. They are joined, since not every flasher reads several streams.
    source.pack_blocks(pack_block, |stream| {
        let footer = stream.len() - FRAME as usize;
        let index = footer - (number_at(stream, footer + 4, 4) as usize + 1) * 4;
        records.extend(parse_index(&stream[index..footer]).ok_or(io::ErrorKind::InvalidData)?);
        file.write_all(&stream[FRAME as usize..index])
    })?;
    file.write_all(&index_and_footer(&records, CRC_64))
}
