//! Where a volume lives: image files, block devices, partition tables and undo files.
//!
//! ```
//! use fat_core::{Storage, StorageMut};
//! use fat_disk::{Access, Disk, NewImage};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("card.img");
//! let image = NewImage::create(&path, 1 << 20)?;
//! image.disk().write_at(0, b"QFI\xFB")?;
//! assert!(!path.exists());
//! image.publish(false)?;
//!
//! let disk = Disk::open(&path, Access::Read)?;
//! assert_eq!((disk.size(), disk.identify()), (1 << 20, Some("a qcow2 disk image")));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![cfg_attr(not(feature = "containers"), allow(dead_code, reason = "only the optional containers use some helpers"))]

mod card;
mod compat;
mod container;
mod contents;
mod cursor;
mod device;
mod disk;
mod erase;
mod error;
mod footprint;
mod frame;
mod neighbours;
mod new_file;
mod open;
#[path = "system/positional.rs"]
mod positional;
mod replacement;
mod resize;
mod scan;
#[cfg_attr(target_os = "linux", path = "system/linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "system/portable.rs")]
mod system;
mod table;
mod undo;
mod verify;

#[doc(hidden)]
pub use card::backup::ProbeBackup;
pub use card::flash::Flash;
pub use card::list::{BlockDevice, block_devices};
pub use card::probe::{Capacity, Fault};
#[doc(hidden)]
pub use compat::*;
#[doc(hidden)]
pub use container::decompressor;
pub use contents::newer::NewerContents;
pub use contents::signature::Packaging;
pub use device::{Device, Mount};
pub use disk::Disk;
#[doc(hidden)]
pub use error::Reason;
pub use error::{Error, Result};
#[doc(hidden)]
pub use footprint::Footprint;
pub use neighbours::free_bytes;
pub use new_file::NewImage;
pub use open::Access;
pub use positional::FileAt;
#[doc(hidden)]
pub use replacement::ReplacementLock;
pub use resize::bounds::ResizeBounds;
pub use resize::journal::{Journal, Progress};
#[doc(hidden)]
pub use table::check::finding::{TABLE_FINDING_KINDS, TableFinding, TableFindingKind};
#[doc(hidden)]
pub use table::check::report::{TableFormat, TableReport};
pub use table::guid::Guid;
pub use table::new_table::{NewTable, TableKind};
pub use table::partition::Partition;
pub use table::writer::{NewPartition, Scheme};
pub use table::xbox::new_xbox_disk;
#[doc(hidden)]
pub use undo::disk::save_disk_undo;
pub use undo::{save_undo, undo};
