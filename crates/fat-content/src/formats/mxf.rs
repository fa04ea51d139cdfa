//! MXF (SMPTE ST 377-1): a series of keys, lengths and values. The random index is the last, if there is one.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{End, Strength, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor::new(
    &[(Category::Video, "mxf")],
    |bytes| bytes.starts_with(PACK) && bytes.get(PACK.len()) == Some(&HEADER_PARTITION),
    walk,
);

const PACK: &[u8] = b"\x06\x0E\x2B\x34\x02\x05\x01\x01\x0D\x01\x02\x01\x01";
const HEADER_PARTITION: u8 = 2;
const RANDOM_INDEX: u8 = 0x11;

const KEY_BYTES: usize = 16;
/// With this bit, the first byte of a length is the number of the bytes that hold it.
const LONG_LENGTH: u8 = 0x80;

fn walk(window: &mut Window) -> Walk {
    let mut at = 0;
    while window.has(at, &PACK[..4]) {
        let [key @ .., first_length_byte] = window.array::<{ KEY_BYTES + 1 }>(at)?;
        let pack_kind = key.starts_with(PACK).then_some(key[PACK.len()]);
        // A second header is the next file.
        if at > 0 && pack_kind == Some(HEADER_PARTITION) {
            break;
        }
        let mut value_start = at + KEY_BYTES as u64 + 1;
        let mut length = u64::from(first_length_byte);
        if first_length_byte > LONG_LENGTH {
            let width = first_length_byte - LONG_LENGTH;
            require(width <= 8, window.good, value_start)?;
            length = window.read_be(value_start, width.into())?;
            value_start += u64::from(width);
        }
        window.note_embedded(value_start);
        let end = value_start.saturating_add(length);
        window.reach(end)?;
        window.good = at;
        at = end;
        if pack_kind == Some(RANDOM_INDEX) {
            return Ok((at, Strength::Anchored));
        }
    }
    window.end = End::LastPacket(window.good);
    require(at > 0, 0, 4)?;
    Ok((at, Strength::Anchored))
}

#[test]
fn the_file_ends_with_its_random_index() {
    super::assert_delimited(&[PACK, b"\x02\x04\0\x83\0\0\x02ab", PACK, b"\x11\x01\0\x01z"].concat(), "mxf");
}
