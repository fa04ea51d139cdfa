//! The ISO base media format: boxes. The index says where each frame of a video is, and an H.264 or H.265 frame
//! consists of units that each state their length.

use std::ops::Range;

use crate::verdict::{Walk, require};
use crate::window::Window;
use crate::{Strength, Verdict};

const TOP_LEVEL: &str =
    "ftyp moov mdat free skip wide uuid meta moof mfra sidx styp ssix pdin pnot PICT udta junk emsg prft mpvd sefd";
const MAX_BOXES: usize = 4096;
/// With more unverified bytes than this between two frames, foreign ones could hide there.
const MAX_GAP: u64 = 64 << 10;

/// The name of the box at `at`, and its contents.
fn open(window: &mut Window, at: u64) -> Result<([u8; 4], Range<u64>), Verdict> {
    let (length, name) = (window.big(at, 4)?, window.array(at + 4)?);
    Ok(match length {
        1 => (name, at + 16..at.saturating_add(window.big(at + 8, 8)?).min(1 << 62)),
        _ => (name, at + 8..at + length),
    })
}

pub(super) fn walk(window: &mut Window) -> Walk {
    let (mut at, mut index, mut has_items, mut media, mut strength) =
        (0, None, false, None::<Range<u64>>, Strength::Stated);
    loop {
        let is_complete = (index.is_some() || has_items) && media.is_some();
        let is_next = |(name, contents): &([u8; 4], Range<u64>)| {
            TOP_LEVEL.split(' ').any(|part| part.as_bytes() == name)
                && contents.start <= contents.end
                && (name != b"ftyp" || at == 0)
        };
        let (name, contents) = match open(window, at).map(|pair| Some(pair).filter(is_next)) {
            Ok(Some(next)) => next,
            _ if is_complete => break,
            other => return other.and(Err(Verdict::Broken { good: window.good, at: at + 8 })),
        };
        strength = if media.is_some() { Strength::Anchored } else { strength };
        window.good = contents.start;
        match &name {
            b"moov" => index = Some(contents.clone()),
            b"meta" => has_items = true,
            b"mdat" => (media, strength) = (Some(contents.clone()), Strength::Stated),
            _ => {}
        }
        at = window.reach(contents.end)?;
    }
    let Some(index) = index else { return Ok((at, strength)) };
    // Frames need no look where the index has been found after them, in a file that is in one piece.
    let tracks = children(window, index, b"trak")?;
    for track in tracks.into_iter().filter(|_| strength == Strength::Stated || window.is_thorough).collect::<Vec<_>>() {
        strength = strength.max(check_frames(window, track)?);
    }
    Ok((at, strength))
}

fn children(window: &mut Window, parent: Range<u64>, wanted: &[u8]) -> Result<Vec<Range<u64>>, Verdict> {
    let (mut at, mut found) = (parent.start, Vec::new());
    for _ in 0..MAX_BOXES {
        if at + 8 > parent.end {
            break;
        }
        let (name, contents) = open(window, at)?;
        require(contents.start <= contents.end && contents.end <= parent.end, parent.start, at + 8)?;
        at = contents.end;
        found.extend((name == wanted).then_some(contents));
    }
    Ok(found)
}

fn check_frames(window: &mut Window, track: Range<u64>) -> Result<Strength, Verdict> {
    let mut table = |name: &str| {
        ["mdia", "minf", "stbl", name].into_iter().try_fold(Some(track.clone()), |parent, name| {
            Ok(children(window, parent.unwrap_or(0..0), name.as_bytes())?.pop())
        })
    };
    let (short, long) = (table("stco")?.map(|range| (range, 4)), table("co64")?.map(|range| (range, 8)));
    let (Some(kinds), Some(sizes), Some(groups), Some((chunks, width))) =
        (table("stsd")?, table("stsz")?, table("stsc")?, short.or(long))
    else {
        return Ok(Strength::Stated);
    };
    let mut numbers = |range: Range<u64>, skip: u64, width: u64| {
        let count = range.end.saturating_sub(range.start + skip).min(8 << 20) / width;
        (0..count)
            .map(|offset| window.big(range.start + skip + offset * width, width as usize))
            .collect::<Result<Vec<u64>, _>>()
    };
    let (sizes, groups, chunks) = (numbers(sizes, 12, 4)?, numbers(groups, 8, 4)?, numbers(chunks, 8, width)?);
    let description = window.some(kinds.start, 512);
    // The low bits of one byte of the decoder's configuration say that a unit's length has four bytes.
    let has_units = |tag: &[u8], at: usize| {
        memchr::memmem::find(description, tag)
            .and_then(|number| description.get(number + at))
            .is_some_and(|byte| byte & 3 == 3)
    };
    if !has_units(b"avcC", 8) && !has_units(b"hvcC", 25) || sizes.is_empty() {
        return Ok(Strength::Stated);
    }
    let (mut sizes, mut groups, mut per_chunk) = (sizes.into_iter(), groups.as_chunks::<3>().0.iter().peekable(), 0);
    let (mut good, mut gap) = (chunks.first().copied().unwrap_or(0), 0);
    for (number, mut at) in (1..).zip(chunks) {
        per_chunk = groups.next_if(|groups| groups[0] <= number).map_or(per_chunk, |algorithm| algorithm[1]);
        for size in sizes.by_ref().take(per_chunk as usize) {
            let (end, mut units) = (window.reach(at.saturating_add(size))?, 0);
            while at < end {
                let length = window.big(at, 4)?;
                require(length > 0 && at + 4 + length <= end && units < MAX_BOXES, good.min(at), at + 4)?;
                (gap, good, at, units) = (gap.max(at.saturating_sub(good)), at, at + 4 + length, units + 1);
            }
        }
    }
    Ok(if gap <= MAX_GAP { Strength::Checked } else { Strength::Anchored })
}
