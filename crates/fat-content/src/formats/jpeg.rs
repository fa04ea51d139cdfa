//! JPEG (ITU-T T.81): segments, and coded pixels in which few bytes may follow 0xFF. A thumbnail lies inside a
//! segment. Further images, a video or a vendor's trailer can follow the end.

use std::ops::Range;

use super::tiff::{self, ByteOrder};
use crate::descriptor::Descriptor;
use crate::huffman::{Decoder, Outcome, marker};
use crate::verdict::{Walk, require};
use crate::window::{Rest, SECTOR, Window};
use crate::{Category, Date, Format, Strength, Texture, Verdict};

pub(super) const DESCRIPTOR: Descriptor =
    Descriptor { date, ..Descriptor::new(&[(Category::Photo, "jpg jpeg jpe jfif thm mpo insp")], is_signature, walk) };

/// A fault in the pixels can lie this far before the place at which it shows.
const MAX_FAULT_DISTANCE: u64 = 8 << 10;
/// A "gap" is a run of bytes without an 0xFF. Coded pixels have one 0xFF in every few hundred bytes, unless the picture
/// is flat. Text has none.
const LONG_GAP: u64 = 3 << 10;
/// Large photos have dozens of long gaps by chance, but none of this length.
const UNLIKELY_GAP: u64 = 16 << 10;
const MAX_DECODED_BYTES: u64 = 32 << 20;
const MAX_PADDING: usize = 4096;
const MAX_LISTED_IMAGES: u64 = 64;
const EXIF_SIGNATURE: &[u8] = b"Exif\0\0";
const INDEX_SIGNATURE: &[u8] = b"MPF\0";

pub(super) struct Image {
    pub end: u64,
    /// Whether all its pixels were decoded.
    is_decoded: bool,
    /// Whether it has an MPF index (CIPA DC-007), which says that more images follow.
    has_index: bool,
    /// Where that index puts them.
    listed: Vec<Range<u64>>,
}

fn is_signature(bytes: &[u8]) -> bool {
    matches!(bytes, [0xFF, 0xD8, 0xFF, 0xE0..=0xEF | 0xDB | 0xC0 | 0xC4 | 0xDD | 0xFE, ..])
}

fn date(window: &mut Window) -> Option<Date> {
    let exif = memchr::memmem::find(window.at_most(0, 4096), EXIF_SIGNATURE)? + EXIF_SIGNATURE.len();
    tiff::date(&mut Window::new(&Rest::new(window.source, exif as u64)))
}

fn walk(window: &mut Window) -> Walk {
    let first = walk_image(window, 0)?;
    let mut end = first.end;
    for listed in &first.listed {
        window.note_embedded(listed.start);
        // Editors drop the images and keep the index, so a missing image is no fault.
        if listed.start >= end && window.has(listed.start, b"\xFF\xD8\xFF") {
            end = walk_image(window, listed.start)?.end.max(listed.end.min(window.size));
        }
    }
    while let Some(further) = end_of_appendix(window, end, &first) {
        end = further;
    }
    Ok((end, if first.is_decoded { Strength::Checked } else { Strength::Anchored }))
}

/// Returns the end of the image, the video or the trailer that is appended to the file at `at`, if one is.
fn end_of_appendix(window: &mut Window, at: u64, first: &Image) -> Option<u64> {
    let following = window.at_most(at, MAX_PADDING);
    let mut padding = 0;
    if first.has_index {
        // The last 0xFF is the start of the next image.
        padding = following.iter().take_while(|byte| matches!(**byte, 0 | 0xFF)).count().saturating_sub(1);
    }
    let next = [0, padding].into_iter().find_map(|skipped| {
        let format = Format::of_opening(&following[skipped..])?;
        Some((at + skipped as u64, format))
    });
    // What starts a sector is more likely the next file.
    match next.filter(|(start, _)| !start.is_multiple_of(SECTOR)) {
        Some((start, Format::Jpeg)) => walk_image(window, start).ok().map(|image| image.end),
        Some((start, Format::Mp4)) => end_of_video(window, start),
        _ => end_of_samsung_trailer(window, at),
    }
}

fn end_of_video(window: &Window, start: u64) -> Option<u64> {
    match Format::Mp4.examine(&Rest::new(window.source, start), false) {
        Verdict::Whole { length, .. } => Some(start + length),
        _ => None,
    }
}

/// Such a trailer has named records, and then an index from `SEFH` to its length and `SEFT`.
fn end_of_samsung_trailer(window: &mut Window, start: u64) -> Option<u64> {
    let [0, 0, _, _, 4..=64, 0, 0, 0, b'A'..=b'Z', ..] = window.array::<12>(start).ok()? else { return None };
    let last_word = window.find(start, b"SEFT").ok()?;
    let index_end = last_word - 4;
    let index_start = index_end.checked_sub(window.read_le(index_end, 4).ok()?)?;
    window.has(index_start, b"SEFH").then_some(last_word + 4)
}

pub(super) fn walk_image(window: &mut Window, start: u64) -> Result<Image, Verdict> {
    let mut image = Image { end: 0, is_decoded: true, has_index: false, listed: Vec::new() };
    let mut decoder = Decoder::default();
    let mut has_pixels = false;
    let mut at = start + 2;
    loop {
        let [lead, code] = window.array(at)?;
        let is_marker = lead == 0xFF && matches!(code, 0xC0..=0xCF | marker::END_OF_IMAGE..);
        require(is_marker && (code != marker::END_OF_IMAGE || has_pixels), window.good, at + 2)?;
        match code {
            marker::FILL => at += 1,
            marker::END_OF_IMAGE => return Ok(Image { end: at + 2, ..image }),
            _ => at = read_segment(window, at, code, &mut decoder, &mut image)?,
        }
        if code == marker::START_OF_SCAN {
            let (end, outcome) = walk_pixels(window, at, &decoder)?;
            image.is_decoded &= outcome == Outcome::Valid;
            has_pixels = true;
            at = end;
        }
    }
}

/// Returns where the segment ends whose marker is at `at`.
fn read_segment(
    window: &mut Window,
    at: u64,
    code: u8,
    decoder: &mut Decoder,
    image: &mut Image,
) -> Result<u64, Verdict> {
    // The length counts its own two bytes.
    let length = window.read_be(at + 2, 2)?;
    let body_start = at + 4;
    require(length >= 2, window.good, body_start)?;
    window.good = at;
    let body_length = length as usize - 2;
    let body = &window.at_least(body_start, body_length)?[..body_length];
    if code == marker::APPLICATION_2
        && let Some(index) = body.strip_prefix(INDEX_SIGNATURE)
    {
        image.has_index = true;
        image.listed = listed_images(index, body_start + INDEX_SIGNATURE.len() as u64).unwrap_or_default();
    }
    decoder.note(code, body);
    // A thumbnail can start anywhere in a segment.
    for sector in (at.next_multiple_of(SECTOR)..at + length).step_by(SECTOR as usize) {
        window.note_embedded(sector);
    }
    Ok(at + 2 + length)
}

/// Returns all images of an index but the first. `base` is where the index's TIFF header lies in the file.
fn listed_images(index: &[u8], base: u64) -> Option<Vec<Range<u64>>> {
    const IMAGE_LIST: u64 = 0xB002;
    const ENTRY_BYTES: u64 = 16;
    let window = &mut Window::new(&index);
    let order = ByteOrder::of(window);
    let list = order.first_directory(window).ok()?.into_iter().find(|field| field.tag == IMAGE_LIST)?;
    let mut images = Vec::new();
    for number in 1..(list.bytes / ENTRY_BYTES).min(MAX_LISTED_IMAGES) {
        let entry = list.place + ENTRY_BYTES * number;
        let start = base + order.number(window, entry + 8, 4).ok()?;
        let length = order.number(window, entry + 4, 4).ok()?;
        images.push(start..start + length);
    }
    Some(images)
}

/// What the 0xFF bytes in coded pixels show, without decoding.
struct Survey {
    /// Where the pixels start.
    start: u64,
    /// The offset of the first marker after them, and its second byte. This is `None` if the source ends first.
    stop: Option<(u64, u8)>,
    /// The offset of the last 0xFF.
    last_escape: u64,
    /// Where the first gap starts that is long, or that has a sector of text or zeros.
    first_odd_gap: Option<u64>,
    long_gaps: Vec<Range<u64>>,
    /// Whether a gap is unlikely in a photo.
    has_unlikely_gap: bool,
}

impl Survey {
    fn of(window: &mut Window, start: u64) -> Self {
        let mut survey = Self {
            start,
            stop: None,
            last_escape: start,
            first_odd_gap: None,
            long_gaps: Vec::new(),
            has_unlikely_gap: false,
        };
        let mut at = start;
        while let Ok(bytes) = window.at_least(at, 2) {
            // The last byte is looked at in the next round, with the one that follows it.
            let searched = &bytes[..bytes.len() - 1];
            for index in memchr::memchr_iter(0xFF, searched) {
                let offset = at + index as u64;
                if offset - survey.last_escape >= SECTOR {
                    survey.note_gap(offset, &bytes[..index], at);
                }
                survey.last_escape = offset;
                if !marker::is_within_scan(bytes[index + 1]) {
                    survey.stop = Some((offset, bytes[index + 1]));
                    return survey;
                }
            }
            at += searched.len() as u64;
        }
        survey
    }

    /// Notes the gap from the last 0xFF to `end`. The buffered bytes start at `buffer_start`, and reach to `end`.
    fn note_gap(&mut self, end: u64, buffered: &[u8], buffer_start: u64) {
        let start = self.last_escape;
        let visible_start = start.max(buffer_start);
        let is_plain = has_plain_sector(&buffered[(visible_start - buffer_start) as usize..], visible_start);
        let is_long = end - start > LONG_GAP;
        if is_plain || is_long {
            self.first_odd_gap.get_or_insert(start);
        }
        self.has_unlikely_gap |= is_plain || end - start > UNLIKELY_GAP;
        if is_long && end - self.start <= MAX_DECODED_BYTES {
            self.long_gaps.push(start + 1..end);
        }
    }

    /// Whether the pixels end with a marker that can follow a scan.
    fn ends_properly(&self) -> bool {
        use marker::{COMMENT, END_OF_IMAGE, FILL, HUFFMAN_TABLES, RESTART_INTERVAL};
        matches!(self.stop, Some((_, HUFFMAN_TABLES | END_OF_IMAGE..=RESTART_INTERVAL | COMMENT | FILL)))
    }

    fn gives_reason_for_doubt(&self, window: &mut Window) -> bool {
        if self.has_unlikely_gap || !self.ends_properly() && self.first_odd_gap.is_some() {
            return true;
        }
        // A long gap is no reason for doubt if it looks random, because other random data would contain an 0xFF.
        let looks_foreign =
            |gap: &Range<u64>| Texture::of(window.at_most(gap.start, (gap.end - gap.start) as usize)) != Texture::Noise;
        self.long_gaps.iter().any(looks_foreign)
    }
}

/// Whether the bytes, which lie at `offset` of the file, have a whole sector of text or of zeros.
fn has_plain_sector(bytes: &[u8], offset: u64) -> bool {
    let before_sector = (offset.next_multiple_of(SECTOR) - offset) as usize;
    let aligned = bytes.get(before_sector..).unwrap_or_default();
    aligned.chunks_exact(SECTOR as usize).any(<[u8]>::is_ascii)
}

/// Returns where the pixels end, and the outcome of decoding them. They are decoded only in doubt, or on request.
fn walk_pixels(window: &mut Window, start: u64, decoder: &Decoder) -> Result<(u64, Outcome), Verdict> {
    let survey = Survey::of(window, start);
    let end = survey.stop.map_or(window.size, |(offset, _)| offset);
    let wants_decoding = window.is_thorough || survey.gives_reason_for_doubt(window);
    let outcome = if wants_decoding && end - start <= MAX_DECODED_BYTES {
        decoder.decode(window.at_most(start, (end - start) as usize))
    } else {
        Outcome::Unknown
    };

    let earliest_cause = |at: u64| at.saturating_sub(MAX_FAULT_DISTANCE).max(start);
    if let Outcome::Fault(index) = outcome {
        let at = start + index as u64;
        return Err(Verdict::Broken { good: earliest_cause(at), at });
    }
    if survey.stop.is_none() {
        return Err(Verdict::Short { good: survey.first_odd_gap.unwrap_or(survey.last_escape) });
    }
    require(survey.ends_properly(), earliest_cause(end).min(survey.first_odd_gap.unwrap_or(end)), end)?;
    require(outcome != Outcome::Miscounted, start, end)?;
    Ok((end, outcome))
}
