//! FAT12, FAT16, FAT32 and exFAT over a [`Storage`] trait. [`Filesystem`] reads a volume of either kind, [`Request`]
//! formats one, and [`check_volume`] checks and repairs one. [`Volume`], [`Blueprint`] and [`check`] know FAT alone.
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

#[macro_use]
mod model;

mod compat;
mod dialects;
mod error;
mod operations;

#[doc(hidden)]
pub use compat::*;
pub use dialects::Request;
pub use dialects::exfat::format::layout::ExFatRequest;
pub use dialects::fat::change::relabel::{plan_label, plan_volume_id};
pub use dialects::fat::format::blueprint::Blueprint;
pub use dialects::fat::format::layout::Layout;
pub use dialects::fat::format::request::{Alignment, FormatRequest};
pub use dialects::fat::locate::choice::holds_fat;
pub use dialects::fat::read::reader::Volume;
pub use dialects::fat::read::summary::BootInfo;
pub use dialects::fat::record::fat_type::FatType;
pub use dialects::fat::record::geometry::Geometry;
pub use dialects::fat::record::label::Label;
pub use dialects::fat::record::new_boot::conventional_tracks;
pub use dialects::fat8::format::Fat8Request;
pub use dialects::fatx::format::FatxRequest;
pub use error::{Error, Result};
pub use model::clusters::chain::{Chain, ChainFault, Link, Usage};
pub use model::clusters::heap::Heap;
pub use model::entry::code_page::CodePage;
pub use model::entry::fat_entry::Entry;
pub use model::entry::field::{Field, Record};
pub use model::entry::node::Node;
pub use model::entry::placement::Placement;
pub use model::entry::time::{Moment, Timestamp};
pub use model::entry::tree::{NodeId, Tree};
pub use model::entry::walk::{Listing, Visit};
pub use model::findings::finding::{CheckReport, Effect, Finding, Status};
pub use model::findings::kind::{FINDING_KINDS, FindingKind, Severity};
pub use model::findings::options::CheckOptions;
pub use model::layout::{Origin, State, System, VolumeLayout};
pub use model::observer::Observer;
pub use model::plan::steps::{ContentSource, Plan};
pub use model::resize_marker::Marker;
pub use model::storage::{Storage, StorageMut, read_salvaging};
pub use model::wording::{counted, human_size};
pub use operations::edit::commands::{Action, Edit};
pub use operations::edit::merge::MergeOptions;
pub use operations::rearrange::defrag::{Defrag, DefragOptions};
pub use operations::rearrange::sort::{Sort, SortOrder};
pub use operations::recover::{Rebuilt, Recovered, Recovery, Trust, recover, recover_with_references};
pub use operations::repair::check_volume;
pub use operations::resize::{Resize, Resizer, Transfer};
pub use operations::volume::filesystem::Filesystem;
pub use operations::volume::format::{Build, Design};
pub use operations::volume::identify::{holds_volume, plan_relabel, plan_serial};
