//! PDF: text with streams in it. Each revision ends in `%%EOF`, after the offset of its table of objects.

use memchr::memmem;

use super::jpeg;
use crate::descriptor::{Category, Descriptor};
use crate::inflate::{Wrapper, inflate};
use crate::verdict::{Walk, require};
use crate::window::Window;
use crate::{Strength, Verdict};

const SIGNATURE: &[u8] = b"%PDF-";
const STREAM: &[u8] = b"stream";
const END_OF_STREAM: &[u8] = b"endstream";
const END_OF_FILE: &[u8] = b"%%EOF";
const BYTES_PER_STEP: usize = 4096;
/// More bytes than this that were not decoded can hide a foreign sector.
const MAX_UNCHECKED: u64 = 512;

pub(super) const DESCRIPTOR: Descriptor = Descriptor::new(
    &[(Category::Document, "pdf")],
    |bytes| matches!(bytes, [b'%', b'P', b'D', b'F', b'-', b'1' | b'2', ..]),
    walk,
);

struct Revision {
    end: u64,
    /// The first page of a linearised file ends as a revision does, but the file goes on.
    can_end_file: bool,
}

fn walk(window: &mut Window) -> Walk {
    let mut at = SIGNATURE.len() as u64;
    let mut last_possible_end = None;
    let mut strength = Strength::Checked;
    loop {
        let revision = match walk_revision(window, at, &mut strength) {
            Ok(revision) => revision,
            // What looked like an update was something else.
            Err(verdict) => return last_possible_end.map(|end| (end, Strength::Stated)).ok_or(verdict),
        };
        at = revision.end;
        window.good = at;
        let has_update = starts_update(window.at_most(at, 256));
        if revision.can_end_file {
            if !has_update {
                return Ok((at, strength));
            }
            last_possible_end = Some(at);
        }
    }
}

fn starts_update(bytes: &[u8]) -> bool {
    let mut rest = bytes.trim_ascii_start();
    // An update can start with comments. The header of the next file looks like one.
    while rest.starts_with(b"%") && !rest.starts_with(b"%PDF") {
        let line_end = memchr::memchr2(b'\r', b'\n', rest).unwrap_or(rest.len());
        rest = rest[line_end..].trim_ascii_start();
    }
    starts_table_or_object(rest)
}

/// An object starts with two numbers and the word `obj`.
fn starts_table_or_object(bytes: &[u8]) -> bool {
    if bytes.starts_with(b"xref") {
        return true;
    }
    let mut words = bytes.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    words.by_ref().take(2).all(|word| word.iter().all(u8::is_ascii_digit))
        && words.next().is_some_and(|word| word.starts_with(b"obj"))
}

/// Follows the revision that goes on at `at`. Lowers `strength` if one of its streams cannot be checked.
fn walk_revision(window: &mut Window, mut at: u64, strength: &mut Strength) -> Result<Revision, Verdict> {
    loop {
        window.reach(at + END_OF_FILE.len() as u64)?;
        let bytes = window.at_most(at, BYTES_PER_STEP);
        let keyword = memmem::find(bytes, STREAM);
        if let Some(end) = memmem::find(bytes, END_OF_FILE)
            && keyword.is_none_or(|keyword| end < keyword)
        {
            return read_trailer(window, at + end as u64);
        }
        let text_length = keyword.unwrap_or(bytes.len());
        let binary_bytes = bytes[..text_length].iter().filter(|byte| **byte < b'\t').count();
        let ends_line = matches!(bytes.get(text_length + STREAM.len()), Some(b'\r' | b'\n') | None);
        require(binary_bytes <= 64 + text_length / 8, window.good, at + text_length as u64)?;
        if keyword.is_none() {
            // The next step overlaps this one, because a keyword can lie across their border.
            at += text_length.saturating_sub(STREAM.len() - 1).max(1) as u64;
            continue;
        }
        at += (text_length + STREAM.len()) as u64;
        if ends_line {
            at = walk_stream(window, at, strength)?;
        }
    }
}

/// `at` is the line break after the keyword. Returns where the stream's closing keyword ends.
fn walk_stream(window: &mut Window, at: u64, strength: &mut Strength) -> Result<u64, Verdict> {
    const HAS_DICTIONARY: u8 = 0x20;
    let start = if window.has(at, b"\r\n") { at + 2 } else { at + 1 };
    window.note_embedded(start);
    let is_thorough = window.is_thorough;
    let checked_end = match *window.at_most(start, 3) {
        [0xFF, 0xD8, 0xFF] if is_thorough => jpeg::walk_image(window, start)?.end,
        [0x78 | 0x68 | 0x58 | 0x48, flags, _] if is_thorough && flags & HAS_DICTIONARY == 0 => {
            inflate(window, start, Wrapper::Zlib).map_or(start, |inflated| inflated.end)
        }
        _ => start,
    };
    let end = window.find(checked_end, END_OF_STREAM)?;
    if end - checked_end > MAX_UNCHECKED {
        *strength = Strength::Anchored;
    } else if *strength == Strength::Checked {
        window.good = end;
    }
    Ok(end + END_OF_STREAM.len() as u64)
}

/// `marker` is the offset of a `%%EOF`.
fn read_trailer(window: &mut Window, marker: u64) -> Result<Revision, Verdict> {
    const NEARBY: u64 = 40;
    const LINE_BREAKS: [&[u8]; 3] = [b"\r\n", b"\n", b"\r"];
    let before = window.at_most(marker.saturating_sub(NEARBY), marker.min(NEARBY) as usize).to_vec();
    let mut end = marker + END_OF_FILE.len() as u64;
    // A line break belongs to the file only if the lines before use the same one.
    let after = window.at_most(end, 2);
    if let Some(line_break) = LINE_BREAKS.iter().find(|bytes| after.starts_with(bytes) && before.contains(&bytes[0])) {
        end += line_break.len() as u64;
    }
    // The first page of a linearised file ends in an offset of 0.
    let Some(table @ 1..) = table_offset(&before) else { return Ok(Revision { end, can_end_file: false }) };
    let is_table = starts_table_or_object(window.at_most(table, NEARBY as usize).trim_ascii_start());
    require(is_table, window.good, marker)?;
    Ok(Revision { end, can_end_file: true })
}

/// Reads the number with which the text before a `%%EOF` ends.
fn table_offset(text: &[u8]) -> Option<u64> {
    memmem::find(text, b"startxref")?;
    let digits = text.trim_ascii_end().rsplit(u8::is_ascii_whitespace).next()?;
    str::from_utf8(digits).ok()?.parse().ok()
}
