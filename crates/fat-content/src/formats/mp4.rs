//! The ISO base media format (ISO/IEC 14496-12) and QuickTime: boxes. The index in `moov` says where each frame is.

use std::ops::Range;

use crate::date::Date;
use crate::descriptor::{Category, Descriptor};
use crate::verdict::{End, Strength, Verdict, Walk, require};
use crate::video::anchor::Check;
use crate::video::movie::Movie;
use crate::window::{Window, read};

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    special_extension,
    date,
    ..Descriptor::new(
        &[
            (Category::Video, "mp4 mov m4v 3gp 3g2 lrv lrf insv"),
            (Category::Audio, "m4a m4b"),
            (Category::Photo, "heic heif hif avif cr3"),
        ],
        is_signature,
        walk,
    )
};

const TOP_LEVEL: &str =
    "moov mdat free skip wide uuid meta moof mfra sidx styp ssix pdin pnot PICT udta junk emsg prft mpvd sefd";
/// After a complete file, an unknown box is believed up to this size. Text reads as a far larger one.
const MAX_UNKNOWN_TRAILER: u64 = 16 << 20;
pub(crate) const MAX_INDEX: u64 = 64 << 20;

/// Older QuickTime files have no `ftyp`.
fn is_signature(bytes: &[u8]) -> bool {
    let name = |at: usize| bytes.get(at..at + 4);
    match name(4) {
        Some(b"ftyp") => bytes[..2] == [0, 0],
        Some(b"mdat") => !bytes[..4].iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace()),
        Some(b"wide" | b"free" | b"skip") => bytes[..4] == [0, 0, 0, 8] && name(12) == Some(b"mdat"),
        Some(b"moov") => name(12) == Some(b"mvhd"),
        Some(b"pnot") => bytes[..4] == [0, 0, 0, 20],
        _ => false,
    }
}

/// The contents of a box. One of size 0 runs to the end of the file.
#[derive(Clone, Copy)]
pub(crate) struct Contents {
    pub start: u64,
    pub end: Option<u64>,
}

/// The name and the contents of the box at `at`; `None` if the bytes there are no box.
pub(crate) fn box_at(window: &mut Window, at: u64) -> Result<Option<([u8; 4], Contents)>, Verdict> {
    let (length, name) = (window.big(at, 4)?, window.array::<4>(at + 4)?);
    let (start, length) = if length == 1 { (at + 16, window.big(at + 8, 8)?.min(1 << 62)) } else { (at + 8, length) };
    let is_box = name.iter().all(|byte| matches!(byte, b' '..0x7F | 0xA9)) && (length == 0 || at + length >= start);
    Ok(is_box.then_some((name, Contents { start, end: (length > 0).then_some(at + length) })))
}

/// Whether a box after the index and the media still belongs to the file.
pub(crate) fn is_trailer(name: &[u8; 4], contents: Contents) -> bool {
    TOP_LEVEL.split(' ').any(|known| known.as_bytes() == name)
        || name != b"ftyp"
            && name.iter().all(u8::is_ascii_alphanumeric)
            && contents.end.is_some_and(|end| end - contents.start < MAX_UNKNOWN_TRAILER)
}

fn walk(window: &mut Window) -> Walk {
    let (mut at, mut index, mut has_items, mut has_media, mut strength) = (0u64, None, false, false, Strength::Stated);
    let (mut is_open, mut last_fragment) = (false, None);
    while !is_open {
        let is_complete = (index.is_some() || has_items) && has_media;
        // A second movie is the next file, which lacks an `ftyp`.
        let is_next_file =
            is_complete && last_fragment.is_none() && at.is_multiple_of(512) && is_signature(window.some(at, 16));
        let (name, contents) = match box_at(window, at) {
            Ok(Some((name, contents))) if !is_complete || is_trailer(&name, contents) && !is_next_file => {
                (name, contents)
            }
            _ if is_complete => break,
            other => return other.and(Err(Verdict::Broken { good: window.good, at: at + 8 })),
        };
        strength = if has_media { Strength::Anchored } else { strength };
        window.embed(at);
        window.good = contents.start;
        match &name {
            b"moov" => index = Some(contents.start..contents.end.unwrap_or(window.size)),
            b"meta" => has_items = true,
            b"mdat" => (has_media, strength) = (true, Strength::Stated),
            b"moof" => last_fragment = Some(at),
            b"mfra" => last_fragment = None,
            _ => {}
        }
        (at, is_open) = (window.reach(contents.end.unwrap_or(window.size))?, contents.end.is_none());
    }
    if let Some(unread) = index.take_if(|index| index.end - index.start > MAX_INDEX) {
        require(is_filled_by_boxes(window, unread.clone()), unread.start, unread.end)?;
    }
    let movie = index.map(|index| {
        let bytes = read(window.source, index.start, index.end - index.start);
        Movie::parse(&bytes).ok_or(Verdict::Broken { good: index.start, at: index.end })
    });
    let Some(movie) = movie.transpose()? else { return if is_open { window.open_end() } else { Ok((at, strength)) } };
    movie.pictures().for_each(|offset| window.embed(offset));
    // The frames need no look where the index was found after them, in a file that is in one piece.
    if strength == Strength::Stated || window.is_thorough {
        strength = strength.max(check_frames(window, &movie)?);
    }
    match (is_open, movie.media()) {
        (true, Some(media)) => at = media.end,
        (true, None) => return window.open_end(),
        _ => window.end = last_fragment.map_or(End::Known, End::LastPacket),
    }
    Ok((at, strength))
}

/// All that is checked of an index that is too large to read. QuickTime may add a terminator of four zeros.
fn is_filled_by_boxes(window: &mut Window, index: Range<u64>) -> bool {
    let ends = std::iter::successors(Some(index.start), |&at| box_at(window, at).ok()??.1.end);
    ends.take(4096).find(|end| end + 4 >= index.end).is_some_and(|end| end == index.end || end + 4 == index.end)
}

fn check_frames(window: &mut Window, movie: &Movie) -> Result<Strength, Verdict> {
    let (mut good, mut strength) = (0, Strength::Stated);
    for anchor in movie.anchors() {
        let mut next = Some(anchor);
        while let Some(anchor) = next {
            let Check::Holds { then, .. } = anchor.check(window.from(anchor.offset, anchor.length())?) else {
                return Err(Verdict::Broken { good, at: anchor.offset + 4 });
            };
            (good, window.good, next, strength) = (anchor.offset, anchor.offset, then, Strength::Anchored);
        }
    }
    Ok(strength)
}

fn special_extension(window: &mut Window) -> Option<&'static str> {
    const BRANDS: &[(&str, &str)] = &[
        ("avif", "avif"),
        ("avis", "avif"),
        ("ftypqt", "mov"),
        ("ftyphe", "heic"),
        ("ftypmif1", "heic"),
        ("ftypmsf1", "heic"),
        ("ftypcrx", "cr3"),
        ("ftypM4A", "m4a"),
        ("ftypM4B", "m4b"),
        ("ftyp3g", "3gp"),
    ];
    let length = window.big(0, 4).ok()?.min(128) as usize;
    if window.has(4, b"ftyp") { window.first_mark(0, length, BRANDS) } else { Some("mov") }
}

/// The first box with this name on the top level.
pub(crate) fn find_box(window: &mut Window, wanted: &[u8; 4]) -> Option<Contents> {
    let mut at = 0;
    for _ in 0..64 {
        let (name, contents) = box_at(window, at).ok()??;
        if &name == wanted {
            return Some(contents);
        }
        at = contents.end?;
    }
    None
}

fn date(window: &mut Window) -> Option<Date> {
    let header = find_box(window, b"moov").map(|index| index.start).filter(|start| window.has(start + 4, b"mvhd"))?;
    let width = if window.has(header + 8, &[1]) { 8 } else { 4 };
    Date::since_1904(window.big(header + 12, width).ok()?)
}

#[test]
fn unknown_boxes_are_skipped_and_the_next_file_is_left_out() {
    let file = b"\0\0\0\x0Cftypheic\0\0\0\x09beam!\0\0\0\x08meta\0\0\0\x0Amdat..\0\0\0\x08xtra";
    super::assert_delimited(file, "heic");
    let verdict = crate::Format::Mp4.examine(&&file.repeat(2)[..], false);
    assert!(matches!(verdict, Verdict::Whole { length, .. } if length == file.len() as u64));
}
