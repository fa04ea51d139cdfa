//! 7z. The first header has the place, the length and the CRC of the last one.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor =
    Descriptor::new(&[(Category::Document, "7z")], |bytes| bytes.starts_with(SIGNATURE), walk);

const SIGNATURE: &[u8] = b"7z\xBC\xAF\x27\x1C";

const HEADER_BYTES: u64 = 32;

fn walk(window: &mut Window) -> Walk {
    let header = window.array::<{ HEADER_BYTES as usize }>(0)?;
    require(header[8..12] == crc32fast::hash(&header[12..]).to_le_bytes(), 0, HEADER_BYTES)?;
    let start = HEADER_BYTES + window.read_le(12, 6)?;
    let end = start + window.read_le(20, 4)?;
    let stated_crc = window.read_le(28, 4)?;
    require(window.crc32(start..end)? == stated_crc, HEADER_BYTES, end)?;
    Ok((end, Strength::Anchored))
}

#[test]
fn the_file_ends_with_its_last_header() {
    let link = [&4u64.to_le_bytes()[..], &3u64.to_le_bytes(), &crc32fast::hash(b"end").to_le_bytes()].concat();
    super::assert_delimited(
        &[SIGNATURE, &[0, 4], &crc32fast::hash(&link).to_le_bytes(), &link, b"dataend"].concat(),
        "7z",
    );
}
