//! FLAC (RFC 9639): metadata blocks, then frames. A frame states no length, but ends with its CRC.

use crc::{CRC_8_SMBUS, CRC_16_UMTS, Crc};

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
/// For a file that does not state its largest frame.
const MAX_FRAME: u64 = 256 << 10;

/// The samples in the frame that starts with these bytes, if they are a valid header.
fn frame_samples(bytes: &[u8]) -> Option<u64> {
    let &[0xFF, 0xF8 | 0xF9, codes, _, number, ..] = bytes else { return None };
    let at = 4 + number.leading_ones().max(1) as usize;
    let (samples, width) = match codes >> 4 {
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
    (HEADER_SUM.checksum(bytes.get(..at + width + rate_width + 1)?) == 0).then_some(samples)
}

/// The CRC of a frame together with its stored CRC is 0. By chance it is 0 at other places too.
fn possible_ends(bytes: &[u8]) -> impl Iterator<Item = usize> {
    let mut sum = FRAME_SUM.digest();
    (1..=bytes.len()).filter(move |&end| {
        sum.update(&bytes[end - 1..end]);
        end >= 8 && sum.clone().finalize() == 0
    })
}

pub(super) fn walk_from(window: &mut Window, start: u64) -> Walk {
    let largest = Some(window.big(start + 15, 3)?).filter(|bytes| *bytes > 0).unwrap_or(MAX_FRAME);
    let (total, mut samples, mut at, mut is_last) = (window.big(start + 21, 5)? & 0xF_FFFF_FFFF, 0, start + 4, false);
    while !is_last {
        let header = window.big(at, 4)?;
        (at, is_last) = (at + 4 + (header & 0xFF_FFFF), header >> 31 == 1);
    }
    loop {
        window.reach(at + 8)?;
        window.good = at;
        let bytes = window.some(at, largest.min(4 * MAX_FRAME) as usize + 16);
        samples += frame_samples(bytes).ok_or(Verdict::Broken { good: at, at: at + 8 })?;
        if let Some(end) = possible_ends(bytes)
            .find(|&end| frame_samples(&bytes[end..]).is_some())
            .filter(|_| total == 0 || samples < total)
        {
            at += end as u64;
            continue;
        }
        // In doubt the last frame gets the latest end, so that no audio is cut off.
        let is_clear = |&end: &usize| bytes[end..].starts_with(b"TAG") || bytes[end..].iter().all(|byte| *byte == 0);
        let end =
            possible_ends(bytes).find(is_clear).or_else(|| possible_ends(bytes).last()).filter(|_| samples >= total);
        let Some(end) = end.map(|end| at + end as u64) else {
            return window.reach(at + largest).and(Err(Verdict::Broken { good: at, at: at + largest }));
        };
        return Ok((end + if window.has(end, b"TAG") { 128 } else { 0 }, Strength::Checked));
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
