//! Zstandard (RFC 8878).

use std::fs::File;
use std::io::{self, Write};

use ruzstd::encoding::{CompressionLevel, compress_to_vec};

use super::Container;
use super::packing::Source;
use super::spool::Spool;

pub(super) const ZSTD: Container = Container {
    description: "a zstd file",
    // pzstd starts with a frame that is to be skipped.
    recognises: |file| file.has_mark(0, b"\x28\xB5\x2F\xFD") || file.has_mark(0, b"\x50\x2A\x4D\x18"),
    open: Spool::decompress,
    is_writable: false,
    pack: Some(("zst", pack)),
};

fn pack(source: &mut Source, mut file: &File) -> io::Result<()> {
    source.pack_blocks(|block| Ok(compress_to_vec(block, CompressionLevel::Fastest)), |frame| file.write_all(frame))
}
