//! GIF: extensions and images, each a series of blocks that state their lengths, up to a trailer.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Verdict, Walk};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor::new(
    &[(Category::Photo, "gif")],
    |bytes| bytes.starts_with(b"GIF87a") || bytes.starts_with(b"GIF89a"),
    walk,
);

const HEADER_BYTES: u64 = 13;
const EXTENSION: u64 = 0x21;
const IMAGE: u64 = 0x2C;
const TRAILER: u64 = 0x3B;

fn colour_table_length(flags: u64) -> u64 {
    if flags & 0x80 == 0 { 0 } else { 6 << (flags & 7) }
}

fn walk(window: &mut Window) -> Walk {
    let mut at = HEADER_BYTES + colour_table_length(window.read_be(10, 1)?);
    loop {
        at += match window.read_be(at, 1)? {
            TRAILER => return Ok((at + 1, Strength::Anchored)),
            EXTENSION => 2,
            IMAGE => 11 + colour_table_length(window.read_be(at + 9, 1)?),
            _ => return Err(Verdict::Broken { good: window.good, at: at + 1 }),
        };
        window.good = at;
        // An empty block ends the series.
        while let length @ 1.. = window.read_be(at, 1)? {
            at += 1 + length;
        }
        at += 1;
    }
}

#[test]
fn the_file_ends_with_its_trailer() {
    super::assert_delimited(
        b"GIF89a\x01\0\x01\0\x80\0\0\0\0\0;;;!\xF9\x04\x01\0\0\0\0,\0\0\0\0\x01\0\x01\0\0\x02\x02;\x01\0;",
        "gif",
    );
}
