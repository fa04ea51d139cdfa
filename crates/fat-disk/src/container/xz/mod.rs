//! xz (The .xz File Format, 1.2.1). Its index says where each block is, so only the blocks that are read are unpacked.

mod block;
mod index;

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use fat_core::Observer;
use lzma_rust2::{CheckType, XzOptions, XzWriter};

use self::block::Block;
use self::index::CRC_64;
use super::packing::{Source, join, thread_count};
use super::{Driver, OpenContext, check_size};
use crate::Disk;
use crate::cancel::stop_if_cancelled;
use crate::medium::Medium;
use crate::medium::spool::Spool;

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: false };

const COMPRESSION_LEVEL: u32 = 3;

struct Xz {
    file: Disk,
    blocks: Vec<Block>,
    spool: Spool,
}

fn open(file: Disk, _: OpenContext) -> io::Result<Box<dyn Medium>> {
    let mut blocks = Vec::new();
    let mut size = 0;
    for stored in index::read_blocks(&file)? {
        blocks.push(Block::new(stored, size));
        size = check_size(size + stored.record.uncompressed_size)?;
    }
    Ok(Box::new(Xz { file, blocks, spool: Spool::new(size)? }))
}

impl Xz {
    /// Returns the indices of the blocks that hold a range of the disk.
    fn indices(&self, range: &Range<u64>) -> Range<usize> {
        let first = self.blocks.partition_point(|block| block.end() <= range.start);
        first..self.blocks.partition_point(|block| block.start < range.end).max(first)
    }

    /// Returns how far to unpack for a read. If the two blocks before its last one were read, the next blocks are
    /// likely to be read too, and the other processors unpack them.
    fn end_with_read_ahead(&self, range: &Range<u64>) -> u64 {
        let (needed, later) = self.blocks.split_at(self.indices(range).end);
        let is_sequential = matches!(needed, [.., first, second, _] if first.is_unpacked() && second.is_unpacked());
        if !is_sequential {
            return range.end;
        }
        later.iter().take(thread_count() - 1).next_back().map_or(range.end, Block::end)
    }
}

/// Blocks that several threads take one by one.
struct Queue<'a> {
    xz: &'a Xz,
    blocks: Vec<&'a Block>,
    /// The offset of the disk up to which they are needed.
    end: u64,
    next: AtomicUsize,
    bytes_done: AtomicU64,
    bytes_total: u64,
}

impl Queue<'_> {
    fn work(&self, observer: &dyn Observer) -> io::Result<()> {
        let on_read = |length| {
            observer.progress("Unpacking", self.bytes_done.fetch_add(length, Relaxed), self.bytes_total);
            stop_if_cancelled(observer)
        };
        while let Some(block) = self.blocks.get(self.next.fetch_add(1, Relaxed)) {
            if let Err(cause) = block.unpack(&self.xz.file, &self.xz.spool, self.end, &on_read) {
                // The other threads take no further block.
                self.next.store(self.blocks.len(), Relaxed);
                return Err(cause);
            }
        }
        Ok(())
    }
}

impl Medium for Xz {
    fn size(&self) -> io::Result<u64> {
        self.spool.size()
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let range = offset..offset + buffer.len() as u64;
        if self.needs_unpacking(range.clone()) {
            self.unpack(offset..self.end_with_read_ahead(&range), &())?;
        }
        self.spool.read(offset, buffer)
    }

    fn needs_unpacking(&self, range: Range<u64>) -> bool {
        !self.blocks[self.indices(&range)].iter().all(|block| block.is_unpacked_to(range.end))
    }

    fn next_data(&self, offset: u64) -> u64 {
        match self.blocks[self.indices(&(offset..offset + 1))].first() {
            Some(block) if block.is_unpacked() => self.spool.next_data(offset).min(block.end()),
            _ => offset,
        }
    }

    fn unpack(&self, range: Range<u64>, observer: &dyn Observer) -> io::Result<()> {
        let blocks: Vec<&Block> =
            self.blocks[self.indices(&range)].iter().filter(|block| !block.is_unpacked_to(range.end)).collect();
        let threads = if blocks.len() > 1 { thread_count().min(blocks.len()) } else { 1 };
        let bytes_total = blocks.iter().map(|block| block.size()).sum();
        let queue = Queue { xz: self, blocks, end: range.end, next: 0.into(), bytes_done: 0.into(), bytes_total };
        std::thread::scope(|scope| {
            // Only this thread may use the observer.
            let others: Vec<_> = (1..threads).map(|_| scope.spawn(|| queue.work(&()))).collect();
            let mut result = queue.work(observer);
            for other in others {
                result = result.and(join(other));
            }
            result
        })
    }
}

/// Each block comes as a stream of its own. They are joined, since not every flasher reads several streams.
fn pack(source: &mut Source, mut file: &File) -> io::Result<()> {
    let mut records = Vec::new();
    file.write_all(&index::header(CRC_64))?;
    source.compress_blocks(compress, |stream| {
        let (blocks, own_records) = index::split_stream(stream).ok_or(io::ErrorKind::InvalidData)?;
        records.extend(own_records);
        file.write_all(blocks)
    })?;
    file.write_all(&index::index_and_footer(&records, CRC_64))
}

fn compress(block: &[u8]) -> io::Result<Vec<u8>> {
    let mut options = XzOptions::with_preset(COMPRESSION_LEVEL);
    options.set_check_sum_type(CheckType::Crc64);
    let mut writer = XzWriter::new(Vec::new(), options)?;
    writer.write_all(block)?;
    writer.finish()
}

#[cfg(test)]
mod tests {
    use crate::container::testing::*;

    /// A stream of one small block ends with its CRC-64, an index of 8 bytes and the footer.
    const CHECKSUM_FROM_END: usize = 8 + 8 + 12;

    #[test]
    fn a_disk_reads_back() {
        assert_round_trip("xz");
    }

    #[test]
    fn only_the_blocks_that_are_read_are_unpacked() {
        let file = [packed(&sample(), "xz"), vec![0; 8192], packed(&sample(), "xz"), packed(b"end", "xz")].concat();
        let disk = open(&file).unwrap();
        assert_eq!(disk.read_bytes(512 << 10, 3).unwrap(), b"end");
        assert!(disk.is_partly_packed());
        disk.unpack(0..u64::MAX, &()).unwrap();
        assert!(!disk.is_partly_packed());
        assert!(disk.read_bytes(256 << 10, 256 << 10).unwrap() == sample());
    }

    #[test]
    fn a_wrong_checksum_shows_when_its_block_is_read_and_fails_all_later_reads() {
        let file = [packed(&sample(), "xz"), packed(b"end", "xz")].concat();
        let disk = open(&flipped(&file, file.len() - CHECKSUM_FROM_END)).unwrap();
        assert!(disk.read_bytes(0, 1).is_ok());
        assert!(disk.read_bytes(256 << 10, 1).is_err());
        assert!(disk.read_bytes(0, 1).is_err());
        assert!(disk.check_container().unwrap_err().to_string().contains("the checksum of a block is wrong"));
    }

    #[test]
    fn a_missing_footer_and_a_wrong_index_are_told_apart() {
        let file = packed(b"disk", "xz");
        assert_refused(&file[..file.len() - 1], "cut short");
        assert_refused(&flipped(&file, file.len() - 13), "its index is wrong");
    }
}
