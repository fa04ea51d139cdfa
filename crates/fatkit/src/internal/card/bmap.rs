//! The block map of bmaptool: an XML file that lists the blocks of an image that matter.
//!
//! A map of another build would leave out data. So it is used only if the image has the size and the checksums that
//! it states, and nothing but zeros where it lists nothing.

use std::ops::Range;
use std::path::{Path, PathBuf};

use fat_core::{Observer, Storage};
use fat_disk::Disk;
use roxmltree::Document;
use sha2::{Digest, Sha256};

use super::checksum::{hex, read_range, sha256};
use crate::internal::Code;
use crate::internal::text::read_text;
use crate::{Error, ErrorKind, Result};

/// A range takes two tags and an attribute.
const MAX_TAGS: usize = 1 << 21;

/// For `a.img.xz`, the first of `a.img.xz.bmap`, `a.img.bmap` and `a.bmap` that exists.
pub fn find(image: &Path) -> Option<PathBuf> {
    let shorter = |path: &PathBuf| path.extension().map(|_| path.with_extension(""));
    std::iter::successors(Some(image.to_owned()), shorter)
        .take(3)
        .map(|path| path.with_added_extension("bmap"))
        .find(|path| path.is_file())
}

fn unusable(reason: impl Into<String>) -> Error {
    Error::new(ErrorKind::Refused, Code::Syntax, reason)
}

fn field<'a>(document: &'a Document, name: &str) -> Option<&'a str> {
    Some(document.descendants().find(|node| node.has_tag_name(name))?.text()?.trim())
}

fn number(document: &Document, name: &str) -> Result<u64> {
    field(document, name).and_then(|text| text.parse().ok()).ok_or_else(|| unusable(format!("it has no {name}")))
}

/// The bytes of the blocks that `3-7` or `3` stands for.
fn parse_range(text: &str, block_size: u64) -> Option<Range<u64>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let first: u64 = first.trim().parse().ok()?;
    let last: u64 = last.trim().parse().ok()?;
    Some(first.checked_mul(block_size)?..last.checked_add(1)?.checked_mul(block_size)?)
}

/// The byte ranges that the map allows to skip.
pub fn unmapped_ranges(path: &Path, image: &Disk, observer: &dyn Observer) -> Result<Vec<Range<u64>>> {
    let text = read_text(std::fs::File::open(path)?, "it")?;
    if text.matches(['<', '=']).count() > MAX_TAGS {
        return Err(unusable(format!("it has more than {MAX_TAGS} tags and attributes")));
    }
    let document = Document::parse(&text).map_err(|error| unusable(format!("it is no XML: {error}")))?;
    let block_size = number(&document, "BlockSize")?;
    if number(&document, "ImageSize")? != image.size() {
        return Err(unusable("it is for an image of another size"));
    }
    let is_sha256 = field(&document, "ChecksumType") == Some("sha256");
    // The map's own sum is that of the file with zeros in the sum's place.
    if is_sha256
        && let Some(stated) = field(&document, "BmapFileChecksum")
        && hex(Sha256::new_with_prefix(text.replacen(stated, &"0".repeat(64), 1))) != stated
    {
        return Err(unusable("its own checksum is wrong"));
    }

    let mut unmapped = Vec::new();
    let mut previous_end = 0;
    for node in document.descendants().filter(|node| node.has_tag_name("Range")) {
        let range = parse_range(node.text().unwrap_or_default(), block_size)
            .map(|range| range.start..range.end.min(image.size()))
            .filter(|range| previous_end <= range.start && !range.is_empty())
            .ok_or_else(|| unusable("a range in it is wrong"))?;
        if is_sha256
            && let Some(stated) = node.attribute("chksum")
            && sha256(image, range.clone(), observer)? != stated
        {
            return Err(unusable("the image does not have the checksums that it lists"));
        }
        unmapped.push(previous_end..range.start);
        previous_end = range.end;
    }
    unmapped.push(previous_end..image.size());
    for range in &unmapped {
        if !is_zero(image, range, observer)? {
            return Err(unusable("the image has data where it lists none"));
        }
    }
    Ok(unmapped)
}

fn is_zero(image: &Disk, range: &Range<u64>, observer: &dyn Observer) -> Result<bool> {
    let start = image.next_data(range.start).min(range.end);
    let mut bits = 0;
    read_range(image, start..range.end, observer, |bytes| bits |= bytes.iter().fold(0, |bits, byte| bits | byte))?;
    Ok(bits == 0)
}
