//! What files hold: a format's signature, a file's length, whether it is whole, and how its pieces go together. This
//! crate knows no filesystem.
//!
//! This is an inner crate of fatkit, and new programs should use the `fatkit` crate. What is documented here keeps
//! working. Newer items are hidden, and can change in any release.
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

mod date;
mod descriptor;
mod extension;
mod formats;
mod huffman;
mod inflate;
mod reassembly;
mod texture;
mod verdict;
mod video;
mod window;

pub use date::Date;
pub use descriptor::Category;
#[doc(hidden)]
pub use extension::guess_extension;
pub use formats::Format;
pub use reassembly::index::find_indexes;
pub use reassembly::pieces::{Pieces, join_ranges};
pub use reassembly::reference::Reference;
pub use reassembly::trial::TrialSearch;
pub use reassembly::unfinished::rebuild_file;
pub use reassembly::{Assembly, Certainty, Reassembly};
pub use texture::Texture;
pub use verdict::{End, Inspection, Strength, Verdict};
pub use window::Source;
