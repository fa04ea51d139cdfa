//! Read, change, format, check and repair FAT12, FAT16, FAT32 and exFAT volumes, in image files and on block devices.
//!
//! The API follows [`std::fs`]. Paths on a volume have slashes, start at its root, and match in any letter case.
//!
//! ```
//! use fatkit::{Filesystem, Format};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("card.img");
//! let mut volume = Format::new().filesystem(Filesystem::ExFat).size(8 << 20).create(&path)?;
//!
//! let mut transaction = volume.transaction()?;
//! transaction.create_dir_all("/boot")?;
//! transaction.write("/boot/config.txt", "arm_64bit=1\n")?;
//! transaction.commit()?;
//!
//! assert_eq!(volume.read("/BOOT/CONFIG.TXT")?, b"arm_64bit=1\n");
//! assert!(volume.check()?.is_clean());
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! | To | Start at |
//! |---|---|
//! | read or change files | [`Volume`], [`Transaction`] |
//! | choose a partition, or read from any `Read + Seek` | [`Disk`] |
//! | make an image, empty or from a directory | [`Format`] |
//! | check and repair | [`Volume::check`], [`Volume::repair`] |

#![forbid(unsafe_code)]

mod check;
mod disk;
mod entry;
mod error;
mod file;
mod format;
mod transaction;
mod volume;

pub use check::{Finding, Repairs, Report};
pub use disk::{Disk, Partition};
pub use entry::{DirEntry, Metadata};
pub use error::{Error, ErrorKind, Result};
pub use fat_core::System as Filesystem;
pub use file::File;
pub use format::Format;
pub use transaction::Transaction;
pub use volume::Volume;

/// Compiles and runs the program in the README.
#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
struct Readme;
