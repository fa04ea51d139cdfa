//! Where a volume lives: image files, block devices, containers, partition tables, undo files and journals.
//!
//! This is an inner crate of fatkit, and new programs should use the `fatkit` crate. What is documented here keeps
//! working. Newer items are hidden, and can change in any release.
//!
//! The feature `containers`, which is on by default, adds compressed images and those of virtual machines. Without it,
//! such a file is refused by the name of its format.
//!
//! ```
//! use fat_core::{Storage, StorageMut};
//! use fat_disk::{Access, Disk, NewImage};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("card.img");
//! let image = NewImage::create(&path, 1 << 20)?;
//! image.disk().write_at(0, b"data")?;
//! assert!(!path.exists());
//! image.publish(false)?;
//!
//! let disk = Disk::open(&path, Access::Read)?;
//! let mut bytes = [0; 4];
//! disk.read_at(0, &mut bytes)?;
//! assert_eq!((disk.size(), &bytes), (1 << 20, b"data"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![cfg_attr(not(feature = "containers"), allow(dead_code, reason = "only the optional containers use some helpers"))]

mod cancel;
mod card;
mod compat;
mod container;
mod contents;
mod disk;
mod endian;
mod error;
mod fill;
mod frame;
mod host;
mod medium;
mod resize;
mod system;
mod table;
#[cfg(test)]
mod testing;
mod undo;

pub use card::flash::Flash;
pub use card::list::{BlockDevice, block_devices};
pub use card::probe::{Capacity, Fault};
pub use contents::Packaging;
pub use contents::newer::NewerContents;
pub use disk::Disk;
pub use disk::device::{Device, Mount};
pub use disk::new_image::NewImage;
pub use disk::open::Access;
pub use error::{Error, Result};
pub use host::folder::free_bytes;
pub use resize::bounds::ResizeBounds;
pub use resize::journal::{Journal, Progress};
pub use system::positional::FileAt;
pub use table::guid::Guid;
pub use table::new_table::{NewTable, TableKind};
pub use table::partition::Partition;
pub use table::scheme::{NewPartition, Scheme};
pub use table::xbox::new_xbox_disk;
pub use undo::restore::undo;
pub use undo::save::save_undo;
#[doc(hidden)]
pub use {
    card::backup::ProbeBackup,
    card::probe::Probe,
    compat::*,
    container::decompressor,
    contents::Contents,
    error::Reason,
    host::footprint::Footprint,
    host::lock::ReplacementLock,
    table::PartitionTable,
    table::check::finding::{TABLE_FINDING_KINDS, TableFinding, TableFindingKind},
    table::check::report::{TableFormat, TableReport},
    undo::save::save_disk_undo,
};
