//! gzip (RFC 1952): members, each a deflate stream with a CRC.

use crate::descriptor::{Category, Descriptor};
use crate::inflate::{Wrapper, inflate};
use crate::verdict::{Strength, Verdict, Walk, require};
use crate::window::{SECTOR, Window};

pub(super) const DESCRIPTOR: Descriptor = Descriptor::new(&[(Category::Document, "gz tgz")], is_signature, walk);

const FIXED_HEADER_BYTES: u64 = 10;
/// A member ends with its CRC and its length.
const TRAILER_BYTES: u64 = 8;

// Each of these flags adds a field to the header.
const HEADER_CRC: u64 = 2;
const EXTRA: u64 = 4;
const NAME: u64 = 8;
const COMMENT: u64 = 16;

fn is_signature(bytes: &[u8]) -> bool {
    matches!(bytes, [0x1F, 0x8B, 8, ..0x20, _, _, _, _, 0 | 2 | 4, ..=19 | 0xFF, ..])
}

/// Returns where the header of the member at `start` ends.
fn skip_header(window: &mut Window, start: u64) -> Result<u64, Verdict> {
    let flags = window.read_be(start + 3, 1)?;
    let mut at = start + FIXED_HEADER_BYTES;
    if flags & EXTRA != 0 {
        at += 2 + window.read_le(at, 2)?;
    }
    for text in [NAME, COMMENT] {
        if flags & text != 0 {
            at = window.find(at, &[0])? + 1;
        }
    }
    if flags & HEADER_CRC != 0 {
        at += 2;
    }
    Ok(at)
}

fn walk(window: &mut Window) -> Walk {
    let mut at = 0;
    loop {
        let data_start = skip_header(window, at)?;
        let data = inflate(window, data_start, Wrapper::None)?;
        require(window.read_le(data.end, 4)? == data.crc, at, data.end + 4)?;
        at = data.end + TRAILER_BYTES;
        window.good = at;
        // A member that starts a sector is more likely the next file.
        if at.is_multiple_of(SECTOR) || !is_signature(window.at_most(at, FIXED_HEADER_BYTES as usize)) {
            return Ok((at, Strength::Checked));
        }
    }
}

#[test]
fn the_file_ends_with_its_last_member() {
    super::assert_delimited(&b"\x1F\x8B\x08\x08\0\0\0\0\0\x03a\0\x4B\x04\0\x43\xBE\xB7\xE8\x01\0\0\0".repeat(2), "gz");
}
