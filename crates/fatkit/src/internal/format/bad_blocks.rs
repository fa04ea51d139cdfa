//! Reads a list of bad blocks, as badblocks(8) prints it or a person types it.

use std::ops::Range;
use std::path::Path;

use crate::Result;
use crate::internal::Code;
use crate::internal::text::{read_text_file, without_comment};

const BLOCK: u64 = 1024;
/// So much of a wrong line is quoted.
const MAX_QUOTED_CHARACTERS: usize = 40;

/// The byte ranges in the list, which counts from the start of the target. `size` is where that ends.
pub fn read_bad_blocks(path: &Path, size: u64) -> Result<Vec<Range<u64>>> {
    let text = read_text_file(path)?;
    let mut ranges = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let mistake = |problem: String, advice: &str| {
            Code::Syntax.refusal(format!("{}, line {number}: {problem}", path.display()), advice)
        };
        let word = without_comment(line).trim();
        if word.is_empty() {
            continue;
        }
        let Ok(block) = word.parse::<u64>() else {
            let quoted: String = word.chars().take(MAX_QUOTED_CHARACTERS).collect();
            return Err(mistake(format!("{quoted:?} is no block number"), "one whole number a line"));
        };
        if block >= size.div_ceil(BLOCK) {
            let problem = format!("block {block} lies beyond the end");
            return Err(mistake(problem, "a list that counts in blocks of 1,024 bytes"));
        }
        ranges.push(block * BLOCK..(block + 1) * BLOCK);
    }
    Ok(ranges)
}
