//! Garmin's FIT: a header with the length of the records, the records, and a CRC of both. A watch chains a second such
//! part to an activity, with the heart rate from its strap.

use crc::{CRC_16_ARC, Crc};

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Walk, require};
use crate::window::{SECTOR, Window};

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    // Astronomers use the extension for another format.
    is_promised_by_name: false,
    ..Descriptor::new(&[(Category::Document, "fit")], is_signature, walk)
};

static SUM: Crc<u16> = Crc::<u16>::new(&CRC_16_ARC);
const CRC_BYTES: u64 = 2;
const MIN_HEADER_BYTES: usize = 12;

fn is_signature(bytes: &[u8]) -> bool {
    matches!(bytes, [12 | 14, _, _, _, _, _, _, _, b'.', b'F', b'I', b'T', ..])
}

fn walk(window: &mut Window) -> Walk {
    let mut at = 0;
    loop {
        // A device fills in the length when the activity ends.
        let records_length = window.read_le(at + 4, 4)?;
        if records_length == 0 {
            return window.open_end();
        }
        let header_length = window.read_be(at, 1)?;
        let end = at + header_length + records_length + CRC_BYTES;
        let mut digest = SUM.digest();
        window.for_each_part(at..end, |bytes| digest.update(bytes))?;
        require(digest.finalize() == 0, at + MIN_HEADER_BYTES as u64, end)?;
        at = end;
        window.good = end;
        // A part that starts a sector is more likely the next file.
        if at.is_multiple_of(SECTOR) || !is_signature(window.at_most(at, MIN_HEADER_BYTES)) {
            return Ok((at, Strength::Checked));
        }
    }
}

#[test]
fn the_file_ends_with_the_crc_of_its_last_part() {
    let file = b"\x0C\x10\0\0\x03\0\0\0.FITabc";
    let part = [&file[..], &SUM.checksum(file).to_le_bytes()].concat();
    super::assert_delimited(&part, "fit");
    super::assert_delimited(&part.repeat(2), "fit");
}
