//! What files hold: a format's signature, a file's length, and whether it is whole. This crate knows no filesystem.
//!
//! Decoders skip what they cannot read, and do not say where they stopped. So each format has a walker of its own,
//! which follows the structure, decodes no more than it must, and names the first place that is wrong.
//!
//! ```
//! use fat_content::{Format, Verdict};
//!
//! let bytes: &[u8] = b"RIFF\x0C\0\0\0WEBPVP8L\0\0\0\0 and what lies after it";
//! let format = Format::of_opening(bytes).unwrap();
//! assert!(matches!(format.examine(&bytes, false), Verdict::Whole { length: 20, .. }));
//! assert_eq!((format.extension(bytes), Format::of_name("A.WAV")), ("webp", Some(format)));
//! ```
#![forbid(unsafe_code)]

mod formats;
mod signature;
mod texture;
mod verdict;
mod window;

pub use signature::Format;
pub use texture::Texture;
pub use verdict::{Strength, Verdict};
pub use window::Source;
