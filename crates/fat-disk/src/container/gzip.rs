//! gzip (RFC 1952). It has no index, and does not state a size above 4 GiB.

use std::fs::File;
use std::io::{self, BufReader};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::Container;
use super::packing::Source;
use super::spool::Spool;

pub(super) const GZIP: Container = Container {
    description: "a gzip file",
    recognises: |file| file.has_mark(0, b"\x1F\x8B\x08"),
    open: Spool::decompress,
    is_writable: false,
    pack: Some(("gz", pack)),
};

fn pack(source: &mut Source, file: &File) -> io::Result<()> {
    let mut encoder = GzEncoder::new(file, Compression::default());
    io::copy(&mut BufReader::with_capacity(1 << 20, source), &mut encoder)?;
    encoder.try_finish()
}
