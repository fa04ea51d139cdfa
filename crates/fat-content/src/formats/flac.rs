//! FLAC (RFC 9639): metadata blocks, then frames. A frame states no length, but ends with its CRC.

use crc::{CRC_8_SMBUS, CRC_16_UMTS, Crc};

use super::mp3::{ID3V1_SIGNATURE, skip_id3v1_tag};
use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Verdict, Walk};
use crate::window::{Window, big_endian};

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    // It can start with an ID3 tag.
    is_promised_by_name: false,
    ..Descriptor::new(&[(Category::Audio, "flac")], |bytes| bytes.starts_with(b"fLaC"), |window| walk_from(window, 0))
};

static HEADER_SUM: Crc<u8> = Crc::<u8>::new(&CRC_8_SMBUS);
static FRAME_SUM: Crc<u16> = Crc::<u16>::new(&CRC_16_UMTS);
/// This is assumed for a file that does not state its largest frame.
const DEFAULT_MAX_FRAME: u64 = 256 << 10;
/// No more than this is searched for the end of a frame, whatever the file states.
const MAX_FRAME: u64 = 1 << 20;
const MIN_FRAME: u64 = 8;
const MAX_FRAME_HEADER: usize = 16;

/// Returns the number of samples in the frame that starts with these bytes, if they are a valid header (section 9.1).
fn frame_samples(bytes: &[u8]) -> Option<u64> {
    let &[0xFF, 0xF8 | 0xF9, codes, _, number, ..] = bytes else { return None };
    // The number of the frame is coded as in UTF-8.
    let at = 4 + number.leading_ones().max(1) as usize;
    let (samples, samples_width) = match codes >> 4 {
        0 => return None,
        1 => (192, 0),
        code @ 2..=5 => (144 << code, 0),
        6 => (1 + big_endian(bytes.get(at..at + 1)?), 1),
        7 => (1 + big_endian(bytes.get(at..at + 2)?), 2),
        code => (1 << code, 0),
    };
    let rate_width = match codes & 15 {
        12 => 1,
        13 | 14 => 2,
        _ => 0,
    };
    let header = bytes.get(..at + samples_width + rate_width + 1)?;
    (HEADER_SUM.checksum(header) == 0).then_some(samples)
}

/// The CRC of a frame together with its stored CRC is 0. By chance it is 0 at other places too.
fn possible_ends(bytes: &[u8]) -> impl Iterator<Item = usize> {
    let mut digest = FRAME_SUM.digest();
    (1..=bytes.len()).filter(move |&end| {
        digest.update(&bytes[end - 1..end]);
        end >= MIN_FRAME as usize && digest.clone().finalize() == 0
    })
}

/// In doubt the last frame gets the latest end, so that no audio is cut off.
fn end_of_last_frame(bytes: &[u8]) -> Option<usize> {
    let is_clear =
        |&end: &usize| bytes[end..].starts_with(ID3V1_SIGNATURE) || bytes[end..].iter().all(|byte| *byte == 0);
    possible_ends(bytes).find(is_clear).or_else(|| possible_ends(bytes).last())
}

/// Returns where the metadata blocks end that start at `at`.
fn skip_metadata(window: &mut Window, mut at: u64) -> Result<u64, Verdict> {
    const IS_LAST: u64 = 1 << 31;
    const LENGTH: u64 = 0xFF_FFFF;
    loop {
        let header = window.read_be(at, 4)?;
        at += 4 + (header & LENGTH);
        if header & IS_LAST != 0 {
            return Ok(at);
        }
    }
}

pub(super) fn walk_from(window: &mut Window, start: u64) -> Walk {
    // Both numbers are in the first block, and are 0 if they are unknown (section 8.2).
    let largest_frame = match window.read_be(start + 15, 3)? {
        0 => DEFAULT_MAX_FRAME,
        stated => stated,
    };
    let total_samples = window.read_be(start + 21, 5)? & 0xF_FFFF_FFFF;
    let mut at = skip_metadata(window, start + 4)?;
    let mut samples = 0;
    loop {
        window.reach(at + MIN_FRAME)?;
        window.good = at;
        let bytes = window.at_most(at, largest_frame.min(MAX_FRAME) as usize + MAX_FRAME_HEADER);
        samples += frame_samples(bytes).ok_or(Verdict::Broken { good: at, at: at + MIN_FRAME })?;
        if (total_samples == 0 || samples < total_samples)
            && let Some(length) = possible_ends(bytes).find(|&end| frame_samples(&bytes[end..]).is_some())
        {
            at += length as u64;
            continue;
        }
        if samples >= total_samples
            && let Some(length) = end_of_last_frame(bytes)
        {
            return Ok((skip_id3v1_tag(window, at + length as u64), Strength::Checked));
        }
        window.reach(at + largest_frame)?;
        return Err(Verdict::Broken { good: at, at: at + largest_frame });
    }
}

#[test]
fn the_file_ends_with_the_frame_that_has_its_last_sample() {
    let mut file = b"fLaC\x80\0\0\x22\0\xC0\0\xC0\0\0\0\0\0\x0B\x0A\xC4\x40\xF0\0\0\x01\x80".to_vec();
    file.resize(42, 0);
    for number in 0..2 {
        let mut frame = vec![0xFF, 0xF8, 0x19, 0x08, number];
        frame.extend([HEADER_SUM.checksum(&frame), 0, 1, 2]);
        file.extend(frame.iter().chain(&FRAME_SUM.checksum(&frame).to_be_bytes()));
    }
    super::assert_delimited(&file, "flac");
}
