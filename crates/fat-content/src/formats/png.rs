//! PNG: chunks, each with a CRC, up to IEND.

use crate::Strength;
use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor =
    Descriptor::new(&[(Category::Photo, "png apng")], |bytes| bytes.starts_with(b"\x89PNG\r\n\x1A\n"), walk);

fn walk(window: &mut Window) -> Walk {
    let (mut at, mut unchecked) = (8, 0);
    loop {
        let (length, name) = (window.big(at, 4)?, window.array::<4>(at + 4)?);
        require(length < 1 << 31 && name.iter().all(u8::is_ascii_alphabetic), unchecked, at + 8)?;
        let (end, mut sum) = (at + 12 + length, crc32fast::Hasher::new());
        window.each(at + 4..end - 4, |bytes| sum.update(bytes))?;
        require(u64::from(sum.finalize()) == window.big(end - 4, 4)?, at, end)?;
        if &name == b"IEND" {
            return Ok((end, Strength::Checked));
        }
        (at, unchecked, window.good) = (end, end, end);
    }
}
