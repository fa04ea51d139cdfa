//! Unpacks one block of an xz file into the spool.
//!
//! A block is unpacked whole, so that its checksum is verified. The exception is a first block of more than
//! [`LARGE_BLOCK`], which is usually the only one: it is unpacked as far as needed.

use std::io::{self, Read};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Mutex, PoisonError};

use crc::{Crc, Digest, Table};
use lzma_rust2::XzReader;

use super::index::{self, CRC_64, Record, StoredBlock, UNCHECKED};
use crate::Disk;
use crate::container::cursor::Cursor;
use crate::container::decoders::MAX_XZ_KIB;
use crate::container::failure::corrupt;
use crate::medium::spool::{BYTES_PER_READ, Spool, read_fully};

const LARGE_BLOCK: u64 = 32 << 20;
/// A chunk of LZMA2 has up to 2 MiB, and damage shows at its end at the latest. So the last bytes that were unpacked
/// are not given out yet.
const HELD_BACK: u64 = 2 << 20;
const CRC_64_BYTES: u64 = 8;
static CRC_64_TABLE: Crc<u64, Table<16>> = Crc::<u64, Table<16>>::new(&crc::CRC_64_XZ);

type Decoder = Box<dyn Read + Send>;

pub struct Block {
    stored: StoredBlock,
    /// Where it starts on the disk.
    pub start: u64,
    /// How many of its bytes may be read from the spool.
    available: AtomicU64,
    /// The decoder of a block that is partly unpacked. The lock is held while a thread unpacks the block.
    paused: Mutex<Option<Decoder>>,
}

impl Block {
    pub fn new(stored: StoredBlock, start: u64) -> Self {
        Self { stored, start, available: AtomicU64::new(0), paused: Mutex::new(None) }
    }

    pub fn size(&self) -> u64 {
        self.stored.record.uncompressed_size
    }

    pub fn end(&self) -> u64 {
        self.start + self.size()
    }

    /// Whether all its bytes before the offset `end` of the disk are in the spool.
    pub fn is_unpacked_to(&self, end: u64) -> bool {
        self.start + self.available.load(Acquire) >= end.min(self.end())
    }

    pub fn is_unpacked(&self) -> bool {
        self.is_unpacked_to(self.end())
    }

    /// Unpacks it at least up to the offset `end` of the disk. `on_read` can stop that with an error.
    pub fn unpack(
        &self,
        file: &Disk,
        spool: &Spool,
        end: u64,
        on_read: &dyn Fn(u64) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut paused = self.paused.lock().unwrap_or_else(PoisonError::into_inner);
        if self.is_unpacked_to(end) {
            return Ok(());
        }
        let may_pause = self.start == 0 && self.size() > LARGE_BLOCK;
        let goal = if may_pause { end.saturating_add(HELD_BACK) } else { u64::MAX };
        let mut decoder = match paused.take() {
            Some(decoder) => decoder,
            None => new_decoder(file, self.stored)?,
        };
        let mut done = match self.available.load(Acquire) {
            0 => 0,
            available => available + HELD_BACK,
        };
        let mut buffer = vec![0; BYTES_PER_READ];
        while done < goal {
            let length = read_fully(&mut decoder, &mut buffer).map_err(|cause| corrupt(&cause.to_string()))?;
            let has_ended = length == 0;
            if done + length as u64 > self.size() || has_ended && done < self.size() {
                return Err(corrupt("a block has another size than its index says"));
            }
            if has_ended {
                self.available.store(done, Release);
                return Ok(());
            }
            spool.store(self.start + done, &buffer[..length])?;
            done += length as u64;
            on_read(length as u64)?;
        }
        *paused = Some(decoder);
        self.available.store(done - HELD_BACK, Release);
        Ok(())
    }
}

/// The crate's own CRC-64 takes a fifth of the time of unpacking. So the crate gets such a block without its checksum,
/// and that is verified here.
fn new_decoder(file: &Disk, block: StoredBlock) -> io::Result<Decoder> {
    if block.flags != CRC_64 || block.record.unpadded_size < CRC_64_BYTES {
        return Ok(Box::new(decode_as_stream(file, block)));
    }
    let record = Record { unpadded_size: block.record.unpadded_size - CRC_64_BYTES, ..block.record };
    Ok(Box::new(Crc64Verifier {
        decoder: decode_as_stream(file, StoredBlock { record, flags: UNCHECKED, ..block }),
        digest: CRC_64_TABLE.digest(),
        stated: file.read_bytes(block.offset + record.padded_size(), CRC_64_BYTES)?,
    }))
}

/// Wraps a block in a stream of its own, so that the crate applies its filters and verifies it.
fn decode_as_stream(file: &Disk, block: StoredBlock) -> impl Read + Send + use<> {
    let header = io::Cursor::new(index::header(block.flags));
    let body = Cursor::new(file, block.offset).take(block.record.padded_size());
    let trailer = io::Cursor::new(index::index_and_footer(&[block.record], block.flags));
    let stream = header.chain(io::BufReader::with_capacity(64 << 10, body)).chain(trailer);
    XzReader::new_mem_limit(stream, false, MAX_XZ_KIB)
}

struct Crc64Verifier<R> {
    decoder: R,
    digest: Digest<'static, u64, Table<16>>,
    stated: Vec<u8>,
}

impl<R: Read> Read for Crc64Verifier<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.decoder.read(buffer)?;
        self.digest.update(&buffer[..length]);
        if length == 0 && self.stated != self.digest.clone().finalize().to_le_bytes() {
            return Err(corrupt("the checksum of a block is wrong"));
        }
        Ok(length)
    }
}
