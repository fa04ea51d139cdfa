//! The block map of bmaptool: an XML file that lists the blocks of an image that matter.
//!
//! A map of another build would leave out data. So it is used only if the image has the size and the checksums that
//! it states, and nothing but zeros where it lists nothing.

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use fat_cli::{Console, read_text};
use fat_core::Storage;
use fat_disk::Disk;
use sha2::{Digest, Sha256};

use crate::checksum::{hex, read_range, sha256};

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

/// The byte ranges that the map allows to skip.
pub fn unmapped_ranges(path: &Path, image: &Disk, console: &Console) -> Result<Vec<Range<u64>>> {
    let text = read_text(std::fs::File::open(path)?, "it")?;

    let is_small = text.matches(['<', '=']).count() <= MAX_TAGS;
    ensure!(is_small, "it has more than {MAX_TAGS} tags and attributes");
    let document = roxmltree::Document::parse(&text).map_err(|error| anyhow::anyhow!("it is no XML: {error}"))?;
    let field = |name: &str| {
        document.descendants().find(|node| node.has_tag_name(name)).and_then(|node| node.text()).map(str::trim)
    };
    let number =
        |name: &str| field(name).and_then(|text| text.parse::<u64>().ok()).with_context(|| format!("it has no {name}"));
    let (block, is_sha256) = (number("BlockSize")?, field("ChecksumType") == Some("sha256"));
    ensure!(number("ImageSize")? == image.size(), "it is for an image of another size");
    if let Some(stated) = field("BmapFileChecksum").filter(|_| is_sha256) {
        // The sum is that of the file with zeros in the sum's own place.
        ensure!(
            hex(Sha256::new_with_prefix(text.replacen(stated, &"0".repeat(64), 1))) == stated,
            "its own checksum is wrong"
        );
    }
    let (mut unmapped, mut previous_end) = (Vec::new(), 0);
    for node in document.descendants().filter(|node| node.has_tag_name("Range")) {
        let text = node.text().unwrap_or_default();
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let offset = |text: &str, more: u64| text.trim().parse::<u64>().ok()?.checked_add(more)?.checked_mul(block);
        let range = offset(first, 0).zip(offset(last, 1)).map(|(start, end)| start..end.min(image.size()));
        let range =
            range.filter(|range| previous_end <= range.start && !range.is_empty()).context("a range in it is wrong")?;
        if let Some(stated) = node.attribute("chksum").filter(|_| is_sha256) {
            ensure!(
                sha256(image, range.clone(), console)? == stated,
                "the image does not have the checksums that it lists"
            );
        }
        unmapped.push(previous_end..range.start);
        previous_end = range.end;
    }
    unmapped.push(previous_end..image.size());
    for range in &unmapped {
        let (start, mut is_blank) = (image.next_data(range.start).min(range.end), true);
        read_range(image, start..range.end, console, |bytes| {
            is_blank &= bytes.iter().fold(0, |all, byte| all | byte) == 0
        })?;
        ensure!(is_blank, "the image has data where it lists none");
    }
    Ok(unmapped)
}
