//! Text that people write: values, wildcards, and small files.

mod file;
mod mapfile;
mod value;
mod wildcard;

pub(crate) use file::read_text_file;
pub use file::{read_given_file, read_text};
pub use mapfile::read_mapfile;
pub use value::{
    parse_c_number, parse_code_page, parse_new_system, parse_number, parse_size, parse_system, parse_tracks,
    parse_volume_id,
};
pub use wildcard::{expand_wildcards, parse_exclude};

/// A line without the comment that `#` starts.
pub(crate) fn without_comment(line: &str) -> &str {
    line.split('#').next().unwrap_or_default()
}
