//! gzip (RFC 1952): members, each a deflate stream with a CRC.

use crate::descriptor::{Category, Descriptor};
use crate::inflate::inflate;
use crate::verdict::{Strength, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor::new(&[(Category::Document, "gz tgz")], is_signature, walk);

const HEADER_CRC: u64 = 2;
const EXTRA: u64 = 4;
const NAME: u64 = 8;
const COMMENT: u64 = 16;

fn is_signature(bytes: &[u8]) -> bool {
    matches!(bytes, [0x1F, 0x8B, 8, ..0x20, _, _, _, _, 0 | 2 | 4, ..=19 | 0xFF, ..])
}

fn walk(window: &mut Window) -> Walk {
    let mut at = 0;
    loop {
        let (start, flags) = (at, window.big(at + 3, 1)?);
        at += 10 + if flags & EXTRA == 0 { 0 } else { 2 + window.little(at + 10, 2)? };
        for _ in [NAME, COMMENT].into_iter().filter(|flag| flags & flag != 0) {
            at = window.find(at, &[0])? + 1;
        }
        let (end, sum) = inflate(window, at + if flags & HEADER_CRC == 0 { 0 } else { 2 }, false)?;
        require(window.little(end, 4)? == u64::from(sum), start, end + 4)?;
        (at, window.good) = (end + 8, end + 8);
        // A member that starts a sector is more likely the next file.
        if at.is_multiple_of(512) || !is_signature(window.some(at, 10)) {
            return Ok((at, Strength::Checked));
        }
    }
}

#[test]
fn the_file_ends_with_its_last_member() {
    super::assert_delimited(&b"\x1F\x8B\x08\x08\0\0\0\0\0\x03a\0\x4B\x04\0\x43\xBE\xB7\xE8\x01\0\0\0".repeat(2), "gz");
}
