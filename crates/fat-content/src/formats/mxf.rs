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

fn walk(window: &mut Window) -> Walk {
    let mut at = 0;
    while window.has(at, &PACK[..4]) {
        let key = window.array::<17>(at)?;
        let pack = key.starts_with(PACK).then_some(key[PACK.len()]);
        if at > 0 && pack == Some(HEADER_PARTITION) {
            break;
        }
        let width = if key[16] < 0x80 { 0 } else { key[16] & 0x7F };
        require(width <= 8, window.good, at + 17)?;
        let length = if width == 0 { key[16].into() } else { window.big(at + 17, width.into())? };
        let value = at + 17 + u64::from(width);
        window.embed(value);
        (window.good, at) = (at, window.reach(value.saturating_add(length))?);
        if pack == Some(RANDOM_INDEX) {
            return Ok((at, Strength::Anchored));
        }
    }
    window.end = End::LastPacket(window.good);
    require(at > 0, 0, 4).map(|()| (at, Strength::Anchored))
}

#[test]
fn the_file_ends_with_its_random_index() {
    super::assert_delimited(&[PACK, b"\x02\x04\0\x83\0\0\x02ab", PACK, b"\x11\x01\0\x01z"].concat(), "mxf");
}
