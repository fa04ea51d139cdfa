//! Recovers files from small volumes after an accident.

use super::{Recovered, Trust, recover};
use crate::model::entry::code_page::CodePage;
use crate::operations::test_image::{Image, contents, put};

/// Returns each file that is recovered, with its path and its contents.
fn recover_files(image: &Image) -> Vec<(String, Trust, Vec<u8>)> {
    let describe = |file: Recovered| {
        let name = file.entry.as_ref().map_or("", |entry| entry.name());
        let bytes = file.ranges.iter().flat_map(|range| &image.bytes[range.start as usize..range.end as usize]);
        (format!("{}/{name}", file.folder), file.trust, bytes.copied().collect())
    };
    recover(&image.bytes, &[], CodePage::default(), &()).unwrap().files.into_iter().map(describe).collect()
}

#[test]
fn a_deleted_file_gets_the_first_letter_of_its_neighbours_and_is_not_called_sure() {
    let mut image = Image::floppy();
    image.put("/LOG_0001.BIN", &contents(1, 3000));
    image.put("/LOG_0002.BIN", &contents(2, 3000));
    image.remove("/LOG_0002.BIN");
    let expected = [
        ("/LOG_0001.BIN".to_owned(), Trust::Sure, contents(1, 3000)),
        ("/LOG_0002.BIN".to_owned(), Trust::Unsure, contents(2, 3000)),
    ];
    assert!(recover_files(&image) == expected);
}

#[test]
fn the_tree_is_rebuilt_from_the_dot_entries_when_the_tables_and_the_root_are_wiped() {
    let mut image = Image::floppy();
    image.edit(|edit| {
        edit.make_directory("/DCIM/100CAMRA").unwrap();
        put(edit, "/DCIM/100CAMRA/Sensor data.bin", &contents(1, 3000));
    });
    let data_offset = image.filesystem().heap().data_offset;
    image.bytes[..data_offset as usize].fill(0);
    let files = recover_files(&image);
    let [(path, _, bytes)] = &files[..] else { panic!("{} files were found", files.len()) };
    assert_eq!(path, "/DCIM/100CAMRA/Sensor data.bin");
    assert!(*bytes == contents(1, 3000));
}
