//! ZIP (PKWARE's APPNOTE): members, each with a CRC, then the central directory and its end record.

use crate::descriptor::{Category, Descriptor};
use crate::inflate::{MAX_BYTES, Wrapper, inflate};
use crate::verdict::{Walk, require};
use crate::window::{SECTOR, Window};
use crate::{Strength, Verdict};

// The signatures of the records (section 4.3).
const MEMBER: &[u8; 4] = b"PK\x03\x04";
const DATA_DESCRIPTOR: &[u8; 4] = b"PK\x07\x08";
const DIRECTORY_ENTRY: &[u8; 4] = b"PK\x01\x02";
const DIGITAL_SIGNATURE: &[u8; 4] = b"PK\x05\x05";
const ZIP64_END: &[u8; 4] = b"PK\x06\x06";
const ZIP64_LOCATOR: &[u8; 4] = b"PK\x06\x07";
const END: &[u8; 4] = b"PK\x05\x06";

// The flags and the methods of a member.
const ENCRYPTED: u64 = 1;
const HAS_DESCRIPTOR: u64 = 8;
const STORED: u64 = 0;
const DEFLATED: u64 = 8;
const ZIP64_EXTRA_FIELD: u64 = 1;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    special_extension,
    ..Descriptor::new(
        &[(Category::Document, "zip docx xlsx pptx odt ods odp odg epub jar apk")],
        |bytes| matches!(bytes, [b'P', b'K', 3, 4, ..=63, ..]),
        walk,
    )
};

/// OpenDocument and EPUB name their type in their first member. Office files are told by their list of members.
fn special_extension(window: &mut Window) -> Option<&'static str> {
    const BY_TYPE: &[(&str, &str)] = &[
        ("opendocument.text", "odt"),
        ("opendocument.spread", "ods"),
        ("opendocument.pres", "odp"),
        ("opendocument.graph", "odg"),
        ("epub+zip", "epub"),
    ];
    const BY_MEMBER: &[(&str, &str)] = &[
        ("word/document", "docx"),
        ("ppt/presentation", "pptx"),
        ("xl/workbook", "xlsx"),
        ("AndroidManifest.xml", "apk"),
        ("META-INF/MANIFEST.MF", "jar"),
    ];
    const BY_FIRST_MEMBER: &[(&str, &str)] = &[("word/", "docx"), ("xl/", "xlsx")];
    const HEAD: usize = 128;
    const TAIL: usize = 256 << 10;
    window
        .choose_extension(0, HEAD, BY_TYPE)
        .or_else(|| window.choose_extension(window.size.saturating_sub(TAIL as u64), TAIL, BY_MEMBER))
        .or_else(|| window.choose_extension(0, HEAD, BY_FIRST_MEMBER))
}

fn walk(window: &mut Window) -> Walk {
    let mut strength = Strength::Checked;
    let mut at = 0;
    loop {
        at = match &window.array(at)? {
            MEMBER => {
                window.good = at;
                window.note_embedded(at);
                let (end, member_strength) = walk_member(window, at)?;
                strength = strength.min(member_strength);
                end
            }
            DIRECTORY_ENTRY => {
                let name_length = window.read_le(at + 28, 2)?;
                let extra_length = window.read_le(at + 30, 2)?;
                let comment_length = window.read_le(at + 32, 2)?;
                at + 46 + name_length + extra_length + comment_length
            }
            ZIP64_END => at + 12 + window.read_le(at + 4, 6)?,
            ZIP64_LOCATOR => at + 20,
            DIGITAL_SIGNATURE => at + 6 + window.read_le(at + 4, 2)?,
            END => {
                let comment_length = window.read_le(at + 20, 2)?;
                return Ok((at + 22 + comment_length, strength));
            }
            _ => end_of_signing_block(window, at).ok_or(Verdict::Broken { good: window.good, at: at + 4 })?,
        };
    }
}

/// An Android package has its signatures between the members and the directory, at once or after padding to a page.
fn end_of_signing_block(window: &mut Window, at: u64) -> Option<u64> {
    for start in [at, at.next_multiple_of(4096)] {
        if let Ok(length @ 24..0x100_0000) = window.read_le(start, 8)
            && window.has(start + length - 8, b"APK Sig Block 42")
        {
            return Some(start + 8 + length);
        }
    }
    None
}

/// The header before the data of a member (section 4.3.7).
struct LocalHeader {
    flags: u64,
    method: u64,
    crc: u64,
    compressed_size: u64,
    data_start: u64,
    is_zip64: bool,
}

impl LocalHeader {
    fn read(window: &mut Window, at: u64) -> Result<Self, Verdict> {
        let flags = window.read_le(at + 6, 2)?;
        let method = window.read_le(at + 8, 2)?;
        let crc = window.read_le(at + 14, 4)?;
        let compressed_size = window.read_le(at + 18, 4)?;
        let mut extra_field = at + 30 + window.read_le(at + 26, 2)?;
        let data_start = extra_field + window.read_le(at + 28, 2)?;
        let mut header = Self { flags, method, crc, compressed_size, data_start, is_zip64: false };
        window.note_embedded(data_start);
        // The ZIP64 field has its type, its length and two sizes of eight bytes.
        while extra_field + 20 <= data_start {
            if window.read_le(extra_field, 2)? == ZIP64_EXTRA_FIELD {
                header.compressed_size = window.read_le(extra_field + 12, 6)?;
                header.is_zip64 = true;
            }
            extra_field += 4 + window.read_le(extra_field + 2, 2)?;
        }
        Ok(header)
    }
}

/// Returns where the member ends, and how sure that is.
fn walk_member(window: &mut Window, at: u64) -> Walk {
    let header = LocalHeader::read(window, at)?;
    let start = header.data_start;
    let (mut end, computed_crc) = walk_data(window, &header)?;
    let mut stated_crc = header.crc;
    if header.flags & HAS_DESCRIPTOR != 0 {
        // The signature is optional, and the two sizes have four or eight bytes each (section 4.3.9).
        if &window.array(end)? == DATA_DESCRIPTOR {
            end += 4;
        }
        stated_crc = window.read_le(end, 4)?;
        end += if header.is_zip64 || !window.has(end + 12, b"PK") { 20 } else { 12 };
    }
    require(computed_crc.is_none_or(|crc| crc == stated_crc), start, end)?;
    // A member of less than a sector can hide no foreign one.
    let is_checked = computed_crc.is_some() || end < start + SECTOR;
    Ok((end, if is_checked { Strength::Checked } else { Strength::Anchored }))
}

/// Returns where the data of a member ends, and its CRC if that was computed.
fn walk_data(window: &mut Window, header: &LocalHeader) -> Result<(u64, Option<u64>), Verdict> {
    let start = header.data_start;
    let stated_end = start + header.compressed_size;
    let has_descriptor = header.flags & HAS_DESCRIPTOR != 0;
    let is_size_unknown = has_descriptor && header.compressed_size == 0;
    let is_check_wanted = window.is_thorough && header.compressed_size <= MAX_BYTES;
    let should_decode = header.flags & ENCRYPTED == 0 && (is_size_unknown || is_check_wanted);
    match header.method {
        DEFLATED if should_decode => {
            let data = inflate(window, start, Wrapper::None)?;
            Ok((data.end, Some(data.crc)))
        }
        STORED if should_decode && !has_descriptor => Ok((stated_end, Some(window.crc32(start..stated_end)?))),
        _ if is_size_unknown => Ok((find_descriptor(window, start)?, None)),
        _ => Ok((stated_end, None)),
    }
}

/// Returns the first descriptor that states its own distance from `start`.
fn find_descriptor(window: &mut Window, start: u64) -> Result<u64, Verdict> {
    let mut at = start;
    loop {
        at = window.find(at, DATA_DESCRIPTOR)?;
        if window.read_le(at + 8, 4)? == (at - start) % (1 << 32) {
            return Ok(at);
        }
        at += 1;
    }
}

#[test]
fn signatures_may_lie_before_and_after_the_directory() {
    let member = [&b"PK\x03\x04\x0A"[..], &[0; 21], b"\x01\0\0\0a"].concat();
    let block = [&24u64.to_le_bytes()[..], &24u64.to_le_bytes(), b"APK Sig Block 42"].concat();
    let rest = [&b"PK\x01\x02"[..], &[0; 42], b"PK\x05\x05\x02\0ab", b"PK\x05\x06", &[0; 18]].concat();
    for padding in [0, 4096 - member.len()] {
        super::assert_delimited(&[&member[..], &vec![0; padding], &block, &rest].concat(), "zip");
    }
}
