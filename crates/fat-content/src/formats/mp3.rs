//! MP3: perhaps an ID3v2 tag, then frames whose headers give their lengths, then perhaps an ID3v1 tag.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{End, Strength, Verdict, Walk};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    is_promised_by_name: false,
    special_extension,
    ..Descriptor::new(&[(Category::Audio, "mp3")], is_signature, walk)
};

pub(super) const ID3V1_SIGNATURE: &[u8] = b"TAG";
const ID3V1_BYTES: u64 = 128;
/// An ID3v2 tag has a header of this length, and perhaps a footer too.
const ID3V2_HEADER_BYTES: u64 = 10;
const ID3V2_HAS_FOOTER: u8 = 0x10;
const APE_HEADER_BYTES: u64 = 32;
const MAX_PADDING: usize = 4096;

fn special_extension(window: &mut Window) -> Option<&'static str> {
    let audio_start = skip_id3v2_tag(window).ok()?;
    window.has(audio_start, b"fLaC").then_some("flac")
}

/// A frame header alone has too few fixed bits. Most encoders name themselves in the first frame.
fn is_signature(bytes: &[u8]) -> bool {
    let is_named = || [13, 21, 36].iter().any(|&at| matches!(bytes.get(at..at + 4), Some(b"Xing" | b"Info" | b"VBRI")));
    matches!(bytes, [b'I', b'D', b'3', 2..=4, 0, _, ..0x80, ..0x80, ..0x80, ..0x80, ..])
        || frame_length(bytes).is_some() && is_named()
}

/// Returns the length of a frame of layer III, in MPEG-1, 2 or 2.5.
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
    let bit_rate = kilobits.get(usize::from(rates >> 4).checked_sub(1)?)?;
    let padding = u64::from(rates >> 1 & 1);
    Some(factor * bit_rate / frequency + padding)
}

/// Returns where the audio starts, after any tag and the zeros that follow that.
fn skip_id3v2_tag(window: &mut Window) -> Result<u64, Verdict> {
    let [b'I', b'D', b'3', _, _, flags, size @ ..] = window.array::<10>(0)? else { return Ok(0) };
    // The size has seven bits in each byte.
    let mut end = ID3V2_HEADER_BYTES + size.iter().fold(0, |length, &byte| length << 7 | u64::from(byte));
    if flags & ID3V2_HAS_FOOTER != 0 {
        end += ID3V2_HEADER_BYTES;
    }
    window.reach(end + 4)?;
    let padding = window.at_most(end, MAX_PADDING).iter().take_while(|byte| **byte == 0).count();
    Ok(end + padding as u64)
}

pub(super) fn skip_id3v1_tag(window: &mut Window, at: u64) -> u64 {
    if window.has(at, ID3V1_SIGNATURE) { at + ID3V1_BYTES } else { at }
}

fn walk(window: &mut Window) -> Walk {
    let audio_start = skip_id3v2_tag(window)?;
    if window.has(audio_start, b"fLaC") {
        return super::flac::walk_from(window, audio_start);
    }
    let mut at = audio_start;
    while let Some(length) = frame_length(window.at_most(at, 4)) {
        window.reach(at + length)?;
        window.good = at;
        at += length;
    }
    if at == audio_start {
        return window.open_end();
    }
    if window.has(at, b"APETAGEX") {
        at += APE_HEADER_BYTES + window.read_le(at + 12, 4)?;
    } else if !window.has(at, ID3V1_SIGNATURE) {
        window.end = End::LastPacket(window.good);
    }
    Ok((skip_id3v1_tag(window, at), Strength::Anchored))
}

#[test]
fn the_file_ends_with_its_last_frame_or_its_tag() {
    let audio = [&b"ID3\x03\0\0\0\0\0\x02ab"[..], &[&[0xFF, 0xFB, 0x14][..], &[1; 93]].concat().repeat(3)].concat();
    super::assert_delimited(&audio, "mp3");
    super::assert_delimited(&[&audio[..], b"TAG", &[b' '; 125]].concat(), "mp3");
}
