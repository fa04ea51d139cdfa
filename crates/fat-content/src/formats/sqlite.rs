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

fn walk(window: &mut Window) -> Walk {
    let page_size = Some(window.big(16, 2)?).filter(|size| *size != 1).unwrap_or(1 << 16);
    let (pages, is_current) = (window.big(28, 4)?, window.big(24, 4)? == window.big(92, 4)?);
    require(page_size >= 512 && page_size.is_power_of_two(), 0, 18)?;
    if is_current && pages > 0 { Ok((pages * page_size, Strength::Stated)) } else { window.open_end() }
}

#[test]
fn the_header_states_the_pages() {
    let mut file = b"SQLite format 3\0\x02\0".to_vec();
    file.resize(1024, 0);
    file[31] = 2;
    super::assert_delimited(&file, "sqlite");
}
