//! GPX: XML that ends with its root element.

use memchr::memmem;

use crate::date::Date;
use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    is_promised_by_name: false,
    date: |window| {
        let start = memmem::find(window.some(0, 4096), b"<time>")?;
        Date::parse(window.some(start as u64 + 6, 19))
    },
    ..Descriptor::new(&[(Category::Document, "gpx")], is_signature, walk)
};

const END: &[u8] = b"</gpx>";
const STEP: usize = 4096;

fn is_signature(bytes: &[u8]) -> bool {
    bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes).starts_with(b"<?xml") && memmem::find(bytes, b"<gpx").is_some()
}

fn walk(window: &mut Window) -> Walk {
    loop {
        let at = window.reach(window.good + END.len() as u64).map(|_| window.good)?;
        let text = window.some(at, STEP + END.len());
        let (end, binary) = (memmem::find(text, END), text.iter().position(|byte| *byte < b'\t'));
        if let Some(end) =
            end.filter(|&end| binary.is_none_or(|binary| binary > end)).map(|end| at + (end + END.len()) as u64)
        {
            let line_break = [&b"\r\n"[..], b"\n"].into_iter().find(|mark| window.has(end, mark));
            return Ok((end + line_break.map_or(0, |mark| mark.len() as u64), Strength::Stated));
        }
        require(binary.is_none(), at, at + STEP as u64)?;
        window.good += STEP as u64;
    }
}

#[test]
fn the_file_ends_with_its_root_element() {
    super::assert_delimited(
        format!("\u{FEFF}<?xml version='1.0'?><gpx>{}</gpx>\r\n", "<trk/>".repeat(680)).as_bytes(),
        "gpx",
    );
}
