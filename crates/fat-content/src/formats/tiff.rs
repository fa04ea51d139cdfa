//! TIFF and the raw photos that are built on it. The file ends with the last byte that any directory refers to.

use crate::date::Date;
use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Verdict, Walk, require};
use crate::window::Window;

const MAX_DIRECTORIES: usize = 1024;
const MAX_PIECES: u64 = 1 << 18;
/// The tags of offsets and of their lengths: for strips, for tiles, and for a JPEG preview.
const PIECES: [(u64, u64); 3] = [(273, 279), (324, 325), (513, 514)];
const MAKE: u64 = 271;
const MODIFIED: u64 = 306;
const SUB_DIRECTORIES: u64 = 330;
const EXIF: u64 = 34665;
const TAKEN: u64 = 36867;
const DNG_VERSION: u64 = 50706;
/// Panasonic's sensor data starts here, and runs to the end of the file.
const RW2_SENSOR_DATA: u64 = 0x118;
/// The last two lead to GPS and to interoperability data.
const DIRECTORIES: [u64; 4] = [SUB_DIRECTORIES, EXIF, 34853, 40965];

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    special_extension,
    date,
    ..Descriptor::new(
        &[(Category::Photo, "tif tiff dng cr2 nef nrw arw sr2 pef orf rw2 srw 3fr gpr")],
        is_signature,
        walk,
    )
};

fn is_signature(bytes: &[u8]) -> bool {
    match *bytes {
        [b'I', b'I', b'*' | b'U', 0, a, b, c, d, ..] | [b'I', b'I', b'R', b'O' | b'S', a, b, c, d, ..] => {
            u32::from_le_bytes([a, b, c, d]) >= 8
        }
        [b'M', b'M', 0, b'*', a, b, c, d, ..] | [b'M', b'M', b'O', b'R', a, b, c, d, ..] => {
            u32::from_be_bytes([a, b, c, d]) >= 8
        }
        _ => false,
    }
}

#[derive(Clone, Copy)]
pub(super) struct ByteOrder {
    is_little: bool,
}

/// One entry of a directory.
pub(super) struct Field {
    pub tag: u64,
    /// Where its values are, how long they are together, and how long each is.
    pub place: u64,
    pub bytes: u64,
    width: u64,
}

impl ByteOrder {
    pub fn of(window: &mut Window) -> Self {
        Self { is_little: window.has(0, b"II") }
    }

    pub fn number(self, window: &mut Window, at: u64, width: u64) -> Result<u64, Verdict> {
        if self.is_little { window.little(at, width as usize) } else { window.big(at, width as usize) }
    }

    /// Its fields, and where its link to the next directory is. Fields of unknown types are skipped (section 2).
    fn directory(self, window: &mut Window, at: u64) -> Result<(Vec<Field>, u64), Verdict> {
        let (count, mut fields) = (self.number(window, at, 2)?, Vec::new());
        require(count <= 1024, 8, at + 2)?;
        for entry in (0..count).map(|index| at + 2 + 12 * index) {
            let (tag, kind) = (self.number(window, entry, 2)?, self.number(window, entry + 2, 2)?);
            let Some(&width) = [1, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4].get(kind as usize) else { continue };
            let bytes = width * self.number(window, entry + 4, 4)?;
            let place = if bytes <= 4 { entry + 8 } else { self.number(window, entry + 8, 4)? };
            fields.push(Field { tag, place, bytes, width });
        }
        require(2 * fields.len() as u64 >= count, 8, at + 2)?;
        Ok((fields, at + 2 + 12 * count))
    }

    pub fn first_directory(self, window: &mut Window) -> Result<Vec<Field>, Verdict> {
        let at = self.number(window, 4, 4)?;
        Ok(self.directory(window, at)?.0)
    }

    fn values(self, window: &mut Window, fields: &[Field], tag: u64) -> Result<Vec<u64>, Verdict> {
        let Some(field) = fields.iter().find(|field| field.tag == tag) else { return Ok(Vec::new()) };
        let indices = 0..(field.bytes / field.width).min(MAX_PIECES);
        indices.map(|index| self.number(window, field.place + index * field.width, field.width)).collect()
    }
}

fn walk(window: &mut Window) -> Walk {
    let (order, is_rw2) = (ByteOrder::of(window), window.has(0, b"IIU"));
    let (mut directories, mut next, mut end, mut pieces) = (vec![order.number(window, 4, 4)?], 0, 8, 0);
    let mut sensor_data = None;
    while let Some(&at) = directories.get(next) {
        require(directories.len() <= MAX_DIRECTORIES && pieces <= MAX_PIECES, 8, at)?;
        let (fields, link) = order.directory(window, at)?;
        fields.iter().for_each(|field| window.embed(field.place));
        end = fields.iter().map(|field| field.place + field.bytes).fold(end.max(link + 4), u64::max);
        for (offsets, lengths) in PIECES {
            let (offsets, lengths) = (order.values(window, &fields, offsets)?, order.values(window, &fields, lengths)?);
            pieces += offsets.len().max(lengths.len()) as u64;
            for (start, length) in
                offsets.into_iter().zip(lengths).filter(|(start, length)| *length > 0 && *start < u32::MAX.into())
            {
                window.embed(start);
                end = end.max(start.saturating_add(length));
            }
        }
        if is_rw2 && next == 0 {
            sensor_data = order.values(window, &fields, RW2_SENSOR_DATA)?.pop();
        }
        let mut children = vec![order.number(window, link, 4)?];
        for tag in DIRECTORIES {
            children.extend(order.values(window, &fields, tag)?.into_iter().take(MAX_DIRECTORIES));
        }
        children.retain(|child| *child != 0 && !directories.contains(child));
        directories.extend(children);
        next += 1;
    }
    if pieces == 0 || sensor_data.is_some_and(|start| start >= end || start + 512 > end) {
        require(is_rw2 || next > 1, 8, end)?;
        window.reach(end)?;
        return window.open_end();
    }
    Ok((end, if directories.iter().any(|at| at + 4096 >= end) { Strength::Anchored } else { Strength::Stated }))
}

/// Several makers use the plain TIFF header for raw photos, and for the pictures of their scanners too.
fn special_extension(window: &mut Window) -> Option<&'static str> {
    let by_header = [("\0\0\0CR\x02", "cr2"), ("IIR", "orf"), ("MMOR", "orf"), ("IIU\0", "rw2")];
    window.first_mark(0, 12, &by_header).or_else(|| {
        let order = ByteOrder::of(window);
        let fields = order.first_directory(window).ok()?;
        let field = |tag| fields.iter().find(|field| field.tag == tag);
        let is_sensor_data = order.values(window, &fields, 262).is_ok_and(|colours| colours == [32803]);
        let by_maker = [
            ("NIKON", "nef"),
            ("SONY", "arw"),
            ("PENTAX", "pef"),
            ("RICOH", "pef"),
            ("SAMSUNG", "srw"),
            ("Hasselblad", "3fr"),
        ];
        match field(DNG_VERSION) {
            Some(_) => Some("dng"),
            None if is_sensor_data || field(SUB_DIRECTORIES).is_some() => {
                window.first_mark(field(MAKE)?.place, 12, &by_maker)
            }
            None => None,
        }
    })
}

pub(super) fn date(window: &mut Window) -> Option<Date> {
    let order = ByteOrder::of(window);
    let fields = order.first_directory(window).ok()?;
    let exif = order.values(window, &fields, EXIF).ok()?.pop().and_then(|at| order.directory(window, at).ok());
    let mut dates =
        exif.iter().flat_map(|(exif, _)| exif).chain(&fields).filter(|field| [TAKEN, MODIFIED].contains(&field.tag));
    dates.find_map(|field| Date::parse(window.some(field.place, 19)))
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
