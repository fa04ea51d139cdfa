//! MP3: perhaps an ID3v2 tag, then frames whose headers give their lengths, then perhaps an ID3v1 tag.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{End, Strength, Verdict, Walk};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    is_promised_by_name: false,
    special_extension: |window| after_tag(window).is_ok_and(|at| window.has(at, b"fLaC")).then_some("flac"),
    ..Descriptor::new(&[(Category::Audio, "mp3")], is_signature, walk)
};

/// A frame header alone has too few fixed bits. Most encoders name themselves in the first frame.
fn is_signature(bytes: &[u8]) -> bool {
    let is_named = || [13, 21, 36].iter().any(|&at| matches!(bytes.get(at..at + 4), Some(b"Xing" | b"Info" | b"VBRI")));
    matches!(bytes, [b'I', b'D', b'3', 2..=4, 0, _, ..0x80, ..0x80, ..0x80, ..0x80, ..])
        || frame_length(bytes).is_some() && is_named()
}

/// For layer III, of MPEG-1, 2 and 2.5.
fn frame_length(header: &[u8]) -> Option<u64> {
    const MPEG_1_RATES: [u64; 14] = [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
    const MPEG_2_RATES: [u64; 14] = [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];
    let &[0xFF, kind @ 0xE0..=0xFF, rates, ..] = header else { return None };
    let (kilobits, factor, divisor) = match kind & 0x1E {
        0x1A => (MPEG_1_RATES, 144_000, 1),
        0x12 => (MPEG_2_RATES, 72_000, 2),
        0x02 => (MPEG_2_RATES, 72_000, 4),
        _ => return None,
    };
    let frequency = [44_100, 48_000, 32_000].get(usize::from(rates >> 2 & 3))? / divisor;
    Some(factor * kilobits.get(usize::from(rates >> 4).checked_sub(1)?)? / frequency + u64::from(rates >> 1 & 1))
}

fn after_tag(window: &mut Window) -> Result<u64, Verdict> {
    let [b'I', b'D', b'3', _, _, flags, size @ ..] = window.array::<10>(0)? else { return Ok(0) };
    let end = 10
        + size.iter().fold(0, |length, &byte| length << 7 | u64::from(byte))
        + if flags & 0x10 == 0 { 0 } else { 10 };
    window.reach(end + 4)?;
    Ok(end + window.some(end, 4096).iter().take_while(|byte| **byte == 0).count() as u64)
}

fn walk(window: &mut Window) -> Walk {
    let first = after_tag(window)?;
    if window.has(first, b"fLaC") {
        return super::flac::walk_from(window, first);
    }
    let mut at = first;
    while let Some(length) = frame_length(window.some(at, 4)) {
        (window.good, at) = (at, window.reach(at + length)?);
    }
    if at == first {
        return window.open_end();
    } else if window.has(at, b"APETAGEX") {
        at += 32 + window.little(at + 12, 4)?;
    } else if !window.has(at, b"TAG") {
        window.end = End::LastPacket(window.good);
    }
    Ok((at + if window.has(at, b"TAG") { 128 } else { 0 }, Strength::Anchored))
}

#[test]
fn the_file_ends_with_its_last_frame_or_its_tag() {
    let audio = [&b"ID3\x03\0\0\0\0\0\x02ab"[..], &[&[0xFF, 0xFB, 0x14][..], &[1; 93]].concat().repeat(3)].concat();
    super::assert_delimited(&audio, "mp3");
    super::assert_delimited(&[&audio[..], b"TAG", &[b' '; 125]].concat(), "mp3");
}
