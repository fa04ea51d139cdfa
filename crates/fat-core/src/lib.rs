//! FAT12, FAT16 and FAT32 over a [`Storage`] trait: formatting, reading, checking and repairing.
//!
//! This crate has no clock, no randomness and no access to host files, and it prints nothing. Every change to an
//! existing volume is first decided in memory, as a [`Plan`], and written only when that is applied.
//!
//! ```
//! use fat_core::{Blueprint, CheckOptions, CodePage, FormatRequest, Timestamp, Tree, Volume, check};
//!
//! // Build a floppy with one file in memory.
//! let (contents, mut disk) = (b"hello", vec![0; 1440 << 10]);
//! let mut tree = Tree::new(CodePage::default());
//! tree.add_file(Tree::ROOT, "Hello world.txt", Timestamp::MIN, false, contents.len() as u64, 0);
//! let layout = tree.layout(&FormatRequest::default(), disk.len() as u64)?;
//! let blueprint = Blueprint::new(&layout, &tree, &[])?;
//! blueprint.write_tables(&mut disk, Timestamp::MIN, &())?;
//! for file in blueprint.placements() {
//!     disk[file.offset as usize..][..contents.len()].copy_from_slice(contents);
//! }
//! blueprint.write_boot_sector(&mut disk, 0x1234_5678)?;
//!
//! // Wipe its first FAT, then plan the repair and apply it.
//! disk[512..1024].fill(0);
//! let report = check(&disk, &CheckOptions::default(), &mut |_| true, &())?;
//! assert_eq!(report.findings[0].kind.code, "fat-copies-differ");
//! report.plan.apply(&mut disk, &())?;
//!
//! let volume = Volume::open(&disk, CodePage::default())?;
//! let (_, file) = volume.find("/HELLOW~1.TXT", false)?;
//! assert_eq!((file.name(), volume.chain(&file).fault), ("Hello world.txt", None));
//! # Ok::<(), fat_core::Error>(())
//! ```

#![forbid(unsafe_code)]

mod check;
mod error;
mod format;
mod observer;
mod record;
mod repair;
mod storage;
mod volume;
mod wording;

pub use check::finding::{Effect, Finding, Status};
pub use check::kind::{FINDING_KINDS, FindingKind, Severity};
pub use error::{Error, Result};
pub use format::blueprint::{Blueprint, Placement};
pub use format::layout::Layout;
pub use format::request::{Alignment, FormatRequest};
pub use format::tree::{NodeId, Tree};
pub use observer::Observer;
pub use record::code_page::CodePage;
pub use record::fat_type::{FatType, Link};
pub use record::field::{Field, Record};
pub use record::label::Label;
pub use record::time::Timestamp;
pub use repair::options::CheckOptions;
pub use repair::plan::Plan;
pub use repair::relabel::{plan_label, plan_volume_id};
pub use repair::{Report, check};
pub use storage::{Storage, StorageMut, read_salvaging};
pub use volume::chain::{Chain, ChainFault};
pub use volume::entry::Entry;
pub use volume::geometry::Geometry;
pub use volume::locate::{Origin, holds_fat};
pub use volume::new_boot::conventional_tracks;
pub use volume::reader::{Listing, Volume};
pub use volume::summary::{BootInfo, State};
pub use volume::table::Usage;
pub use volume::walk::Visit;
pub use wording::{counted, human_size};
