//! Connects exFAT's layout solver and blueprint to the traits that make a new volume.

use std::ops::Range;

use super::blueprint::Blueprint;
use super::layout::{ExFatRequest, LIMITS};
use crate::dialects::exfat::record::boot::{BootRegion, Geometry};
use crate::error::Result;
use crate::model::clusters::set::Run;
use crate::model::dialect::format::{Formatter, PlacedTree, SolvedLayout};
use crate::model::entry::placement::ClusterAssignment;
use crate::model::entry::slot::Slot;
use crate::model::entry::time::Timestamp;
use crate::model::entry::tree::{Limits, Tree};
use crate::model::layout::VolumeLayout;
use crate::model::observer::Observer;
use crate::model::storage::{Storage, StorageMut};

struct Solved {
    request: ExFatRequest,
    geometry: Geometry,
}

impl Formatter for ExFatRequest {
    fn limits(&self) -> &'static Limits {
        &LIMITS
    }

    fn smallest_size_for(&self, tree: &Tree, free_bytes: u64, free_percent: u32) -> Result<u64> {
        self.smallest_size(tree, free_bytes, free_percent)
    }

    fn solve(&self, tree: &Tree, size: u64) -> Result<Box<dyn SolvedLayout>> {
        Ok(Box::new(Solved { request: self.clone(), geometry: self.lay_out(tree, size)? }))
    }
}

impl SolvedLayout for Solved {
    fn volume_layout(&self) -> VolumeLayout {
        self.geometry.layout(&self.request.boot_region(&self.geometry, 0).sector())
    }

    fn place(&self, tree: &Tree, bad: &[Range<u64>]) -> Result<Box<dyn PlacedTree>> {
        let Blueprint { geometry, assignment, bitmap, upcase, label, oem_parameters, .. } =
            Blueprint::new(&self.request, self.geometry, tree, bad)?;
        let request = self.request.clone();
        Ok(Box::new(Placed { request, geometry, assignment, bitmap, upcase, label, oem_parameters }))
    }
}

/// A [`Blueprint`] that owns its request, and does not borrow its tree.
struct Placed {
    request: ExFatRequest,
    geometry: Geometry,
    assignment: ClusterAssignment,
    bitmap: Run,
    upcase: Run,
    label: Slot,
    oem_parameters: Option<Vec<u8>>,
}

impl Placed {
    fn blueprint<'a>(&'a self, tree: &'a Tree) -> Blueprint<'a> {
        Blueprint {
            request: &self.request,
            geometry: self.geometry,
            tree,
            assignment: self.assignment.clone(),
            bitmap: self.bitmap.clone(),
            upcase: self.upcase.clone(),
            label: self.label,
            oem_parameters: self.oem_parameters.clone(),
        }
    }
}

impl PlacedTree for Placed {
    fn assignment(&self) -> &ClusterAssignment {
        &self.assignment
    }

    fn inherit(&mut self, old: &dyn Storage) {
        self.oem_parameters = BootRegion::read(old, 0).ok().and_then(|(region, _)| region.oem_parameters());
    }

    fn write_metadata(
        &self,
        tree: &Tree,
        target: &mut dyn StorageMut,
        _: Timestamp,
        observer: &dyn Observer,
    ) -> Result<()> {
        self.blueprint(tree).write_tables(target, observer)
    }

    fn visit_directories(&self, tree: &Tree, consume: &mut dyn FnMut(&[u8])) {
        self.blueprint(tree).digest(consume);
    }

    fn write_boot_records(&self, tree: &Tree, target: &mut dyn StorageMut, volume_id: u32) -> Result<()> {
        self.blueprint(tree).write_boot_sector(target, volume_id)
    }
}
