//! gzip (RFC 1952). It has no index and does not state a size above 4 GiB, so it is unpacked whole.

use std::fs::File;
use std::io;

use flate2::write::GzEncoder;

use super::compression::Compression;
use super::cursor::Cursor;
use super::decoders::decoder;
use super::packing::Source;
use super::{Driver, OpenContext};
use crate::Disk;
use crate::medium::Medium;

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: false };

fn open(file: Disk, context: OpenContext) -> io::Result<Box<dyn Medium>> {
    let cursor = Cursor::new(&file, 0);
    cursor.spool(&mut decoder(Compression::Gzip, cursor.buffered()), context.observer)
}

fn pack(source: &mut Source, file: &File) -> io::Result<()> {
    let mut encoder = GzEncoder::new(file, flate2::Compression::default());
    source.copy_to(&mut encoder)?;
    encoder.try_finish()
}

#[cfg(test)]
mod tests {
    use crate::container::testing::*;

    #[test]
    fn a_disk_reads_back() {
        assert_round_trip("gz");
    }

    #[test]
    fn several_streams_are_joined_and_zeros_after_them_are_skipped() {
        let file = [packed(b"one ", "gz"), vec![0; 70_000], packed(b"two", "gz"), vec![0; 9]].concat();
        assert_eq!(unpacked(&file).unwrap(), b"one two");
    }

    #[test]
    fn a_file_without_its_end_is_cut_short() {
        let file = packed(&sample(), "gz");
        for length in [5, file.len() / 2, file.len() - 1] {
            assert_refused(&file[..length], "cut short");
        }
    }

    #[test]
    fn a_wrong_checksum_is_corrupt() {
        let file = packed(&sample(), "gz");
        assert_refused(&flipped(&file, file.len() - 8), "is corrupt");
    }
}
