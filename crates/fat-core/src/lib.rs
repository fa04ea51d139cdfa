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
mod entry;

mod ahead;

mod clusters;
mod edit;
mod error;
mod exfat;
mod fat;
mod findings;
mod marker;
mod observer;
mod outline;
mod plan;
mod reader;
mod rearrange;
mod recover;
mod resize;
mod storage;
mod view;
mod wording;
mod writer;

pub use clusters::chain::{Chain, ChainFault, Link, Usage};
pub use clusters::heap::Heap;
pub use edit::commands::{Action, Edit};
pub use edit::merge::MergeOptions;
pub use entry::code_page::CodePage;
pub use entry::field::{Field, Record};
pub use entry::node::Node;
pub use entry::placing::Placement;
pub use entry::time::{Moment, Timestamp};
pub use entry::tree::{NodeId, Tree};
pub use entry::walk::{Listing, Visit};
pub use error::{Error, Result};
pub use exfat::format::layout::ExFatRequest;
pub use fat::change::relabel::{plan_label, plan_volume_id};
pub use fat::format::blueprint::Blueprint;
pub use fat::format::layout::Layout;
pub use fat::format::request::{Alignment, FormatRequest};
pub use fat::locate::choice::holds_fat;
pub use fat::read::entry::Entry;
pub use fat::read::reader::Volume;
pub use fat::read::summary::BootInfo;
pub use fat::record::fat_type::FatType;
pub use fat::record::geometry::Geometry;
pub use fat::record::label::Label;
pub use fat::record::new_boot::conventional_tracks;
pub use fat::repair::{Report, check};
pub use findings::finding::{Checkup, Effect, Finding, Status};
pub use findings::kind::{FINDING_KINDS, FindingKind, Severity};
pub use findings::options::CheckOptions;
pub use marker::Marker;
pub use observer::Observer;
pub use outline::{Origin, Outline, State, System};
pub use plan::steps::{Feed, Plan};
pub use rearrange::defrag::{Defrag, DefragOptions};
pub use rearrange::sort::{Sort, SortOrder};
pub use recover::{Recovered, Recovery, Trust, recover};
pub use resize::{Resize, Resizer, Transfer};
pub use storage::{Storage, StorageMut, read_salvaging};
pub use view::design::{Build, Design, Request};
pub use view::filesystem::Filesystem;
pub use view::identity::{check_volume, holds_volume, plan_relabel, plan_serial};
pub use wording::{counted, human_size};
