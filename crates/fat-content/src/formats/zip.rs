//! ZIP (PKWARE's APPNOTE): members, each with a CRC, then the central directory and its end record.

use crate::descriptor::{Category, Descriptor};
use crate::inflate::{MAX_BYTES, inflate};
use crate::verdict::{Walk, require};
use crate::window::Window;
use crate::{Strength, Verdict};

const ENCRYPTED: u64 = 1;
const HAS_DESCRIPTOR: u64 = 8;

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
    (window.first_mark(0, 128, BY_TYPE))
        .or_else(|| window.first_mark(window.size.saturating_sub(256 << 10), 256 << 10, BY_MEMBER))
        .or_else(|| window.first_mark(0, 128, &[("word/", "docx"), ("xl/", "xlsx")]))
}

fn walk(window: &mut Window) -> Walk {
    let (mut at, mut strength) = (0, Strength::Checked);
    loop {
        let next = match &window.array(at)? {
            b"PK\x03\x04" => {
                window.good = at;
                window.embed(at);
                let (end, is_checked) = member(window, at)?;
                strength = if is_checked { strength } else { Strength::Anchored };
                end
            }
            b"PK\x01\x02" => {
                at + 46 + window.little(at + 28, 2)? + window.little(at + 30, 2)? + window.little(at + 32, 2)?
            }
            b"PK\x06\x06" => at + 12 + window.little(at + 4, 6)?,
            b"PK\x06\x07" => at + 20,
            b"PK\x05\x05" => at + 6 + window.little(at + 4, 2)?,
            b"PK\x05\x06" => return Ok((at + 22 + window.little(at + 20, 2)?, strength)),
            _ => end_of_signing_block(window, at).ok_or(Verdict::Broken { good: window.good, at: at + 4 })?,
        };
        at = next;
    }
}

/// An Android package has its signatures between the members and the directory, at once or after padding to a page.
fn end_of_signing_block(window: &mut Window, at: u64) -> Option<u64> {
    [at, at.next_multiple_of(4096)].into_iter().find_map(|start| {
        let length = window.little(start, 8).ok().filter(|length| (24..1 << 24).contains(length))?;
        window.has(start + length - 8, b"APK Sig Block 42").then_some(start + 8 + length)
    })
}

/// Returns where the member ends, and whether its CRC was checked.
fn member(window: &mut Window, at: u64) -> Result<(u64, bool), Verdict> {
    let (flags, method, mut sum, mut size) =
        (window.little(at + 6, 2)?, window.little(at + 8, 2)?, window.little(at + 14, 4)?, window.little(at + 18, 4)?);
    let mut extra = at + 30 + window.little(at + 26, 2)?;
    let (start, mut is_wide) = (extra + window.little(at + 28, 2)?, false);
    window.embed(start);
    while extra + 20 <= start {
        if window.little(extra, 2)? == 1 {
            (size, is_wide) = (window.little(extra + 12, 6)?, true);
        }
        extra += 4 + window.little(extra + 2, 2)?;
    }
    let is_streamed = flags & HAS_DESCRIPTOR != 0;
    let is_wanted = flags & ENCRYPTED == 0 && (is_streamed && size == 0 || window.is_thorough && size <= MAX_BYTES);
    let (mut end, computed) = match method {
        8 if is_wanted => inflate(window, start, false).map(|(end, sum)| (end, Some(sum)))?,
        0 if is_wanted && !is_streamed => {
            let mut hasher = crc32fast::Hasher::new();
            window.each(start..start + size, |bytes| hasher.update(bytes))?;
            (start + size, Some(hasher.finalize()))
        }
        _ if is_streamed && size == 0 => (descriptor_of(window, start)?, None),
        _ => (start + size, None),
    };
    if is_streamed {
        end += if &window.array(end)? == b"PK\x07\x08" { 4 } else { 0 };
        sum = window.little(end, 4)?;
        end += if is_wide || window.some(end + 12, 2) != b"PK" { 20 } else { 12 };
    }
    require(computed.is_none_or(|computed| u64::from(computed) == sum), start, end)?;
    Ok((end, computed.is_some() || end < start + 512))
}

/// The first descriptor that states its own distance from `start`.
fn descriptor_of(window: &mut Window, start: u64) -> Result<u64, Verdict> {
    let mut at = start;
    loop {
        at = window.find(at, b"PK\x07\x08")?;
        if window.little(at + 8, 4)? == (at - start) % (1 << 32) {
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
