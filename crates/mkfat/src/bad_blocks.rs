//! Reads a list of bad blocks, as badblocks(8) prints it or a person types it.

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};
use fat_cli::{read_text, refusal};

const BLOCK: u64 = 1024;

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
