//! Zstandard (RFC 8878).

use std::fs::File;
use std::io::{self, Write};

use ruzstd::encoding::{CompressionLevel, compress_to_vec};

use super::Driver;
use super::packing::Source;
use super::spool::Spool;

pub(super) const DRIVER: Driver = Driver { open: Spool::decompress, pack, is_writable: false };

fn pack(source: &mut Source, mut file: &File) -> io::Result<()> {
    source.pack_blocks(|block| Ok(compress_to_vec(block, CompressionLevel::Fastest)), |frame| file.write_all(frame))
}
