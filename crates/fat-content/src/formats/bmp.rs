//! BMP. Its header states its length.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Walk};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor::new(&[(Category::Photo, "bmp")], is_signature, walk);

/// The two letters are too few, so the size of the second header has to be a known one too.
fn is_signature(bytes: &[u8]) -> bool {
    matches!(bytes, [b'B', b'M', _, _, _, _, _, _, _, _, _, _, _, 0, 12 | 40 | 52 | 56 | 64 | 108 | 124, 0, 0, 0, ..])
}

fn walk(window: &mut Window) -> Walk {
    let length = window.read_le(2, 4)?;
    let pixels_start = window.read_le(10, 4)?;
    if length <= pixels_start {
        return window.open_end();
    }
    Ok((length, Strength::Stated))
}

#[test]
fn the_header_states_the_length() {
    super::assert_delimited(b"BM\x1E\0\0\0\0\0\0\0\x1A\0\0\0\x0C\0\0\0\x01\0\x01\0\x01\0\x18\0\0\0\xFF\0", "bmp");
}
