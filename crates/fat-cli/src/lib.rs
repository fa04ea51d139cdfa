//! What the fatkit tools share at the terminal: arguments, targets, output, progress and prompts.
//!
//! ```
//! assert_eq!(fat_cli::parse_size("64M"), Ok(64 << 20));
//! assert_eq!(fat_cli::parse_size("64mb"), Ok(64_000_000));
//! assert_eq!(fat_cli::printable("a\u{9b}2J"), "a\\u009B2J");
//! ```

mod clock;
mod compat;
mod consent;
mod console;
mod escape;
mod failure;
mod interrupt;
mod launch;
mod layout;
mod manual;
mod mapfile;
mod overlap;
mod partitions;
mod place;
mod progress;
mod target;
mod text_file;
mod value;
mod wildcard;

pub use clock::{Clock, random};
#[doc(hidden)]
pub use compat::*;
pub use consent::{check_file_is_new, check_output_is_new, describe_target, get_consent};
pub use console::{Console, OutputArgs, Tone};
pub use escape::printable;
pub use failure::{is_cancellation, is_unopenable, refusal};
pub use interrupt::stop_at_safe_points;
#[doc(hidden)]
pub use interrupt::stop_at_safe_points_even_on_quit;
pub use launch::{EXFATPROGS_TOOL, Tool, exfatprogs_version, invoked_as};
pub use layout::{
    layout_json, layout_rows, volume_id_text, volume_layout_json, volume_layout_rows, warn_of_lower_case,
};
pub use mapfile::read_mapfile;
#[doc(hidden)]
pub use overlap::check_not_on;
pub use partitions::PartitionInfo;
pub use place::{Offset, PlaceArgs};
#[doc(hidden)]
pub use target::warn_if_mounted;
pub use text_file::read_text;
pub use value::{
    parse_c_number, parse_code_page, parse_new_system, parse_number, parse_size, parse_system, parse_volume_id,
};
pub use wildcard::expand_wildcards;

/// The most levels of directories that are listed, extracted or put into an image. Deeper paths would make the
/// output grow with the square of the volume, and no host could hold them.
pub const MAX_DEPTH: usize = 1000;
