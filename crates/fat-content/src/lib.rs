//! What files hold. This crate knows no filesystem.
//!
//! ```
//! use fat_content::Format;
//!
//! assert_eq!(Format::of_opening(b"%PDF-1.7\n"), Some(Format::Pdf));
//! assert_eq!(Format::of_name("IMG_0001.JPG"), Some(Format::Jpeg));
//! ```
#![forbid(unsafe_code)]

mod signature;

pub use signature::Format;
