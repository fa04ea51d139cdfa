//! gzip (RFC 1952). It has no index, and does not state a size above 4 GiB.

use std::fs::File;
use std::io::{self, BufReader};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::Driver;
use super::packing::Source;
use super::spool::Spool;

pub(super) const DRIVER: Driver = Driver { open: Spool::decompress, pack, is_writable: false };

fn pack(source: &mut Source, file: &File) -> io::Result<()> {
    let mut encoder = GzEncoder::new(file, Compression::default());
    io::copy(&mut BufReader::with_capacity(1 << 20, source), &mut encoder)?;
    encoder.try_finish()
}
