//! Garmin's FIT: a header with the length of the records, the records, and a CRC of both.

use crc::{CRC_16_ARC, Crc};

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    // Astronomers use the extension for another format.
    is_promised_by_name: false,
    ..Descriptor::new(
        &[(Category::Document, "fit")],
        |bytes| matches!(bytes, [12 | 14, _, _, _, _, _, _, _, b'.', b'F', b'I', b'T', ..]),
        walk,
    )
};

static SUM: Crc<u16> = Crc::<u16>::new(&CRC_16_ARC);

fn walk(window: &mut Window) -> Walk {
    // A device fills in the length when the activity ends.
    let records @ 1.. = window.little(4, 4)? else { return window.open_end() };
    let (end, mut sum) = (window.big(0, 1)? + records + 2, SUM.digest());
    window.each(0..end, |bytes| sum.update(bytes))?;
    require(sum.finalize() == 0, 12, end).map(|()| (end, Strength::Checked))
}

#[test]
fn the_file_ends_with_its_crc() {
    let file = b"\x0C\x10\0\0\x03\0\0\0.FITabc";
    super::assert_delimited(&[&file[..], &SUM.checksum(file).to_le_bytes()].concat(), "fit");
}
