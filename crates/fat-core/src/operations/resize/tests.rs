//! Resizes and converts small volumes.

use super::{Resizer, Transfer};
use crate::model::entry::code_page::CodePage;
use crate::model::layout::System;
use crate::model::storage::StorageMut;
use crate::operations::test_image::{Image, contents, put};

const PATH: &str = "/Holiday photos/Beach.raw";

/// Fills a volume so that its only file lies near its end.
fn with_file_at_end(mut image: Image) -> Image {
    image.put("/GONE", &contents(0, image.free_bytes() - 200_000));
    image.edit(|edit| {
        edit.make_directory("/Holiday photos").unwrap();
        put(edit, PATH, &contents(1, 100_000));
    });
    image.remove("/GONE");
    image
}

fn resizer(image: &Image, system: Option<System>) -> Resizer<'_> {
    Resizer::open(&image.bytes, CodePage::default(), 0, system, 0, &()).unwrap()
}

/// Returns a copy of the image that has been resized.
fn resized(image: &Image, system: Option<System>, size: u64) -> Image {
    let resizer = resizer(image, system);
    let resize = resizer.design(size).unwrap();
    let mut bytes = image.bytes.clone();
    bytes.resize(bytes.len().max(size as usize), 0xAA);
    let mut carry_out = |transfer: Transfer| {
        match transfer {
            Transfer::Copy(from, to) => bytes.copy_within(from.start as usize..from.end as usize, to as usize),
            Transfer::Write(offset, new) => bytes.write_at(offset, new).unwrap(),
            Transfer::Zero(range) => bytes.zero(range).unwrap(),
        }
        Ok(())
    };
    resize.copies(&mut carry_out).unwrap();
    resize.writes(&mut carry_out).unwrap();
    bytes.write_at(0, &resize.boot_area().unwrap()).unwrap();
    bytes.truncate(size as usize);
    Image { bytes }
}

#[test]
fn the_least_size_holds_the_files_and_one_sector_less_is_refused() {
    let image = with_file_at_end(Image::floppy());
    let least = resizer(&image, None).least().unwrap();
    assert!(resizer(&image, None).design(least - 512).is_err());
    let small = resized(&image, None, least);
    assert!(small.read(PATH) == image.read(PATH));
    assert_eq!(small.free_bytes(), 2 * 512);
    small.assert_clean();
}

#[test]
fn a_volume_that_grows_keeps_its_file_and_gains_free_space() {
    for image in Image::of_each_kind().map(with_file_at_end) {
        let large = resized(&image, None, 6 << 20);
        assert!(large.read(PATH) == image.read(PATH));
        assert!(large.free_bytes() > 5 << 20);
        large.assert_clean();
    }
}

#[test]
fn a_file_survives_the_conversion_to_exfat_and_back() {
    let image = with_file_at_end(Image::floppy());
    let exfat = resized(&image, Some(System::ExFat), 4 << 20);
    let fat = resized(&exfat, Some(System::Fat12), 1 << 20);
    for (converted, system) in [(exfat, System::ExFat), (fat, System::Fat12)] {
        assert_eq!(converted.filesystem().layout().system, system);
        assert!(converted.read(PATH) == image.read(PATH));
        converted.assert_clean();
    }
}
