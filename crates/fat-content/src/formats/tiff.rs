//! TIFF and the raw photos that are built on it. The file ends with the last byte that any directory refers to.

use crate::verdict::{Walk, require};
use crate::window::Window;
use crate::{Strength, Verdict};

const MAX_DIRECTORIES: usize = 1024;
const MAX_PIECES: u64 = 1 << 16;
/// Offsets and lengths: of strips, of tiles, and of a JPEG preview.
const PIECES: [(u64, u64); 3] = [(273, 279), (324, 325), (513, 514)];
/// SubIFDs, Exif, GPS and interoperability.
const DIRECTORIES: [u64; 4] = [330, 34665, 34853, 40965];

pub(super) fn walk(window: &mut Window) -> Walk {
    let is_little = &window.array(0)? == b"II";
    let number = |window: &mut Window, at: u64, width: u64| {
        if is_little { window.little(at, width as usize) } else { window.big(at, width as usize) }
    };
    let (mut directories, mut next, mut end, mut pieces) = (vec![number(window, 4, 4)?], 0, 8, 0);
    while let Some(&at) = directories.get(next) {
        let count = number(window, at, 2)?;
        require((1..=1024).contains(&count) && directories.len() <= MAX_DIRECTORIES, 8, at + 2)?;
        let (mut lists, mut children) = (Vec::new(), vec![number(window, at + 2 + 12 * count, 4)?]);
        end = end.max(at + 6 + 12 * count);
        for entry in (0..count).map(|offset| at + 2 + 12 * offset) {
            let (tag, kind, values) =
                (number(window, entry, 2)?, number(window, entry + 2, 2)?, number(window, entry + 4, 4)?);
            let width = *[1, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4]
                .get(kind as usize)
                .ok_or(Verdict::Broken { good: 8, at: entry })?;
            let place = if width * values <= 4 { entry + 8 } else { number(window, entry + 8, 4)? };
            end = end.max(place + width * values);
            if DIRECTORIES.contains(&tag) || PIECES.iter().any(|piece| piece.0 == tag || piece.1 == tag) {
                pieces += values;
                require(pieces <= 4 * MAX_PIECES, 8, entry)?;
                let list = (0..values)
                    .map(|value| number(window, place + value * width, width))
                    .collect::<Result<Vec<u64>, _>>()?;
                if DIRECTORIES.contains(&tag) {
                    children.extend(list.into_iter().take(MAX_DIRECTORIES))
                } else {
                    lists.push((tag, list))
                }
            }
        }
        let list = |tag: u64| lists.iter().find(|list| list.0 == tag).into_iter().flat_map(|list| &list.1);
        end = PIECES
            .iter()
            .flat_map(|piece| list(piece.0).zip(list(piece.1)))
            .map(|(start, length)| start.saturating_add(*length))
            .fold(end, u64::max);
        children.retain(|child| *child != 0 && !directories.contains(child));
        directories.extend(children);
        next += 1;
    }
    require(pieces > 0, 8, end)?;
    Ok((
        end,
        if directories.iter().any(|directory| directory + 4096 >= end) { Strength::Anchored } else { Strength::Stated },
    ))
}
