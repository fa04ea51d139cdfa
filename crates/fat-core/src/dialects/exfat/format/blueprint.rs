//! A tree placed in a layout, and the writes that make it a volume.
//!
//! The bitmap, the up-case table and the root come first, then the directories, then the files. Each is contiguous.

use std::ops::Range;

use super::layout::{ExFatRequest, UPCASE_BYTES, directory_bytes};
use crate::dialects::exfat::locate::FAT_OPENING;
use crate::dialects::exfat::record::boot::{BootRegion, Geometry};
use crate::dialects::exfat::record::set::{self, TableEntry, kind};
use crate::dialects::exfat::record::upcase::{RECOMMENDED_CHECKSUM, Upcase};
use crate::dialects::exfat::volume::table::{BAD, END};
use crate::error::{Error, Result};
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::set::{Run, single};
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::placement::{ClusterAssignment, clear_tables, write, write_padded};
use crate::model::entry::slot::{Slot, attribute};
use crate::model::entry::tree::{Kind, NodeId, Tree};
use crate::model::observer::Observer;
use crate::model::storage::StorageMut;

pub(crate) struct Blueprint<'a> {
    pub(super) request: &'a ExFatRequest,
    pub(super) geometry: Geometry,
    pub(super) tree: &'a Tree,
    pub assignment: ClusterAssignment,
    pub(super) bitmap: Run,
    pub(super) upcase: Run,
    pub(super) label: Slot,
    pub oem_parameters: Option<Vec<u8>>,
}

/// The bitmap in which these runs are set, as far as the last of them.
pub(crate) fn bitmap_of(runs: impl Iterator<Item = Run>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for bit in runs.flatten().map(|run| (run - FIRST_CLUSTER) as usize) {
        if bytes.len() <= bit / 8 {
            bytes.resize(bit / 8 + 1, 0);
        }
        bytes[bit / 8] |= 1 << (bit % 8);
    }
    bytes
}

impl ExFatRequest {
    pub(crate) fn boot_region(&self, geometry: &Geometry, serial: u32) -> BootRegion {
        let mut boot = BootRegion::new(geometry, serial, self.hidden_sectors);
        boot.change(|boot| boot.drive = self.drive_number.unwrap_or(boot.drive));
        boot
    }
}

impl<'a> Blueprint<'a> {
    pub fn new(request: &'a ExFatRequest, geometry: Geometry, tree: &'a Tree, bad: &[Range<u64>]) -> Result<Self> {
        let mut assignment = ClusterAssignment::new(geometry.heap, tree, bad)?;
        let (bitmap, upcase) = (assignment.take(geometry.bitmap_bytes())?, assignment.take(UPCASE_BYTES)?);
        tree.directories().into_iter().try_for_each(|(id, ..)| assignment.place(id, directory_bytes(tree, id)))?;
        assignment.place_files(tree)?;
        let geometry = Geometry { root: assignment.runs[Tree::ROOT.0].start, ..geometry };
        Ok(Self {
            request,
            geometry,
            tree,
            assignment,
            bitmap,
            upcase,
            label: set::label_slot(&request.label)?,
            oem_parameters: None,
        })
    }

    pub fn write_tables(&self, target: &mut dyn StorageMut, observer: &dyn Observer) -> Result<()> {
        let (geometry, heap, runs) = (&self.geometry, self.geometry.heap, &self.assignment.runs);
        clear_tables(
            target,
            geometry.entry_offset(0)..geometry.entry_offset(heap.end()).next_multiple_of(heap.sector_size.into()),
            observer,
        )?;
        let at = |cluster: u32| geometry.entry_offset(cluster)..geometry.entry_offset(cluster);
        let chain =
            |run: &Run| (at(run.start), (run.start + 1..run.end).chain([END]).flat_map(u32::to_le_bytes).collect());
        let chains = [&self.bitmap, &self.upcase, &runs[Tree::ROOT.0]].map(chain);
        let bad = self.assignment.bad.iter().map(|&number| (at(number), BAD.to_le_bytes().into()));
        write_padded(target, [(at(0), FAT_OPENING.into())].into_iter().chain(chains).chain(bad))?;
        let used = [self.bitmap.clone(), self.upcase.clone()]
            .into_iter()
            .chain(runs.iter().cloned())
            .chain(self.assignment.bad.iter().copied().map(single));
        let tables = [
            (heap.bytes_of(&self.bitmap), bitmap_of(used)),
            (heap.bytes_of(&self.upcase), Upcase::recommended_bytes()),
        ];
        let directories = self
            .tree
            .directories()
            .into_iter()
            .map(|(id, ..)| (heap.bytes_of(&runs[id.0]), self.directory_slots(id).into_flattened()));
        write_padded(target, tables.into_iter().chain(directories))
    }

    pub fn digest(&self, mut consume: impl FnMut(&[u8])) {
        consume(&self.request.boot_region(&self.geometry, 0).0);
        self.tree.directories().into_iter().for_each(|(id, ..)| consume(self.directory_slots(id).as_flattened()));
    }

    fn directory_slots(&self, id: NodeId) -> Vec<Slot> {
        let tables = [
            self.label,
            TableEntry::slot(kind::BITMAP, self.bitmap.start, self.geometry.bitmap_bytes(), 0),
            TableEntry::slot(kind::UPCASE, self.upcase.start, UPCASE_BYTES, RECOMMENDED_CHECKSUM),
        ];
        let mut slots = if id == Tree::ROOT { tables.into() } else { Vec::new() };
        for (name, child) in self.tree.entries(id) {
            let (node, run) = (&self.tree.nodes[child.0], &self.assignment.runs[child.0]);
            let (attributes, size) = match node.kind {
                Kind::Directory(_) => (attribute::DIRECTORY, self.geometry.heap.bytes_in(run.end - run.start)),
                Kind::File { size, is_read_only, .. } => {
                    (attribute::ARCHIVE | if is_read_only { attribute::READ_ONLY } else { 0 }, size)
                }
            };
            let metadata = EntryMetadata {
                first: run.start,
                size,
                valid: size,
                is_contiguous: true,
                ..EntryMetadata::new(attributes, node.modified)
            };
            set::append(
                &mut slots,
                &set::encode(name, &metadata, Upcase::recommended()),
                self.geometry.heap.cluster_size,
            );
        }
        slots
    }

    /// Flushes, writes both boot regions, and flushes again.
    pub fn write_boot_sector(&self, target: &mut dyn StorageMut, serial: u32) -> Result<()> {
        let (mut boot, clusters) =
            (self.request.boot_region(&self.geometry, serial), u64::from(self.geometry.heap.clusters));
        boot.change(|boot| {
            boot.percent_in_use = ((clusters - u64::from(self.assignment.free_clusters())) * 100 / clusters) as u8
        });
        self.oem_parameters.iter().for_each(|parameter| boot.set_oem_parameters(parameter));
        target.flush().map_err(Error::Flush)?;
        write(target, 0, &boot.0.repeat(2))?;
        target.flush().map_err(Error::Flush)
    }
}
