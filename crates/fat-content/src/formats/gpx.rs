//! GPX: XML that ends with its root element.

use memchr::memmem;

use crate::date::Date;
use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    is_promised_by_name: false,
    date,
    ..Descriptor::new(&[(Category::Document, "gpx")], is_signature, walk)
};

const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
const TIME_TAG: &[u8] = b"<time>";
const END_TAG: &[u8] = b"</gpx>";
const STEP: usize = 4096;

fn is_signature(bytes: &[u8]) -> bool {
    bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes).starts_with(b"<?xml") && memmem::find(bytes, b"<gpx").is_some()
}

fn date(window: &mut Window) -> Option<Date> {
    let start = memmem::find(window.at_most(0, STEP), TIME_TAG)? + TIME_TAG.len();
    Date::parse(window.at_most(start as u64, Date::TEXT_BYTES))
}

fn walk(window: &mut Window) -> Walk {
    loop {
        let at = window.good;
        window.reach(at + END_TAG.len() as u64)?;
        let text = window.at_most(at, STEP + END_TAG.len());
        let first_binary = text.iter().position(|byte| *byte < b'\t');
        if let Some(tag) = memmem::find(text, END_TAG)
            && first_binary.is_none_or(|binary| binary > tag)
        {
            let end = at + (tag + END_TAG.len()) as u64;
            return Ok((skip_line_break(window, end), Strength::Stated));
        }
        require(first_binary.is_none(), at, at + STEP as u64)?;
        window.good += STEP as u64;
    }
}

fn skip_line_break(window: &mut Window, at: u64) -> u64 {
    if window.has(at, b"\r\n") {
        at + 2
    } else if window.has(at, b"\n") {
        at + 1
    } else {
        at
    }
}

#[test]
fn the_file_ends_with_its_root_element() {
    super::assert_delimited(
        format!("\u{FEFF}<?xml version='1.0'?><gpx>{}</gpx>\r\n", "<trk/>".repeat(680)).as_bytes(),
        "gpx",
    );
}
