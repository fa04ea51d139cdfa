//! Fujifilm's raw photos. The header has the place and the length of a preview, the settings and the sensor data.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Walk};
use crate::window::{Rest, Window};

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    date: |window| crate::Format::Jpeg.date_of(&Rest(window.source, window.big(PARTS, 4).ok()?)),
    ..Descriptor::new(&[(Category::Photo, "raf")], |bytes| bytes.starts_with(b"FUJIFILMCCD-RAW"), walk)
};

const PARTS: u64 = 84;
/// Sensors with two exposures have a second pair of settings and data here.
const SECOND_PARTS: u64 = 120;

fn walk(window: &mut Window) -> Walk {
    let (preview, mut end) = (window.big(PARTS, 4)?, PARTS + 24);
    let second = [SECOND_PARTS, SECOND_PARTS + 8].into_iter().filter(|at| at + 8 <= preview);
    for at in [PARTS, PARTS + 8, PARTS + 16].into_iter().chain(second) {
        let (start, length) = (window.big(at, 4)?, window.big(at + 4, 4)?);
        if at < SECOND_PARTS || (end..end + 4096).contains(&start) {
            window.embed(start);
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
