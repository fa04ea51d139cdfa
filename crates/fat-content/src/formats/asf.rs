//! ASF: a header object, a data object and perhaps indexes, each with a GUID and a length.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Verdict, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    special_extension,
    ..Descriptor::new(
        &[(Category::Video, "wmv asf"), (Category::Audio, "wma")],
        |bytes| bytes.starts_with(HEADER),
        walk,
    )
};

// These are the starts of the GUIDs.
const HEADER: &[u8] = b"\x30\x26\xB2\x75\x8E\x66\xCF\x11";
const DATA: &[u8] = b"\x36\x26\xB2\x75\x8E\x66\xCF\x11";
const VIDEO_STREAM: &[u8] = b"\xC0\xEF\x19\xBC\x4D\x5B\xCF\x11";
const INDEXES: [&[u8]; 4] = [b"\x90\x08\x00\x33", b"\xD3\x29\xE2\xD6", b"\xF8\x03\xB1\xFE", b"\xD0\x3F\xB7\x3C"];

const GUID_BYTES: u64 = 16;
const OBJECT_HEADER_BYTES: u64 = 24;

fn special_extension(window: &mut Window) -> Option<&'static str> {
    let has_video = memchr::memmem::find(window.at_most(0, 64 << 10), VIDEO_STREAM).is_some();
    if has_video { None } else { Some("wma") }
}

/// The two highest bytes of the length are left out, so that sums cannot overflow.
fn object_length(window: &mut Window, at: u64) -> Result<u64, Verdict> {
    window.read_le(at + GUID_BYTES, 6)
}

fn walk(window: &mut Window) -> Walk {
    let mut at = object_length(window, 0)?;
    require(window.array::<8>(at)? == DATA, 0, at + 8)?;
    let mut strength = Strength::Stated;
    loop {
        let length = object_length(window, at)?;
        if length < OBJECT_HEADER_BYTES {
            return window.open_end();
        }
        window.reach(at + length)?;
        window.good = at;
        at += length;
        if !INDEXES.contains(&window.at_most(at, 4)) {
            return Ok((at, strength));
        }
        strength = Strength::Anchored;
    }
}

#[test]
fn the_file_ends_with_its_last_index() {
    let object = |guid: &[u8]| [guid, &[0; 16][guid.len()..], &24u64.to_le_bytes()].concat();
    super::assert_delimited(&[HEADER, DATA, INDEXES[0]].map(object).concat(), "wma");
}
