//! PDF: text with streams in it. Each revision ends in `%%EOF`, after the offset of its table of objects.

use memchr::memmem;

use super::jpeg;
use crate::descriptor::{Category, Descriptor};
use crate::inflate::inflate;
use crate::verdict::{Walk, require};
use crate::window::Window;
use crate::{Strength, Verdict};

const STRETCH: usize = 4096;

pub(super) const DESCRIPTOR: Descriptor = Descriptor::new(
    &[(Category::Document, "pdf")],
    |bytes| matches!(bytes, [b'%', b'P', b'D', b'F', b'-', b'1' | b'2', ..]),
    walk,
);

fn walk(window: &mut Window) -> Walk {
    let (mut at, mut whole, mut strength) = (5, None, Strength::Checked);
    loop {
        match revision(window, at, &mut strength) {
            Ok((end, is_last)) => (at, whole, window.good) = (end, is_last.then_some(end).or(whole), end),
            // What looked like an update was something else.
            Err(verdict) => return whole.map(|whole| (whole, Strength::Stated)).ok_or(verdict),
        }
        let mut next = window.some(at, 256).trim_ascii_start();
        // An update can start with comments. The header of the next file looks like one.
        while next.starts_with(b"%") && !next.starts_with(b"%PDF") {
            next = next[memchr::memchr2(b'\r', b'\n', next).unwrap_or(next.len())..].trim_ascii_start();
        }
        if whole == Some(at) && !opens_object(next) && !next.starts_with(b"xref") {
            return Ok((at, strength));
        }
    }
}

fn opens_object(bytes: &[u8]) -> bool {
    let mut words = bytes.split(u8::is_ascii_whitespace).filter(|part| !part.is_empty());
    words.by_ref().take(2).all(|word| word.iter().all(u8::is_ascii_digit))
        && words.next().is_some_and(|words| words.starts_with(b"obj"))
}

/// Returns the end of the revision that goes on at `at`, and whether a file can end there.
fn revision(window: &mut Window, mut at: u64, strength: &mut Strength) -> Result<(u64, bool), Verdict> {
    loop {
        window.reach(at + 5)?;
        let text = window.some(at, STRETCH);
        let (stream, end) = (memmem::find(text, b"stream"), memmem::find(text, b"%%EOF"));
        if let Some(end) = end.filter(|&end| stream.is_none_or(|stream| end < stream)) {
            return trailer(window, at + end as u64);
        }
        let length = stream.unwrap_or(text.len());
        let binary = text[..length].iter().filter(|byte| **byte < b'\t').count();
        let is_stream = stream.is_some_and(|stream| matches!(text.get(stream + 6), Some(b'\r' | b'\n') | None));
        require(binary <= 64 + length / 8, window.good, at + length as u64)?;
        at += if stream.is_some() { length + 6 } else { length.saturating_sub(5).max(1) } as u64;
        if is_stream {
            let start = at + if window.some(at, 2) == b"\r\n" { 2 } else { 1 };
            window.embed(start);
            let decoded = match window.some(start, 3).to_vec()[..] {
                [0xFF, 0xD8, 0xFF] if window.is_thorough => Some(jpeg::image(window, start)?.end),
                [0x78 | 0x68 | 0x58 | 0x48, flags, _] if window.is_thorough && flags & 0x20 == 0 => {
                    inflate(window, start, true).ok().map(|pair| pair.0)
                }
                _ => None,
            };
            let end = window.find(decoded.unwrap_or(start), b"endstream")?;
            if end - decoded.unwrap_or(start) > 512 {
                *strength = Strength::Anchored;
            } else if *strength == Strength::Checked {
                window.good = end;
            }
            at = end + 9;
        }
    }
}

fn trailer(window: &mut Window, mark: u64) -> Result<(u64, bool), Verdict> {
    let before = window.some(mark.saturating_sub(40), mark.min(40) as usize).to_vec();
    let digits = before.trim_ascii_end().rsplit(u8::is_ascii_whitespace).next().unwrap_or_default();
    let table = str::from_utf8(digits)
        .ok()
        .and_then(|text| text.parse::<u64>().ok())
        .filter(|_| memmem::find(&before, b"startxref").is_some());
    let breaks: [&[u8]; 3] = [b"\r\n", b"\n", b"\r"];
    let after = window.some(mark + 5, 2);
    let end = mark
        + 5
        + breaks
            .iter()
            .find(|bytes| after.starts_with(bytes) && before.contains(&bytes[0]))
            .map_or(0, |bytes| bytes.len() as u64);
    // The first page of a linearised file ends in an offset of 0.
    let Some(table) = table.filter(|table| *table > 0) else { return Ok((end, false)) };
    let opening = window.some(table, 40).trim_ascii_start();
    require(opening.starts_with(b"xref") || opens_object(opening), window.good, mark)?;
    Ok((end, true))
}
