//! SHA-256, of a download and of the ranges that a block map lists.

use std::ops::Range;
use std::path::Path;

use fat_core::{Observer, Storage};
use fat_disk::Disk;
use sha2::{Digest, Sha256};

use crate::internal::text::read_text;
use crate::internal::{Context, refusal};
use crate::{Error, Result};

const PIECE: u64 = 1 << 20;

pub fn hex(digest: Sha256) -> String {
    digest.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Passes a range to `consume` in pieces.
pub fn read_range(
    disk: &Disk,
    range: Range<u64>,
    observer: &dyn Observer,
    mut consume: impl FnMut(&[u8]),
) -> Result<()> {
    let mut buffer = Vec::new();
    for at in range.clone().step_by(PIECE as usize) {
        observer.progress("Checking", at, disk.size());
        if observer.is_cancelled() {
            return Err(Error::cancelled());
        }
        buffer.resize(PIECE.min(range.end - at) as usize, 0);
        disk.read_at(at, &mut buffer).with_context(|| format!("cannot read {}", disk.path().display()))?;
        consume(&buffer);
    }
    Ok(())
}

pub fn sha256(disk: &Disk, range: Range<u64>, observer: &dyn Observer) -> Result<String> {
    let mut digest = Sha256::new();
    read_range(disk, range, observer, |bytes| digest.update(bytes)).map(|()| hex(digest))
}

fn is_hash(word: &str) -> bool {
    word.len() == 64 && word.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// The hash that `given` is, or that the file of this name lists for the image, as sha256sum prints it.
pub fn expected_hash(given: &str, image: &Path) -> Result<String> {
    let word = given.trim().trim_start_matches("sha256:");
    if is_hash(word) {
        return Ok(word.to_lowercase());
    }
    let Ok(file) = std::fs::File::open(given) else {
        let problem = format!("{given:?} is neither a SHA-256 nor a file");
        return Err(refusal(problem, "the 64 hexadecimal digits from the download page"));
    };
    let text = read_text(file, given)?;
    let name = image.file_name().unwrap_or_default().to_string_lossy();
    let words = |line| str::split(line, [' ', '\t', '*', '(', ')', '/']);
    let listed: Vec<(&str, &str)> =
        text.lines().filter_map(|line| Some((words(line).find(|word| is_hash(word))?, line))).collect();
    let own = listed.iter().find(|(_, line)| listed.len() == 1 || words(line).any(|word| word == name));
    own.map(|(hash, _)| hash.to_lowercase())
        .ok_or_else(|| refusal(format!("{given} has no SHA-256 for {name}"), "the hash itself"))
}
