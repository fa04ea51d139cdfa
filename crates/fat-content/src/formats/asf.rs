//! ASF: a header object, a data object and perhaps indexes, each with a GUID and a length.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    special_extension: |window| memchr::memmem::find(window.some(0, 64 << 10), VIDEO_STREAM).is_none().then_some("wma"),
    ..Descriptor::new(
        &[(Category::Video, "wmv asf"), (Category::Audio, "wma")],
        |bytes| bytes.starts_with(HEADER),
        walk,
    )
};

/// The first halves of the GUIDs.
const HEADER: &[u8] = b"\x30\x26\xB2\x75\x8E\x66\xCF\x11";
const DATA: &[u8] = b"\x36\x26\xB2\x75\x8E\x66\xCF\x11";
const VIDEO_STREAM: &[u8] = b"\xC0\xEF\x19\xBC\x4D\x5B\xCF\x11";
const INDEXES: [&[u8]; 4] = [b"\x90\x08\x00\x33", b"\xD3\x29\xE2\xD6", b"\xF8\x03\xB1\xFE", b"\xD0\x3F\xB7\x3C"];

fn walk(window: &mut Window) -> Walk {
    let data = window.little(16, 6)?;
    require(window.array::<8>(data)? == DATA, 0, data + 8)?;
    let (mut at, mut strength) = (data, Strength::Stated);
    loop {
        let length @ 24.. = window.little(at + 16, 6)? else { return window.open_end() };
        (window.good, at) = (at, window.reach(at + length)?);
        if !INDEXES.contains(&window.some(at, 4)) {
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
