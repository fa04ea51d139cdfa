//! TIFF and the raw photos that are built on it. The file ends with the last byte that any directory refers to.

use crate::date::Date;
use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Verdict, Walk, require};
use crate::window::{SECTOR, Window};

const HEADER_BYTES: u64 = 8;
const FIELD_BYTES: u64 = 12;
/// The bytes of one value, for each type of field.
const TYPE_WIDTHS: [u64; 14] = [1, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4];
const MAX_FIELDS: u64 = 1024;
const MAX_DIRECTORIES: usize = 1024;
const MAX_PIECES: u64 = 1 << 18;
/// A directory within so many bytes of the end confirms that end.
const NEAR_END: u64 = 4096;

/// The tags of offsets and of their lengths: for strips, for tiles, and for a JPEG preview.
const PIECES: [(u64, u64); 3] = [(273, 279), (324, 325), (513, 514)];
const PHOTOMETRIC_INTERPRETATION: u64 = 262;
const MAKE: u64 = 271;
const MODIFIED: u64 = 306;
const SUB_DIRECTORIES: u64 = 330;
const EXIF: u64 = 34665;
const GPS: u64 = 34853;
const TAKEN: u64 = 36867;
const INTEROPERABILITY: u64 = 40965;
const DNG_VERSION: u64 = 50706;
/// Panasonic's sensor data starts here, and runs to the end of the file.
const RW2_SENSOR_DATA: u64 = 0x118;
const DIRECTORIES: [u64; 4] = [SUB_DIRECTORIES, EXIF, GPS, INTEROPERABILITY];

/// This photometric interpretation is that of a sensor's raw data.
const COLOUR_FILTER_ARRAY: u64 = 32803;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    special_extension,
    date,
    ..Descriptor::new(
        &[(Category::Photo, "tif tiff dng cr2 nef nrw arw sr2 pef orf rw2 srw 3fr gpr")],
        is_signature,
        walk,
    )
};

/// The magic is followed by the offset of the first directory. Olympus and Panasonic have magics of their own.
fn is_signature(bytes: &[u8]) -> bool {
    let ([magic, offset, ..], _) = bytes.as_chunks::<4>() else { return false };
    let first_directory = match magic {
        b"II*\0" | b"IIU\0" | b"IIRO" | b"IIRS" => u32::from_le_bytes(*offset),
        b"MM\0*" | b"MMOR" => u32::from_be_bytes(*offset),
        _ => return false,
    };
    u64::from(first_directory) >= HEADER_BYTES
}

#[derive(Clone, Copy)]
pub(super) enum ByteOrder {
    Little,
    Big,
}

/// One entry of a directory.
pub(super) struct Field {
    pub tag: u64,
    /// Where its values are.
    pub place: u64,
    /// The length of all its values.
    pub bytes: u64,
    /// The length of each value.
    width: u64,
}

struct Directory {
    fields: Vec<Field>,
    /// Where the offset of the next directory is stored.
    link: u64,
}

fn find_field(fields: &[Field], tag: u64) -> Option<&Field> {
    fields.iter().find(|field| field.tag == tag)
}

impl ByteOrder {
    pub fn of(window: &mut Window) -> Self {
        if window.has(0, b"II") { Self::Little } else { Self::Big }
    }

    pub fn number(self, window: &mut Window, at: u64, width: u64) -> Result<u64, Verdict> {
        match self {
            Self::Little => window.read_le(at, width as usize),
            Self::Big => window.read_be(at, width as usize),
        }
    }

    /// Fields of unknown types are skipped (section 2), but a directory in which most are unknown is none.
    fn directory(self, window: &mut Window, at: u64) -> Result<Directory, Verdict> {
        let count = self.number(window, at, 2)?;
        let first_field = at + 2;
        require(count <= MAX_FIELDS, HEADER_BYTES, first_field)?;
        let mut fields = Vec::new();
        for index in 0..count {
            fields.extend(self.field(window, first_field + FIELD_BYTES * index)?);
        }
        require(2 * fields.len() as u64 >= count, HEADER_BYTES, first_field)?;
        Ok(Directory { fields, link: first_field + FIELD_BYTES * count })
    }

    fn field(self, window: &mut Window, at: u64) -> Result<Option<Field>, Verdict> {
        let tag = self.number(window, at, 2)?;
        let kind = self.number(window, at + 2, 2)?;
        let Some(&width) = TYPE_WIDTHS.get(kind as usize) else { return Ok(None) };
        let bytes = width * self.number(window, at + 4, 4)?;
        // Values that fit lie in the place of their offset.
        let place = if bytes <= 4 { at + 8 } else { self.number(window, at + 8, 4)? };
        Ok(Some(Field { tag, place, bytes, width }))
    }

    pub fn first_directory(self, window: &mut Window) -> Result<Vec<Field>, Verdict> {
        let at = self.number(window, 4, 4)?;
        Ok(self.directory(window, at)?.fields)
    }

    fn values(self, window: &mut Window, fields: &[Field], tag: u64) -> Result<Vec<u64>, Verdict> {
        let Some(field) = find_field(fields, tag) else { return Ok(Vec::new()) };
        let count = (field.bytes / field.width).min(MAX_PIECES);
        (0..count).map(|index| self.number(window, field.place + index * field.width, field.width)).collect()
    }

    /// Returns the offsets of the directories that a directory leads to. An offset of 0 stands for none.
    fn children(self, window: &mut Window, directory: &Directory) -> Result<Vec<u64>, Verdict> {
        let mut children = vec![self.number(window, directory.link, 4)?];
        for tag in DIRECTORIES {
            children.extend(self.values(window, &directory.fields, tag)?.into_iter().take(MAX_DIRECTORIES));
        }
        Ok(children)
    }
}

/// How far the directories that were read so far reach.
struct Extent {
    end: u64,
    /// The number of strips, tiles and previews.
    pieces: u64,
}

impl Extent {
    fn add(&mut self, window: &mut Window, order: ByteOrder, directory: &Directory) -> Result<(), Verdict> {
        self.end = self.end.max(directory.link + 4);
        for field in &directory.fields {
            window.note_embedded(field.place);
            self.end = self.end.max(field.place + field.bytes);
        }
        for (offsets_tag, lengths_tag) in PIECES {
            let offsets = order.values(window, &directory.fields, offsets_tag)?;
            let lengths = order.values(window, &directory.fields, lengths_tag)?;
            self.pieces += offsets.len().max(lengths.len()) as u64;
            for (start, length) in offsets.into_iter().zip(lengths) {
                if length > 0 && start < u32::MAX.into() {
                    window.note_embedded(start);
                    self.end = self.end.max(start.saturating_add(length));
                }
            }
        }
        Ok(())
    }
}

fn walk(window: &mut Window) -> Walk {
    let order = ByteOrder::of(window);
    let is_rw2 = window.has(0, b"IIU");
    let mut directories = vec![order.number(window, 4, 4)?];
    let mut extent = Extent { end: HEADER_BYTES, pieces: 0 };
    let mut sensor_data = None;
    let mut next = 0;
    while let Some(&at) = directories.get(next) {
        require(directories.len() <= MAX_DIRECTORIES && extent.pieces <= MAX_PIECES, HEADER_BYTES, at)?;
        let directory = order.directory(window, at)?;
        extent.add(window, order, &directory)?;
        if is_rw2 && next == 0 {
            sensor_data = order.values(window, &directory.fields, RW2_SENSOR_DATA)?.pop();
        }
        let mut children = order.children(window, &directory)?;
        children.retain(|child| *child != 0 && !directories.contains(child));
        directories.extend(children);
        next += 1;
    }

    let end = extent.end;
    let has_unmeasured_sensor_data = sensor_data.is_some_and(|start| start.saturating_add(SECTOR) > end);
    if extent.pieces == 0 || has_unmeasured_sensor_data {
        require(is_rw2 || directories.len() > 1, HEADER_BYTES, end)?;
        window.reach(end)?;
        return window.open_end();
    }
    let is_end_confirmed = directories.iter().any(|at| at + NEAR_END >= end);
    Ok((end, if is_end_confirmed { Strength::Anchored } else { Strength::Stated }))
}

/// Several makers use the plain TIFF header for raw photos, and for the pictures of their scanners too.
fn special_extension(window: &mut Window) -> Option<&'static str> {
    const BY_HEADER: &[(&str, &str)] = &[("\0\0\0CR\x02", "cr2"), ("IIR", "orf"), ("MMOR", "orf"), ("IIU\0", "rw2")];
    const BY_MAKER: &[(&str, &str)] = &[
        ("NIKON", "nef"),
        ("SONY", "arw"),
        ("PENTAX", "pef"),
        ("RICOH", "pef"),
        ("SAMSUNG", "srw"),
        ("Hasselblad", "3fr"),
    ];
    if let Some(extension) = window.choose_extension(0, 12, BY_HEADER) {
        return Some(extension);
    }
    let order = ByteOrder::of(window);
    let fields = order.first_directory(window).ok()?;
    let colours = order.values(window, &fields, PHOTOMETRIC_INTERPRETATION).unwrap_or_default();
    if find_field(&fields, DNG_VERSION).is_some() {
        return Some("dng");
    }
    let is_raw = colours == [COLOUR_FILTER_ARRAY] || find_field(&fields, SUB_DIRECTORIES).is_some();
    if !is_raw {
        return None;
    }
    window.choose_extension(find_field(&fields, MAKE)?.place, 12, BY_MAKER)
}

/// A date in the Exif directory goes before one in the first directory.
pub(super) fn date(window: &mut Window) -> Option<Date> {
    let order = ByteOrder::of(window);
    let main_fields = order.first_directory(window).ok()?;
    let mut fields = Vec::new();
    if let Some(at) = order.values(window, &main_fields, EXIF).ok()?.pop()
        && let Ok(exif) = order.directory(window, at)
    {
        fields = exif.fields;
    }
    fields.extend(main_fields);
    fields.retain(|field| [TAKEN, MODIFIED].contains(&field.tag));
    fields.iter().find_map(|field| Date::parse(window.at_most(field.place, Date::TEXT_BYTES)))
}

#[cfg(test)]
mod tests {
    fn tiff(magic: &[u8; 4], fields: &[(u16, u16, u32, u32)], body: &[u8]) -> Vec<u8> {
        let mut file = [&magic[..], &[8, 0, 0, 0, fields.len() as u8, 0]].concat();
        for (tag, kind, count, value) in fields {
            file.extend(
                [&tag.to_le_bytes()[..], &kind.to_le_bytes(), &count.to_le_bytes(), &value.to_le_bytes()].concat(),
            );
        }
        file.resize(512, 0);
        [&file, body].concat()
    }

    #[test]
    fn a_maker_alone_does_not_make_a_raw_photo() {
        for (colours, extension) in [(2, "tif"), (32803, "pef")] {
            let fields = [(262, 3, 1, colours), (271, 2, 7, 512), (273, 4, 1, 519), (279, 4, 1, 4), (9, 99, 1, 0)];
            crate::formats::assert_delimited(&tiff(b"II*\0", &fields, b"PENTAX\0data"), extension);
        }
    }

    #[test]
    fn sensor_data_without_a_length_leaves_the_end_open() {
        let file =
            tiff(b"IIU\0", &[(0x2E, 7, 8, 512), (273, 4, 1, u32::MAX), (279, 4, 1, 0), (0x118, 4, 1, 520)], &[1; 99]);
        let inspection = crate::Format::Tiff.inspect(&&file[..], false);
        assert_eq!((inspection.end, &inspection.embedded[..]), (crate::End::Open, &[512][..]));
    }
}
