//! The map that GNU ddrescue keeps of an image: which parts were read, and which never were.

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};

use crate::{parse_number, read_text, refusal};

/// The byte ranges of the image that were never read, in ascending order. What the map leaves out counts as such.
pub fn read_mapfile(path: &Path) -> Result<Vec<Range<u64>>> {
    let name = path.display().to_string();
    let text = read_text(File::open(path).with_context(|| format!("cannot read {name}"))?, &name)?;
    let wrong = |what: String| refusal(format!("{name}{what}"), "the mapfile that ddrescue wrote");
    let lines = (1..).zip(text.lines()).map(|(number, line)| {
        (number, line.split('#').next().unwrap_or_default().split_whitespace().collect::<Vec<_>>())
    });
    let (mut unread, mut end) = (Vec::new(), 0);
    for (index, (number, words)) in lines.filter(|line| !line.1.is_empty()).enumerate() {
        let numbers: Vec<u64> = words.iter().map_while(|word| parse_number(word).ok()).collect();
        match (numbers.as_slice(), words.last().copied()) {
            // The first line says where ddrescue stood.
            ([_], _) if index == 0 && words.len() > 1 => {}
            (&[start, size], Some(status @ ("+" | "?" | "*" | "/" | "-"))) if words.len() == 3 && start >= end => {
                let next = start.saturating_add(size);
                unread.push(std::mem::replace(&mut end, next)..if status == "+" { start } else { next });
            }
            _ => {
                return Err(wrong(format!(
                    ", line {number}: expected a position, a size and one of + ? * / -, in ascending order"
                )));
            }
        }
    }
    unread.push(Some(end..u64::MAX).filter(|_| end > 0).ok_or_else(|| wrong(" lists no blocks".into()))?);
    unread.retain(|range| !range.is_empty());
    Ok(unread)
}
