//! Fujifilm's raw photos. The header has the place and the length of a preview, the settings and the sensor data.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Walk};
use crate::window::{Rest, Window};
use crate::{Date, Format};

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    date,
    ..Descriptor::new(&[(Category::Photo, "raf")], |bytes| bytes.starts_with(b"FUJIFILMCCD-RAW"), walk)
};

// The header has an offset and a length, of four bytes each, at these places.
const PREVIEW: u64 = 84;
const SETTINGS: u64 = 92;
const SENSOR_DATA: u64 = 100;
/// Sensors with two exposures have a second pair of settings and data. Other files can have anything there.
const SECOND_EXPOSURE: [u64; 2] = [120, 128];
const MAX_PADDING: u64 = 4096;

fn date(window: &mut Window) -> Option<Date> {
    let preview_start = window.read_be(PREVIEW, 4).ok()?;
    Format::Jpeg.date_of(&Rest::new(window.source, preview_start))
}

fn walk(window: &mut Window) -> Walk {
    let header_end = window.read_be(PREVIEW, 4)?;
    let mut fields = vec![PREVIEW, SETTINGS, SENSOR_DATA];
    fields.extend(SECOND_EXPOSURE.into_iter().filter(|field| field + 8 <= header_end));
    let mut end = SENSOR_DATA + 8;
    for field in fields {
        let start = window.read_be(field, 4)?;
        let length = window.read_be(field + 4, 4)?;
        if !SECOND_EXPOSURE.contains(&field) || (end..end + MAX_PADDING).contains(&start) {
            window.note_embedded(start);
            end = end.max(start + length);
        }
    }
    Ok((end, Strength::Stated))
}

#[test]
fn the_file_ends_with_its_last_part() {
    let mut file = b"FUJIFILMCCD-RAW ".to_vec();
    file.resize(84, 0);
    file.extend([108u32, 10, 118, 2, 120, 30].into_iter().flat_map(u32::to_be_bytes).chain([7; 42]));
    super::assert_delimited(&file, "raf");
}
