//! MPEG-1 and MPEG-2 (ISO/IEC 13818): program streams, whose packets state their lengths, and bare video streams.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{End, Strength, Walk, require};
use crate::window::{Window, big_endian};

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    is_promised_by_name: false,
    ..Descriptor::new(&[(Category::Video, "mpg mpeg vob mod m2v")], is_signature, walk)
};

const START_CODE: &[u8] = &[0, 0, 1];
const SEQUENCE: u8 = 0xB3;
const SEQUENCE_END: u8 = 0xB7;
const PROGRAM_END: u8 = 0xB9;
const PACK: u8 = 0xBA;
const SYSTEM_HEADER: u8 = 0xBB;
const MAX_SLICE: usize = 256 << 10;

fn is_mpeg_2(first_clock_byte: u8) -> bool {
    first_clock_byte >> 6 == 1
}

/// In MPEG-2, the header of a pack ends with a number of stuffing bytes.
fn pack_length(bytes: &[u8]) -> Option<usize> {
    if is_mpeg_2(*bytes.get(4)?) { Some(14 + usize::from(bytes.get(13)? & 7)) } else { Some(12) }
}

/// Every sector of a program stream can start with a pack. The first one has a system header too.
fn is_signature(bytes: &[u8]) -> bool {
    match bytes {
        [0, 0, 1, PACK, ..] => {
            pack_length(bytes).and_then(|at| bytes.get(at..at + 4)) == Some(&[0, 0, 1, SYSTEM_HEADER])
        }
        [0, 0, 1, SEQUENCE, 1..=0xFF, _, 1..=0xFF, shape, _, _, marker, ..] => {
            let aspect_ratio = shape >> 4;
            let frame_rate = shape & 15;
            aspect_ratio > 0 && (1..=13).contains(&frame_rate) && marker & 0x20 != 0
        }
        _ => false,
    }
}

fn walk(window: &mut Window) -> Walk {
    if window.array::<4>(0)?[3] == PACK { walk_program(window) } else { walk_video(window) }
}

/// Returns the upper bits of a pack's clock, in steps of about a third of a second.
fn clock(pack: &[u8]) -> u64 {
    let bits = big_endian(&pack[4..10]);
    if is_mpeg_2(pack[4]) {
        (bits >> 43 & 7) << 15 | bits >> 27 & 0x7FFF
    } else {
        (bits >> 41 & 7) << 15 | bits >> 25 & 0x7FFF
    }
}

fn walk_program(window: &mut Window) -> Walk {
    let mut at = 0;
    let mut time = 0;
    loop {
        let length = match *window.at_most(at, 14) {
            [0, 0, 1, PROGRAM_END, ..] => return Ok((at + 4, Strength::Anchored)),
            // A clock that jumps back belongs to the next file.
            ref pack @ [0, 0, 1, PACK, _, _, _, _, _, _, _, _, _, _] if clock(pack) + 1 >= time => {
                time = clock(pack);
                pack_length(pack).unwrap_or(12) as u64
            }
            [0, 0, 1, SYSTEM_HEADER..=0xFF, high, low, ..] => 6 + big_endian(&[high, low]),
            _ => break,
        };
        window.note_embedded(at);
        window.reach(at + length)?;
        window.good = at;
        at += length;
    }
    window.end = End::LastPacket(window.good);
    require(at > 0, 0, 4)?;
    Ok((at, Strength::Anchored))
}

fn walk_video(window: &mut Window) -> Walk {
    let mut at = 0;
    loop {
        let [.., code] = window.array::<4>(at)?;
        require(code < PROGRAM_END, window.good, at + 4)?;
        if code == SEQUENCE_END {
            return Ok((at + 4, Strength::Anchored));
        }
        window.note_embedded(at);
        window.good = at;
        at = match window.find(at + 4, START_CODE) {
            Ok(next) if next - at <= MAX_SLICE as u64 => next,
            _ => return window.open_end(),
        };
    }
}

#[test]
fn both_kinds_end_with_their_end_codes() {
    super::assert_delimited(
        b"\0\0\x01\xBA\x21\0\x01\0\x01\x80\0\x01\0\0\x01\xBB\0\x01\0\0\0\x01\xE0\0\x04\0\0\x01\xB9\0\0\x01\xB9",
        "mpg",
    );
    super::assert_delimited(b"\0\0\x01\xB3\x0A\0\x78\x13\xFF\xFF\xE0\x84\0\0\x01\x01slice\0\0\x01\xB7", "mpg");
}
