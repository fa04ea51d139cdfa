//! Names of earlier releases. They keep working, and the documentation hides them.

#![expect(deprecated, reason = "the old items refer to each other")]

use crate::dialects::fat::Fat;
use crate::dialects::fat::locate::choice::locate;
use crate::dialects::fat::record::geometry::Geometry;
use crate::error::{Error, Result};
use crate::model::clusters::chain::Usage;
use crate::model::findings::finding::{CheckReport, Finding};
use crate::model::findings::options::CheckOptions;
use crate::model::layout::VolumeLayout;
use crate::model::observer::Observer;
/// The former name of [`ContentSource`](crate::ContentSource). Rust cannot mark a second name of a trait as deprecated.
pub use crate::model::plan::steps::ContentSource as Feed;
use crate::model::plan::steps::Plan;
use crate::model::storage::Storage;
use crate::operations::resize::{Resize, Resizer};
use crate::operations::volume::filesystem::Filesystem;
use crate::operations::volume::format::Design;

/// The former name of [`CheckReport`].
#[deprecated = "use CheckReport"]
pub type Checkup = CheckReport;

/// The former name of [`VolumeLayout`].
#[deprecated = "use VolumeLayout"]
pub type Outline = VolumeLayout;

/// The outcome of [`check`].
#[deprecated = "use CheckReport, which check_volume returns"]
#[derive(Debug)]
#[non_exhaustive]
pub struct Report {
    /// Everything that was found, in the order of repair.
    pub findings: Vec<Finding>,
    /// The approved repairs. Nothing is written until it is applied.
    pub plan: Plan,
    /// The layout, once the plan is applied.
    pub geometry: Geometry,
    /// The use of clusters, once the plan is applied.
    pub usage: Usage,
    /// Files, directories and labels, once the plan is applied.
    pub entries: u64,
}

/// Like [`check_volume`](crate::check_volume), for FAT12, FAT16 and FAT32 alone.
#[deprecated = "use check_volume"]
pub fn check(
    storage: &dyn Storage,
    options: &CheckOptions,
    approve: &mut dyn FnMut(&Finding) -> bool,
    observer: &dyn Observer,
) -> Result<Report> {
    let CheckReport { findings, plan, heap, usage, entries, .. } =
        crate::operations::repair::check(&Fat, storage, options, approve, observer)?.0;
    let total_sectors =
        u32::try_from(heap.total_sectors()).map_err(|_| Error::NotFat("it has too many sectors".into()))?;
    let geometry = Geometry { total_sectors, clusters: heap.clusters, ..locate(storage)?.geometry };
    Ok(Report { findings, plan, geometry, usage, entries })
}

impl Filesystem<'_> {
    #[doc(hidden)]
    #[deprecated = "use layout"]
    pub fn outline(&self) -> &VolumeLayout {
        self.layout()
    }
}

impl Design {
    #[doc(hidden)]
    #[deprecated = "use layout"]
    pub fn outline(&self) -> VolumeLayout {
        self.layout()
    }
}

impl Resizer<'_> {
    #[doc(hidden)]
    #[deprecated = "use layout"]
    pub fn outline(&self) -> &VolumeLayout {
        self.layout()
    }
}

impl Resize<'_> {
    #[doc(hidden)]
    #[deprecated = "use layout"]
    pub fn outline(&self) -> Result<VolumeLayout> {
        self.layout()
    }
}
