//! Connects FAT's layout solver and blueprint to the traits that make a new volume.

use std::ops::Range;

use super::blueprint::Blueprint;
use super::layout::Layout;
use super::limits::LIMITS;
use crate::dialects::fat::format::request::FormatRequest;
use crate::error::Result;
use crate::model::dialect::format::{Formatter, PlacedTree, SolvedLayout};
use crate::model::entry::placement::ClusterAssignment;
use crate::model::entry::time::Timestamp;
use crate::model::entry::tree::{Limits, NodeId, Tree};
use crate::model::layout::VolumeLayout;
use crate::model::observer::Observer;
use crate::model::storage::StorageMut;

impl Formatter for FormatRequest {
    fn limits(&self) -> &'static Limits {
        &LIMITS
    }

    fn smallest_size_for(&self, tree: &Tree, free_bytes: u64, free_percent: u32) -> Result<u64> {
        tree.smallest_size(self, free_bytes, free_percent)
    }

    fn solve(&self, tree: &Tree, size: u64) -> Result<Box<dyn SolvedLayout>> {
        Ok(Box::new(tree.layout(self, size)?))
    }
}

impl SolvedLayout for Layout {
    fn volume_layout(&self) -> VolumeLayout {
        VolumeLayout::of_fat(self.geometry(), &self.boot_info())
    }

    fn layout_warnings(&self) -> Vec<String> {
        self.warnings()
    }

    fn place(&self, tree: &Tree, bad: &[Range<u64>]) -> Result<Box<dyn PlacedTree>> {
        let Blueprint { directories, assignment, .. } = Blueprint::of_fitting(self, tree, bad)?;
        Ok(Box::new(Placed { layout: self.clone(), directories, assignment }))
    }
}

/// A [`Blueprint`] that owns its layout, and does not borrow its tree.
struct Placed {
    layout: Layout,
    directories: Vec<(NodeId, u32)>,
    assignment: ClusterAssignment,
}

impl Placed {
    fn blueprint<'a>(&'a self, tree: &'a Tree) -> Blueprint<'a> {
        Blueprint {
            layout: &self.layout,
            tree,
            directories: self.directories.clone(),
            assignment: self.assignment.clone(),
        }
    }
}

impl PlacedTree for Placed {
    fn assignment(&self) -> &ClusterAssignment {
        &self.assignment
    }

    fn write_metadata(
        &self,
        tree: &Tree,
        target: &mut dyn StorageMut,
        now: Timestamp,
        observer: &dyn Observer,
    ) -> Result<()> {
        self.blueprint(tree).write_tables(target, now, observer)
    }

    fn visit_directories(&self, tree: &Tree, consume: &mut dyn FnMut(&[u8])) {
        self.blueprint(tree).digest(consume);
    }

    fn write_boot_records(&self, tree: &Tree, target: &mut dyn StorageMut, volume_id: u32) -> Result<()> {
        self.blueprint(tree).write_boot_sector(target, volume_id)
    }
}
