//! What a dialect provides, so that a new volume of it can be made. See `Request`, `Design` and `Build` for the methods.

use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};

use crate::error::Result;
use crate::model::entry::placement::ClusterAssignment;
use crate::model::entry::time::Timestamp;
use crate::model::entry::tree::{Limits, Tree};
use crate::model::layout::VolumeLayout;
use crate::model::observer::Observer;
use crate::model::storage::{Storage, StorageMut};

/// The settings for a new volume.
pub(crate) trait Formatter {
    fn limits(&self) -> &'static Limits;
    fn smallest_size_for(&self, tree: &Tree, free_bytes: u64, free_percent: u32) -> Result<u64>;
    fn solve(&self, tree: &Tree, size: u64) -> Result<Box<dyn SolvedLayout>>;
}

/// The geometry of a new volume.
pub(crate) trait SolvedLayout: Send + Sync + UnwindSafe + RefUnwindSafe {
    fn volume_layout(&self) -> VolumeLayout;
    fn layout_warnings(&self) -> Vec<String> {
        Vec::new()
    }
    fn place(&self, tree: &Tree, bad: &[Range<u64>]) -> Result<Box<dyn PlacedTree>>;
}

/// A new volume in which every file has its clusters. It borrows nothing, so that programs can move the design and
/// the tree while a `Build` is still in scope.
pub(crate) trait PlacedTree: Send + Sync + UnwindSafe + RefUnwindSafe {
    fn assignment(&self) -> &ClusterAssignment;
    fn inherit(&mut self, _old: &dyn Storage) {}
    fn write_metadata(
        &self,
        tree: &Tree,
        target: &mut dyn StorageMut,
        now: Timestamp,
        observer: &dyn Observer,
    ) -> Result<()>;
    fn visit_directories(&self, tree: &Tree, consume: &mut dyn FnMut(&[u8]));
    fn write_boot_records(&self, tree: &Tree, target: &mut dyn StorageMut, volume_id: u32) -> Result<()>;
}
