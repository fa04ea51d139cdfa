//! What the fatkit tools share at the terminal: options, output, progress, prompts, advice and exit codes.
//!
//! This crate is for the tools. What it offered in release 0.3 keeps working, and what is added to it is hidden from
//! this documentation. Other programs use the crate `fatkit`.
//!
//! ```
//! assert_eq!(fat_cli::parse_size("64M"), Ok(64 << 20));
//! assert_eq!(fat_cli::parse_size("64mb"), Ok(64_000_000));
//! assert_eq!(fat_cli::printable("a\u{9b}2J"), "a\\u009B2J");
//! ```

mod advice;
#[doc(hidden)]
mod compat;
mod consent;
mod console;
mod escape;
mod failure;
mod interrupt;
mod launch;
mod layout;
mod manual;
mod partitions;
mod place;
mod progress;
mod stdout;
mod supervisor;

#[doc(hidden)]
pub use advice::{advice_text, notice_text, quoted};
#[doc(hidden)]
pub use compat::*;
pub use console::{Console, OutputArgs, Tone};
pub use escape::printable;
#[doc(hidden)]
pub use failure::is_locked;
pub use failure::{is_cancellation, is_unopenable, refusal};
pub use fatkit::internal::open::Offset;
pub use fatkit::internal::text::{
    parse_c_number, parse_code_page, parse_new_system, parse_number, parse_size, parse_system, parse_volume_id,
};
pub use interrupt::stop_at_safe_points;
#[doc(hidden)]
pub use launch::usage_message;
pub use launch::{EXFATPROGS_TOOL, Tool, exfatprogs_version, invoked_as};
pub use layout::{layout_json, layout_rows, volume_id_text, volume_layout_json, volume_layout_rows};
pub use partitions::PartitionInfo;
pub use place::PlaceArgs;
#[doc(hidden)]
pub use stdout::TarOutput;
