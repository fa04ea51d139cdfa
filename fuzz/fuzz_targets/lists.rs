//! The other text files that the tools read: a batch, a block map, a list of hashes or of bad blocks, ddrescue's map, and
//! the settings of the mtools.

#![no_main]

mod text;

use std::io::Cursor;
use std::path::Path;

use fat_disk::Disk;
use fatkit::internal::card::{expected_hash, unmapped_ranges};
use fatkit::internal::format::read_bad_blocks;
use fatkit::internal::text::read_mapfile;

const WORDS: &str = "put |mkdir |rm |mv |touch |attrib |sync |--date |-r |“|”|\u{FEFF}|0x|18446744073709551615|4096| +\n| -\n\
    |drive a:|drive+ b:|clear_drive |file=|1.44m|mtools_skip_check|<Range>|<Range chksum=\"0\">|</Range>|<BlockSize>|</BlockSize>\
    |<ChecksumType>sha256</ChecksumType>|<BmapFileChecksum>|</BmapFileChecksum>\
    |0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&choice, data)) = data.split_first() else { return };
    let (file, text) = (tempfile::NamedTempFile::new().unwrap(), text::from(data, &Vec::from_iter(WORDS.split('|'))));
    let (path, map) = (file.path(), [b"<bmap><ImageSize>20000</ImageSize>", &text[..], b"</bmap>"].concat());
    std::fs::write(path, if choice % 6 == 0 { &map } else { &text }).unwrap();
    match choice % 6 {
        0 => {
            let image = Disk::from_reader(Cursor::new([[1; 10_000], [0; 10_000]].concat()), path).unwrap();
            let unmapped = unmapped_ranges(path, &image, &()).unwrap_or_default();
            assert!(unmapped.iter().all(|range| range.is_empty() || range.start >= 10_000), "data would be skipped");
        }
        1 => drop(fatedit::read_batch(path)),
        2 => drop(expected_hash(path.to_str().unwrap(), Path::new("image"))),
        3 => drop(read_bad_blocks(path, 1 << 30)),
        4 => assert!(read_mapfile(path).unwrap_or_default().is_sorted_by(|one, next| one.end <= next.start)),
        _ => drop(fat_mtools::Config::default().parse(&String::from_utf8_lossy(&text), path)),
    }
});
