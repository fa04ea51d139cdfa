//! The map that GNU ddrescue keeps of an image: which parts were read, and which never were.

use std::ops::Range;
use std::path::Path;

use super::{parse_number, read_text_file, without_comment};
use crate::Result;
use crate::internal::Code;

/// The byte ranges of the image that were never read, in ascending order. What the map leaves out counts as such.
pub fn read_mapfile(path: &Path) -> Result<Vec<Range<u64>>> {
    let text = read_text_file(path)?;
    let mistake =
        |what: &str| Code::Syntax.refusal(format!("{}{what}", path.display()), "the mapfile that ddrescue wrote");
    let mut unread = Vec::new();
    let mut end = 0;
    let mut is_first_line = true;
    for (number, line) in (1..).zip(text.lines()) {
        let words: Vec<&str> = without_comment(line).split_whitespace().collect();
        if words.is_empty() {
            continue;
        }
        let numbers: Vec<u64> = words.iter().map_while(|word| parse_number(word).ok()).collect();
        match (numbers.as_slice(), words.as_slice()) {
            // The first line says where ddrescue stood.
            ([_], [_, _, ..]) if is_first_line => {}
            (&[start, size], &[_, _, status @ ("+" | "?" | "*" | "/" | "-")]) if start >= end => {
                let block_end = start.saturating_add(size);
                let is_rescued = status == "+";
                unread.push(end..if is_rescued { start } else { block_end });
                end = block_end;
            }
            _ => {
                let expected = "a position, a size and one of + ? * / -, in ascending order";
                return Err(mistake(&format!(", line {number}: expected {expected}")));
            }
        }
        is_first_line = false;
    }
    if end == 0 {
        return Err(mistake(" lists no blocks"));
    }
    unread.push(end..u64::MAX);
    unread.retain(|range| !range.is_empty());
    Ok(unread)
}
