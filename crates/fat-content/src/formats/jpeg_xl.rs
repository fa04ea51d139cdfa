//! JPEG XL in its container (ISO/IEC 18181-2). A bare codestream has a signature of only 16 bits, and is not
//! looked for.

use super::mp4::box_at;
use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    is_promised_by_name: false,
    ..Descriptor::new(&[(Category::Photo, "jxl")], |bytes| bytes.starts_with(b"\0\0\0\x0CJXL \r\n\x87\n"), walk)
};

const BOXES: [&[u8; 4]; 10] =
    [b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", b"jbrd", b"Exif", b"xml ", b"jumb", b"brob"];

const SIGNATURE_BOX_BYTES: u64 = 12;

fn walk(window: &mut Window) -> Walk {
    let mut at = SIGNATURE_BOX_BYTES;
    let mut has_picture = false;
    while let Ok(Some((name, contents))) = box_at(window, at)
        && BOXES.contains(&&name)
    {
        let Some(end) = contents.end else { return window.open_end() };
        window.reach(end)?;
        window.good = at;
        has_picture |= matches!(&name, b"jxlc" | b"jxlp");
        at = end;
    }
    require(has_picture, window.good, at)?;
    Ok((at, Strength::Stated))
}

#[test]
fn the_file_ends_with_its_last_box() {
    super::assert_delimited(b"\0\0\0\x0CJXL \r\n\x87\n\0\0\0\x0Cftypjxl \0\0\0\x0Bjxlc\xFF\x0A\x01", "jxl");
}
