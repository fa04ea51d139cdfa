//! PNG: chunks, each with a CRC, up to IEND.

use crate::Strength;
use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor =
    Descriptor::new(&[(Category::Photo, "png apng")], |bytes| bytes.starts_with(b"\x89PNG\r\n\x1A\n"), walk);

const SIGNATURE_BYTES: u64 = 8;
const MAX_CHUNK_LENGTH: u64 = (1 << 31) - 1;

/// A chunk has its length, its name, its data, and the CRC of the name and the data.
fn walk(window: &mut Window) -> Walk {
    let mut at = SIGNATURE_BYTES;
    loop {
        let length = window.read_be(at, 4)?;
        let name = window.array::<4>(at + 4)?;
        require(length <= MAX_CHUNK_LENGTH && name.iter().all(u8::is_ascii_alphabetic), window.good, at + 8)?;
        let data_end = at + 8 + length;
        let end = data_end + 4;
        let crc = window.crc32(at + 4..data_end)?;
        require(crc == window.read_be(data_end, 4)?, at, end)?;
        if &name == b"IEND" {
            return Ok((end, Strength::Checked));
        }
        at = end;
        window.good = end;
    }
}
