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
use crate::model::entry::tree::{Limits, Tree};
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

    fn place<'a>(&'a self, tree: &'a Tree, bad: &[Range<u64>]) -> Result<Box<dyn PlacedTree + 'a>> {
        Ok(Box::new(Blueprint::of_fitting(self, tree, bad)?))
    }
}

impl PlacedTree for Blueprint<'_> {
    fn assignment(&self) -> &ClusterAssignment {
        &self.assignment
    }

    fn write_metadata(&self, target: &mut dyn StorageMut, now: Timestamp, observer: &dyn Observer) -> Result<()> {
        self.write_tables(target, now, observer)
    }

    fn visit_directories(&self, consume: &mut dyn FnMut(&[u8])) {
        self.digest(consume);
    }

    fn write_boot_records(&self, target: &mut dyn StorageMut, volume_id: u32) -> Result<()> {
        self.write_boot_sector(target, volume_id)
    }
}
