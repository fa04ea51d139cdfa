//! Matroska and WebM (RFC 9559): an EBML header, and a segment of elements that state their lengths.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{End, Strength, Verdict, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    special_extension: |window| window.choose_extension(0, 64, &[("webm", "webm")]),
    ..Descriptor::new(
        &[(Category::Video, "mkv webm"), (Category::Audio, "mka")],
        |bytes| bytes.starts_with(b"\x1A\x45\xDF\xA3"),
        walk,
    )
};

const SEGMENT: u64 = 0x1853_8067;
/// The IDs of what a segment holds, and of what a cluster of unknown length does.
const ELEMENTS: [u64; 16] = [
    0x114D_9B74, // SeekHead
    0x1549_A966, // Info
    0x1F43_B675, // Cluster
    0x1654_AE6B, // Tracks
    0x1C53_BB6B, // Cues
    0x1941_A469, // Attachments
    0x1043_A770, // Chapters
    0x1254_C367, // Tags
    0xEC,        // Void
    0xBF,        // CRC-32
    0xE7,        // Timestamp
    0xA3,        // SimpleBlock
    0xA0,        // BlockGroup
    0xA7,        // Position
    0xAB,        // PrevSize
    0x5854,      // SilentTracks
];

struct Element {
    id: u64,
    /// Where its contents start.
    start: u64,
    /// A recorder that streams leaves the length unknown.
    length: Option<u64>,
}

impl Element {
    fn read(window: &mut Window, at: u64) -> Result<Self, Verdict> {
        let (id, id_width) = read_number(window, at)?;
        let (stored_length, length_width) = read_number(window, at + id_width)?;
        // All ones stand for an unknown length.
        let mask = (1 << (7 * length_width)) - 1;
        let length = stored_length & mask;
        Ok(Self { id, start: at + id_width + length_width, length: (length != mask).then_some(length) })
    }

    /// Where the next element starts. One of unknown length is entered, and not skipped.
    fn next(&self) -> u64 {
        self.start + self.length.unwrap_or(0)
    }
}

/// Returns all the bits of a number, and its width in bytes. Its leading zeros tell that width.
fn read_number(window: &mut Window, at: u64) -> Result<(u64, u64), Verdict> {
    let width = (window.read_be(at, 1)? as u8).leading_zeros().min(7) + 1;
    Ok((window.read_be(at, width as usize)?, u64::from(width)))
}

fn walk(window: &mut Window) -> Walk {
    let header = Element::read(window, 0)?;
    let segment = Element::read(window, header.next())?;
    require(segment.id == SEGMENT, 0, segment.start)?;
    let end = segment.length.filter(|length| *length > 0).map(|length| segment.start + length);
    let mut at = segment.start;
    while end.is_none_or(|end| at < end) {
        match Element::read(window, at) {
            Ok(element) if ELEMENTS.contains(&element.id) => {
                window.reach(element.next())?;
                window.good = at;
                at = element.next();
            }
            _ if end.is_none() => {
                window.end = End::LastPacket(window.good);
                break;
            }
            Ok(_) => return Err(Verdict::Broken { good: window.good, at: at + 4 }),
            Err(verdict) => return Err(verdict),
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
