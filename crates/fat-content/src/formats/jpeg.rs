//! JPEG (ITU-T T.81): segments, and coded pixels in which few bytes may follow 0xFF. A thumbnail lies inside a
//! segment. Further images, a film or a vendor's trailer can follow the end.

use std::ops::Range;

use crate::descriptor::Descriptor;
use crate::huffman::{Decoder, Outcome};
use crate::verdict::{Walk, require};
use crate::window::{Rest, Window};
use crate::{Category, Date, Format, Strength, Texture, Verdict};

/// How far before its sign a fault in the pixels can lie.
const LATENCY: u64 = 8 << 10;
/// Coded pixels have an 0xFF in every few hundred bytes, unless the picture is flat. Text has none. A "silence" is a run
/// of bytes without one.
const LONG_SILENCE: u64 = 3 << 10;
/// Large photos have dozens of long silences by chance, but none of this length.
const LONGEST_SILENCE: u64 = 16 << 10;
const MAX_DECODED_BYTES: u64 = 32 << 20;
const MAX_PADDING: usize = 4096;

pub(super) struct Image {
    pub end: u64,
    is_decoded: bool,
    /// Whether it says that more images follow.
    has_more: bool,
    /// Where its MPF index (CIPA DC-007) puts them, and their lengths.
    listed: Vec<(u64, u64)>,
}

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    date,
    ..Descriptor::new(
        &[(Category::Photo, "jpg jpeg jpe jfif thm mpo insp")],
        |bytes| matches!(bytes, [0xFF, 0xD8, 0xFF, 0xE0..=0xEF | 0xDB | 0xC0 | 0xC4 | 0xDD | 0xFE, ..]),
        walk,
    )
};

fn date(window: &mut Window) -> Option<Date> {
    let exif = memchr::memmem::find(window.some(0, 4096), b"Exif\0\0")?;
    super::tiff::date(&mut Window::new(&Rest(window.source, exif as u64 + 6), false))
}

/// `start` is where the index's TIFF header lies in the file. Offsets count from there.
fn listed_images(index: &[u8], start: u64) -> Option<Vec<(u64, u64)>> {
    const IMAGE_LIST: u64 = 0xB002;
    let window = &mut Window::new(&index, false);
    let order = super::tiff::ByteOrder::of(window);
    let list = order.first_directory(window).ok()?.into_iter().find(|field| field.tag == IMAGE_LIST)?;
    let mut image =
        |at: u64| Some((start + order.number(window, at + 8, 4).ok()?, order.number(window, at + 4, 4).ok()?));
    (1..(list.bytes / 16).min(64)).map(|number| image(list.place + 16 * number)).collect()
}

fn walk(window: &mut Window) -> Walk {
    let Image { mut end, is_decoded, has_more, listed } = image(window, 0)?;
    for (start, length) in listed {
        window.embed(start);
        // Editors drop the images and keep the index, so a missing image is no fault.
        if start >= end && window.has(start, b"\xFF\xD8\xFF") {
            end = image(window, start)?.end.max((start + length).min(window.size));
        }
    }
    loop {
        let following = window.some(end, MAX_PADDING);
        let padding = following.iter().take_while(|byte| has_more && matches!(**byte, 0 | 0xFF)).count();
        let start =
            [0, padding.saturating_sub(1)].into_iter().find(|&index| Format::of_opening(&following[index..]).is_some());
        // What starts a sector is more likely the next file.
        let next = start
            .map(|start| (end + start as u64, Format::of_opening(&following[start..])))
            .filter(|pair| !pair.0.is_multiple_of(512));
        let further = match next {
            Some((start, Some(Format::Jpeg))) => image(window, start).ok().map(|image| image.end),
            Some((start, Some(Format::Mp4))) => film(window, start),
            _ => samsung_trailer(window, end),
        };
        match further {
            Some(further) => end = further,
            None => return Ok((end, if is_decoded { Strength::Checked } else { Strength::Anchored })),
        }
    }
}

fn film(window: &Window, start: u64) -> Option<u64> {
    if let Verdict::Whole { length, .. } = Format::Mp4.examine(&Rest(window.source, start), false) {
        Some(start + length)
    } else {
        None
    }
}

/// Named records, then an index from `SEFH` to its length and `SEFT`.
fn samsung_trailer(window: &mut Window, start: u64) -> Option<u64> {
    let [0, 0, _, _, 4..=64, 0, 0, 0, b'A'..=b'Z', ..] = window.array::<12>(start).ok()? else { return None };
    let end = window.find(start, b"SEFT").ok()?;
    let index = (end - 4).checked_sub(window.little(end - 4, 4).ok()?)?;
    (window.some(index, 4) == b"SEFH").then_some(end + 4)
}

pub(super) fn image(window: &mut Window, start: u64) -> Result<Image, Verdict> {
    let (mut at, mut decoder) = (start + 2, Decoder::default());
    let (mut has_more, mut is_decoded, mut has_pixels, mut listed) = (false, true, false, Vec::new());
    loop {
        let [lead, marker] = window.array(at)?;
        require(
            lead == 0xFF && matches!(marker, 0xC0..=0xCF | 0xD9..) && (marker != 0xD9 || has_pixels),
            window.good,
            at + 2,
        )?;
        match marker {
            0xFF => at += 1,
            0xD9 => return Ok(Image { end: at + 2, is_decoded, has_more, listed }),
            _ => {
                let length = window.big(at + 2, 2)? as usize;
                require(length >= 2, window.good, at + 4)?;
                window.good = at;
                let body = &window.from(at + 4, length - 2)?[..length - 2];
                if let (0xE2, Some(index)) = (marker, body.strip_prefix(b"MPF\0")) {
                    (has_more, listed) = (true, listed_images(index, at + 8).unwrap_or_default());
                }
                decoder.note(marker, body);
                // A thumbnail can start anywhere in a segment.
                (at.next_multiple_of(512)..at + length as u64).step_by(512).for_each(|sector| window.embed(sector));
                at += 2 + length as u64;
            }
        }
        if marker == 0xDA {
            let (end, was_decoded) = pixels(window, at, &decoder)?;
            (at, is_decoded, has_pixels) = (end, is_decoded && was_decoded, true);
        }
    }
}

/// Whether the bytes, which lie at `offset` of the file, have a whole sector of text or of zeros.
fn has_plain_sector(bytes: &[u8], offset: u64) -> bool {
    bytes
        .get((offset.next_multiple_of(512) - offset) as usize..)
        .is_some_and(|byte| byte.chunks_exact(512).any(<[u8]>::is_ascii))
}

/// Returns where the pixels end, and whether they were decoded.
fn pixels(window: &mut Window, start: u64, decoder: &Decoder) -> Result<(u64, bool), Verdict> {
    let (mut at, mut last, mut silence) = (start, start, None);
    let (mut silences, mut is_in_doubt) = (Vec::new(), window.is_thorough);
    let stop = loop {
        let Ok(bytes) = window.from(at, 2) else { break None };
        let found = memchr::memchr_iter(0xFF, &bytes[..bytes.len() - 1]).find(|&index| {
            let before = std::mem::replace(&mut last, at + index as u64);
            if last - before > 511 {
                let is_plain = has_plain_sector(&bytes[before.saturating_sub(at) as usize..index], before.max(at));
                let is_long = last - before > LONG_SILENCE;
                silence = silence.or((is_plain || is_long).then_some(before));
                is_in_doubt |= is_plain || last - before > LONGEST_SILENCE;
                silences.extend((is_long && last - start <= MAX_DECODED_BYTES).then_some(before + 1..last));
            }
            !matches!(bytes[index + 1], 0 | 0xD0..=0xD7)
        });
        match found {
            Some(index) => break Some((at + index as u64, bytes[index + 1])),
            None => at += bytes.len() as u64 - 1,
        }
    };
    let end = stop.map_or(window.size, |stop| stop.0);
    let near = |at: u64| at.saturating_sub(LATENCY).max(start);
    let is_marker = stop.is_some_and(|stop| matches!(stop.1, 0xC4 | 0xD9..=0xDD | 0xFE | 0xFF));
    // A long run without 0xFF is no reason for doubt if it looks random: other random data would contain an 0xFF.
    let is_thin =
        |item: Range<u64>| Texture::of(window.some(item.start, (item.end - item.start) as usize)) != Texture::Noise;
    let is_in_doubt = is_in_doubt || !is_marker && silence.is_some() || silences.into_iter().any(is_thin);
    let outcome = match is_in_doubt && end - start <= MAX_DECODED_BYTES {
        true => decoder.decode(window.some(start, (end - start) as usize)),
        false => Outcome::Unknown,
    };
    match outcome {
        Outcome::Fault(index) => Err(Verdict::Broken { good: near(start + index as u64), at: start + index as u64 }),
        _ if stop.is_none() => Err(Verdict::Short { good: silence.unwrap_or(last) }),
        _ if !is_marker => Err(Verdict::Broken { good: near(end).min(silence.unwrap_or(end)), at: end }),
        Outcome::Miscounted => Err(Verdict::Broken { good: start, at: end }),
        other => Ok((end, other == Outcome::Valid)),
    }
}
