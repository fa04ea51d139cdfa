//! Zstandard (RFC 8878). It has no index, so it is unpacked whole.

use std::fs::File;
use std::io::{self, Write};

use ruzstd::decoding::errors::FrameDecoderError;
use ruzstd::encoding::{CompressionLevel, compress_to_vec};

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
    match cursor.spool(&mut decoder(Compression::Zstd, cursor.buffered()), context.observer) {
        // The crate hides the kind of a read that failed, so the position has to tell that the file has ended.
        Err(cause) if is_from_decoder(&cause) && cursor.is_at_end() => Err(io::ErrorKind::UnexpectedEof.into()),
        result => result,
    }
}

fn is_from_decoder(error: &io::Error) -> bool {
    error.get_ref().is_some_and(|payload| payload.is::<FrameDecoderError>())
}

fn pack(source: &mut Source, mut file: &File) -> io::Result<()> {
    source.compress_blocks(|block| Ok(compress_to_vec(block, CompressionLevel::Fastest)), |frame| file.write_all(frame))
}

#[cfg(test)]
mod tests {
    use fat_core::Observer;

    use crate::container::testing::*;

    #[test]
    fn a_disk_reads_back() {
        assert_round_trip("zst");
    }

    #[test]
    fn frames_are_joined_and_skippable_ones_are_skipped() {
        let skippable = b"\x50\x2A\x4D\x18\x03\0\0\0abc".to_vec();
        let file = [skippable.clone(), packed(b"one ", "zst"), skippable, packed(b"two", "zst")].concat();
        assert_eq!(unpacked(&file).unwrap(), b"one two");
    }

    #[test]
    fn a_file_without_its_end_is_cut_short() {
        let file = packed(&sample(), "zst");
        for length in [5, file.len() / 2, file.len() - 1] {
            assert_refused(&file[..length], "cut short");
        }
    }

    #[test]
    fn a_wrong_checksum_at_the_very_end_is_corrupt() {
        let file = packed(&sample(), "zst");
        assert_refused(&flipped(&file, file.len() - 1), "is corrupt: its checksum is wrong");
    }

    #[test]
    fn a_huge_window_is_refused_before_memory_is_taken() {
        assert_refused(b"\x28\xB5\x2F\xFD\x00\xA8\x01\0\0", "its window has more than");
    }

    #[test]
    fn a_sound_file_is_not_called_cut_short_when_its_unpacking_is_cancelled() {
        struct Cancelling;
        impl Observer for Cancelling {
            fn is_cancelled(&self) -> bool {
                true
            }
        }
        for extension in ["zst", "gz"] {
            let file = read_only(&packed(&sample(), extension));
            let Err(error) = file.open_container(false, &Cancelling) else { panic!("it was opened") };
            assert!(error.to_string().ends_with("cancelled"), "{error}");
        }
    }
}
