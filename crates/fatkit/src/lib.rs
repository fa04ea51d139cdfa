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
//! | choose a partition, or use a disk in any stream | [`Disk`] |
//! | make a volume, empty or from a directory | [`Format`] |
//! | check and repair | [`Volume::check`], [`Volume::repair`] |
//! | follow the progress of a job, or cancel it | [`Observer`] |
//! | build a whole disk | `Layout`, with the feature `layouts` |
//! | write an image to a card | `CardImage`, with the feature `cards` |
//! | bring back deleted and lost files | `Recovery`, with the feature `recovery` |
//!
//! The feature `containers` opens compressed images and those of virtual machines, and `archives` takes tar and ZIP
//! files as sources. All features are on by default. The library never prints, and handles no signals.
//!
//! # Errors
//!
//! [`Error::code`] is one of these. A later release may add codes, and use them in place of the last two.
//!
//! | Code | Meaning |
//! |---|---|
//! | `not-found`, `already-exists`, `is-a-directory`, `not-a-directory`, `directory-not-empty`, `permission-denied` | What it means in [`std::io::ErrorKind`]. |
//! | `no-space` | The files do not fit on the volume, the image on the card, or the output on the host. |
//! | `unsupported-files` | The filesystem cannot hold some of the files. |
//! | `read-only`, `in-use` | The target cannot be changed, or it is mounted or locked. |
//! | `consent-needed`, `same-storage` | The target is not blank, or holds a source of the job. |
//! | `no-volume`, `several-volumes` | There is no volume that could be used, or more than one. |
//! | `damaged`, `corrupt-image` | The volume needs a repair, or the image around it is not whole. |
//! | `syntax` | A text file has a mistake. |
//! | `cancelled` | The observer asked to stop. |
//! | `refused`, `io` | Any other request that cannot be met, or failure to open, read or write. |

#![forbid(unsafe_code)]

#[cfg(feature = "cards")]
mod card;
mod check;
mod disk;
mod entry;
mod error;
mod file;
mod format;
#[doc(hidden)]
pub mod internal;
#[cfg(feature = "layouts")]
mod layout;
mod notice;
mod observer;
#[cfg(feature = "recovery")]
mod recovery;
mod stream;
mod transaction;
mod volume;

#[cfg(feature = "cards")]
pub use card::{CardImage, Written};
pub use check::{Finding, Repairs, Report};
pub use disk::{Disk, Partition};
pub use entry::{Attribute, DirEntry, Metadata};
pub use error::{Error, ErrorKind, Result};
pub use fat_core::System as Filesystem;
pub use file::File;
pub use format::Format;
#[cfg(feature = "layouts")]
pub use layout::Layout;
pub use notice::{Level, Notice};
pub use observer::{Observer, Progress};
#[cfg(feature = "recovery")]
pub use recovery::{RecoveredFile, Recovery, Verdict};
pub use transaction::{FileWriter, Transaction};
pub use volume::Volume;

/// Compiles and runs the program in the README.
#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
struct Readme;
