//! Matroska and WebM (RFC 9559): an EBML header, and a segment of elements that state their lengths.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{End, Strength, Verdict, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    special_extension: |window| window.first_mark(0, 64, &[("webm", "webm")]),
    ..Descriptor::new(
        &[(Category::Video, "mkv webm"), (Category::Audio, "mka")],
        |bytes| bytes.starts_with(b"\x1A\x45\xDF\xA3"),
        walk,
    )
};

const SEGMENT: u64 = 0x1853_8067;
/// What a segment holds, and what a cluster of unknown length does.
const ELEMENTS: [u64; 16] = [
    0x114D_9B74,
    0x1549_A966,
    0x1F43_B675,
    0x1654_AE6B,
    0x1C53_BB6B,
    0x1941_A469,
    0x1043_A770,
    0x1254_C367,
    0xEC,
    0xBF,
    0xE7,
    0xA3,
    0xA0,
    0xA7,
    0xAB,
    0x5854,
];

/// The ID, where the contents start, and their length unless that is unknown.
fn element(window: &mut Window, at: u64) -> Result<(u64, u64, Option<u64>), Verdict> {
    let mut number = |at: u64| {
        let width = (window.big(at, 1)? as u8).leading_zeros().min(7) + 1;
        Ok((window.big(at, width as usize)?, u64::from(width)))
    };
    let (id, id_width) = number(at)?;
    let (length, width) = number(at + id_width)?;
    let mask = (1 << (7 * width)) - 1;
    Ok((id, at + id_width + width, Some(length & mask).filter(|length| *length != mask)))
}

fn walk(window: &mut Window) -> Walk {
    let (_, header, header_length) = element(window, 0)?;
    let (id, mut at, length) = element(window, header + header_length.unwrap_or(0))?;
    require(id == SEGMENT, 0, at)?;
    let end = length.filter(|length| *length > 0).map(|length| at + length);
    while end.is_none_or(|end| at < end) {
        match element(window, at) {
            Ok((id, start, length)) if ELEMENTS.contains(&id) => {
                (window.good, at) = (at, window.reach(start + length.unwrap_or(0))?)
            }
            // A recorder that streams leaves the length unknown.
            _ if end.is_none() => {
                window.end = End::LastPacket(window.good);
                break;
            }
            other => return other.and(Err(Verdict::Broken { good: window.good, at: at + 4 })),
        }
    }
    Ok((end.unwrap_or(at), Strength::Anchored))
}

#[test]
fn a_segment_ends_at_its_length_or_with_its_last_element() {
    for length in [0x88, 0xFF] {
        super::assert_delimited(
            &[
                b"\x1A\x45\xDF\xA3\x87\x42\x82\x84webm\x18\x53\x80\x67",
                &[length][..],
                b"\x1F\x43\xB6\x75\x83\xE7\x81\0",
            ]
            .concat(),
            "webm",
        );
    }
}
