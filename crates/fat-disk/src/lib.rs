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

mod cursor;
mod device;
mod disk;
mod erase;
mod error;
mod gpt;
mod neighbours;
mod new_file;
mod new_table;
mod open;
mod partition;
mod scan;
mod search;
mod signature;
#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "portable.rs")]
mod system;
mod trailer;
mod undo;
mod verify;

pub use device::{Device, Mount};
pub use disk::Disk;
pub use error::{Error, Result};
pub use neighbours::free_bytes;
pub use new_file::NewImage;
pub use new_table::{NewTable, TableKind};
pub use open::Access;
pub use partition::Partition;
pub use undo::{save_undo, undo};
