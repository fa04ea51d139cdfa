//! The ISO base media format (ISO/IEC 14496-12) and QuickTime: boxes. The index in `moov` says where each frame is.

use std::ops::Range;

use crate::date::Date;
use crate::descriptor::{Category, Descriptor};
use crate::verdict::{End, Strength, Verdict, Walk, require};
use crate::video::anchor::Check;
use crate::video::movie::Movie;
use crate::window::{SECTOR, Window, read};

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
pub(crate) const BOX_HEADER_BYTES: u64 = 8;
/// This length says that the true one follows the name, in eight bytes.
const LARGE_LENGTH: u64 = 1;
/// Lengths are cut to this, so that sums cannot overflow.
const MAX_LENGTH: u64 = 1 << 62;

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

/// Returns the name and the contents of the box at `at`, or `None` if the bytes there are no box.
pub(crate) fn box_at(window: &mut Window, at: u64) -> Result<Option<([u8; 4], Contents)>, Verdict> {
    let mut length = window.read_be(at, 4)?;
    let name = window.array::<4>(at + 4)?;
    let mut start = at + BOX_HEADER_BYTES;
    if length == LARGE_LENGTH {
        length = window.read_be(start, 8)?.min(MAX_LENGTH);
        start += 8;
    }
    let end = (length > 0).then_some(at + length);
    // QuickTime starts some names with a copyright sign.
    let is_name = name.iter().all(|byte| matches!(byte, b' '..0x7F | 0xA9));
    if !is_name || end.is_some_and(|end| end < start) {
        return Ok(None);
    }
    Ok(Some((name, Contents { start, end })))
}

/// Whether a box after the index and the media still belongs to the file.
fn is_trailer(name: &[u8; 4], contents: Contents) -> bool {
    if TOP_LEVEL.split(' ').any(|known| known.as_bytes() == name) {
        return true;
    }
    name != b"ftyp"
        && name.iter().all(u8::is_ascii_alphanumeric)
        && contents.end.is_some_and(|end| end - contents.start < MAX_UNKNOWN_TRAILER)
}

/// What the boxes of the top level say.
struct TopLevel {
    /// Where the last box ends.
    end: u64,
    /// Whether the last box states no length, and so runs to the end of the source.
    is_open: bool,
    /// The contents of the `moov` box.
    index: Option<Range<u64>>,
    /// A still picture has items in place of a movie.
    has_items: bool,
    has_media: bool,
    /// Where the last fragment starts, unless a table of the fragments closes the file.
    last_fragment: Option<u64>,
    strength: Strength,
}

impl TopLevel {
    fn read(window: &mut Window) -> Result<Self, Verdict> {
        let mut top = Self {
            end: 0,
            is_open: false,
            index: None,
            has_items: false,
            has_media: false,
            last_fragment: None,
            strength: Strength::Stated,
        };
        while !top.is_open
            && let Some((name, contents)) = top.next_box(window)?
        {
            window.note_embedded(top.end);
            window.good = contents.start;
            let end = contents.end.unwrap_or(window.size);
            top.note_box(&name, contents.start..end);
            window.reach(end)?;
            top.end = end;
            top.is_open = contents.end.is_none();
        }
        Ok(top)
    }

    /// Returns `None` if the file is complete, and what follows does not belong to it.
    fn next_box(&self, window: &mut Window) -> Result<Option<([u8; 4], Contents)>, Verdict> {
        let at = self.end;
        let is_complete = (self.index.is_some() || self.has_items) && self.has_media;
        if !is_complete {
            let found = box_at(window, at)?;
            require(found.is_some(), window.good, at + BOX_HEADER_BYTES)?;
            return Ok(found);
        }
        // A second movie is the next file, which lacks an `ftyp`.
        let is_next_file =
            self.last_fragment.is_none() && at.is_multiple_of(SECTOR) && is_signature(window.at_most(at, 16));
        match box_at(window, at) {
            Ok(Some((name, contents))) if is_trailer(&name, contents) && !is_next_file => Ok(Some((name, contents))),
            _ => Ok(None),
        }
    }

    /// The box starts at `self.end`.
    fn note_box(&mut self, name: &[u8; 4], contents: Range<u64>) {
        // A box after the media confirms the length of the media.
        if self.has_media {
            self.strength = Strength::Anchored;
        }
        match name {
            b"moov" => self.index = Some(contents),
            b"meta" => self.has_items = true,
            b"mdat" => {
                self.has_media = true;
                self.strength = Strength::Stated;
            }
            b"moof" => self.last_fragment = Some(self.end),
            b"mfra" => self.last_fragment = None,
            _ => {}
        }
    }
}

fn walk(window: &mut Window) -> Walk {
    let top = TopLevel::read(window)?;
    let mut strength = top.strength;
    let Some(movie) = read_movie(window, top.index)? else {
        return if top.is_open { window.open_end() } else { Ok((top.end, strength)) };
    };
    for offset in movie.pictures() {
        window.note_embedded(offset);
    }
    // The frames need no look where the index was found after them, in a file that is in one piece.
    if strength == Strength::Stated || window.is_thorough {
        strength = strength.max(check_frames(window, &movie)?);
    }
    if top.is_open {
        return match movie.media() {
            Some(media) => Ok((media.end, strength)),
            None => window.open_end(),
        };
    }
    window.end = top.last_fragment.map_or(End::Known, End::LastPacket);
    Ok((top.end, strength))
}

/// Returns `None` if there is no index, or if it is too large to read.
fn read_movie(window: &mut Window, index: Option<Range<u64>>) -> Result<Option<Movie>, Verdict> {
    let Some(index) = index else { return Ok(None) };
    let length = index.end - index.start;
    if length > MAX_INDEX {
        require(is_filled_by_boxes(window, &index), index.start, index.end)?;
        return Ok(None);
    }
    match Movie::parse(&read(window.source, index.start, length)) {
        Some(movie) => Ok(Some(movie)),
        None => Err(Verdict::Broken { good: index.start, at: index.end }),
    }
}

/// This is all that is checked of an index that is too large to read. QuickTime may add a terminator of four zeros.
fn is_filled_by_boxes(window: &mut Window, index: &Range<u64>) -> bool {
    const MAX_BOXES: usize = 4096;
    let mut at = index.start;
    for _ in 0..MAX_BOXES {
        if at + 4 >= index.end {
            return at == index.end || at + 4 == index.end;
        }
        let Ok(Some((_, Contents { end: Some(end), .. }))) = box_at(window, at) else { return false };
        at = end;
    }
    false
}

fn check_frames(window: &mut Window, movie: &Movie) -> Result<Strength, Verdict> {
    let mut good = 0;
    let mut strength = Strength::Stated;
    for first_of_frame in movie.anchors() {
        let mut next = Some(first_of_frame);
        while let Some(anchor) = next {
            let Check::Holds { then, .. } = anchor.check(window.at_least(anchor.offset, anchor.length())?) else {
                return Err(Verdict::Broken { good, at: anchor.offset + 4 });
            };
            good = anchor.offset;
            window.good = good;
            strength = Strength::Anchored;
            next = then;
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
    let length = window.read_be(0, 4).ok()?.min(128) as usize;
    if window.has(4, b"ftyp") { window.choose_extension(0, length, BRANDS) } else { Some("mov") }
}

/// Returns the first box with this name on the top level.
pub(crate) fn find_box(window: &mut Window, wanted: &[u8; 4]) -> Option<Contents> {
    const MAX_BOXES: usize = 64;
    let mut at = 0;
    for _ in 0..MAX_BOXES {
        let (name, contents) = box_at(window, at).ok()??;
        if &name == wanted {
            return Some(contents);
        }
        at = contents.end?;
    }
    None
}

/// Returns the movie of a file, and the offset at which its box ends.
pub(crate) fn find_movie(window: &mut Window) -> Option<(Movie, u64)> {
    let index = find_box(window, b"moov")?;
    let end = index.end?;
    let movie = Movie::parse(&read(window.source, index.start, (end - index.start).min(MAX_INDEX)))?;
    Some((movie, end))
}

/// The header of the movie is the first box of the index. In version 1, its times have 64 bits.
fn date(window: &mut Window) -> Option<Date> {
    let header = find_box(window, b"moov")?.start;
    if !window.has(header + 4, b"mvhd") {
        return None;
    }
    let width = if window.has(header + BOX_HEADER_BYTES, &[1]) { 8 } else { 4 };
    Date::since_1904(window.read_be(header + 12, width).ok()?)
}

#[test]
fn unknown_boxes_are_skipped_and_the_next_file_is_left_out() {
    let file = b"\0\0\0\x0Cftypheic\0\0\0\x09beam!\0\0\0\x08meta\0\0\0\x0Amdat..\0\0\0\x08xtra";
    super::assert_delimited(file, "heic");
    let verdict = crate::Format::Mp4.examine(&&file.repeat(2)[..], false);
    assert!(matches!(verdict, Verdict::Whole { length, .. } if length == file.len() as u64));
}
