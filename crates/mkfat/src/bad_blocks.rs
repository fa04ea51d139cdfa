//! Reads a list of bad blocks, as badblocks(8) prints it or a person types it.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use fat_cli::refusal;

const BLOCK: u64 = 1024;
const MAX_BYTES: u64 = 64 << 20;

/// The text of a file that a person may have saved: in UTF-8 or UTF-16, with or without a byte-order mark.
pub fn read_text(input: impl Read, name: &str) -> Result<String> {
    let mut bytes = Vec::new();
    input.take(MAX_BYTES + 1).read_to_end(&mut bytes).with_context(|| format!("cannot read {name}"))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(refusal(format!("{name} has more than 64 MiB"), "a text file"));
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes.as_slice() {
        [0xFF, 0xFE, ..] | [1..=0xFF, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0xFF, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into(),
    };
    Ok(text.trim_start_matches('\u{FEFF}').trim_end_matches('\x1A').replace("\r\n", "\n").replace('\r', "\n"))
}

/// The byte ranges in the list, which counts from the start of the target. `size` is where that ends.
pub fn read(path: &Path, size: u64) -> Result<Vec<Range<u64>>> {
    let name = path.display().to_string();
    let text = read_text(File::open(path).with_context(|| format!("cannot read {name}"))?, &name)?;
    let lines =
        (1..).zip(text.lines()).map(|(number, line)| (number, line.split('#').next().unwrap_or_default().trim()));
    let range = |(number, line): (usize, &str)| match line.parse::<u64>() {
        Ok(block) if block < size.div_ceil(BLOCK) => Ok(block * BLOCK..(block + 1) * BLOCK),
        Ok(block) => Err(refusal(
            format!("{name}, line {number}: block {block} lies beyond the end"),
            "a list that counts in blocks of 1,024 bytes",
        )),
        Err(_) => Err(refusal(
            format!("{name}, line {number}: {:?} is no block number", line.chars().take(40).collect::<String>()),
            "one whole number a line",
        )),
    };
    lines.filter(|(_, line)| !line.is_empty()).map(range).collect()
}
