//! SQLite databases. The header states the number of pages, unless a version before 3.7 wrote to the file last.

use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Strength, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    is_promised_by_name: false,
    ..Descriptor::new(
        &[(Category::Document, "sqlite sqlite3 db")],
        |bytes| bytes.starts_with(b"SQLite format 3\0"),
        walk,
    )
};

// The fields of the header.
const PAGE_SIZE: u64 = 16;
const CHANGE_COUNTER: u64 = 24;
const PAGE_COUNT: u64 = 28;
/// The number of pages is valid only if this equals the change counter.
const VALID_FOR_CHANGE: u64 = 92;

fn walk(window: &mut Window) -> Walk {
    let page_size = match window.read_be(PAGE_SIZE, 2)? {
        1 => 1 << 16,
        size => size,
    };
    let pages = window.read_be(PAGE_COUNT, 4)?;
    let is_current = window.read_be(CHANGE_COUNTER, 4)? == window.read_be(VALID_FOR_CHANGE, 4)?;
    require(page_size >= 512 && page_size.is_power_of_two(), 0, PAGE_SIZE + 2)?;
    if !is_current || pages == 0 {
        return window.open_end();
    }
    Ok((pages * page_size, Strength::Stated))
}

#[test]
fn the_header_states_the_pages() {
    let mut file = b"SQLite format 3\0\x02\0".to_vec();
    file.resize(1024, 0);
    file[31] = 2;
    super::assert_delimited(&file, "sqlite");
}
