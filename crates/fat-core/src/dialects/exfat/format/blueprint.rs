//! A tree placed in a layout, and the writes that make it a volume.
//!
//! The bitmap, the up-case table and the root come first, then the directories, then the files. Each is contiguous.

use std::ops::Range;

use super::layout::{ExFatRequest, UPCASE_BYTES, directory_bytes};
use crate::dialects::exfat::locate::FAT_OPENING;
use crate::dialects::exfat::record::boot::{BootRegion, Geometry};
use crate::dialects::exfat::record::label::label_slot;
use crate::dialects::exfat::record::set::{self, TableEntry, kind};
use crate::dialects::exfat::record::upcase::{RECOMMENDED_CHECKSUM, Upcase};
use crate::dialects::exfat::volume::table::{BAD, END, encode_run};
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

/// Returns the bitmap in which these runs are set. It ends with the byte of the last cluster that is set.
pub(crate) fn bitmap_of(runs: impl Iterator<Item = Run>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for bit in runs.flatten().map(|cluster| (cluster - FIRST_CLUSTER) as usize) {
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
        let bitmap = assignment.take(geometry.bitmap_bytes())?;
        let upcase = assignment.take(UPCASE_BYTES)?;
        for (id, ..) in tree.directories() {
            assignment.place(id, directory_bytes(tree, id))?;
        }
        assignment.place_files(tree)?;
        let geometry = Geometry { root: assignment.runs[Tree::ROOT.0].start, ..geometry };
        let label = label_slot(&request.label)?;
        Ok(Self { request, geometry, tree, assignment, bitmap, upcase, label, oem_parameters: None })
    }

    /// Invalidates the old boot regions, then writes the FAT, the two tables and all directories.
    pub fn write_tables(&self, target: &mut dyn StorageMut, observer: &dyn Observer) -> Result<()> {
        let heap = self.geometry.heap;
        let fat_end = self.geometry.entry_offset(heap.end()).next_multiple_of(heap.sector_size.into());
        clear_tables(target, self.geometry.entry_offset(0)..fat_end, observer)?;
        self.write_fat(target)?;
        let tables = [
            (heap.bytes_of(&self.bitmap), bitmap_of(self.allocated_runs())),
            (heap.bytes_of(&self.upcase), Upcase::recommended_bytes()),
        ];
        let directory =
            |id: NodeId| (heap.bytes_of(&self.assignment.runs[id.0]), self.directory_slots(id).into_flattened());
        let directories = self.tree.directories().into_iter().map(|(id, ..)| directory(id));
        write_padded(target, tables.into_iter().chain(directories))
    }

    /// Only the two tables and the root need chains. All other entries say that they are contiguous.
    fn write_fat(&self, target: &mut dyn StorageMut) -> Result<()> {
        // The range of a piece is empty, so that no zeros are written after it.
        let piece = |first_entry: u32, bytes: Vec<u8>| {
            let offset = self.geometry.entry_offset(first_entry);
            (offset..offset, bytes)
        };
        let mut pieces = vec![piece(0, FAT_OPENING.into())];
        for run in [&self.bitmap, &self.upcase, &self.assignment.runs[Tree::ROOT.0]] {
            pieces.push(piece(run.start, encode_run(run, END)));
        }
        let bad_marks = self.assignment.bad.iter().map(|&cluster| piece(cluster, BAD.to_le_bytes().into()));
        write_padded(target, pieces.into_iter().chain(bad_marks))
    }

    fn allocated_runs(&self) -> impl Iterator<Item = Run> {
        let tables = [self.bitmap.clone(), self.upcase.clone()];
        let bad = self.assignment.bad.iter().copied().map(single);
        tables.into_iter().chain(self.assignment.runs.iter().cloned()).chain(bad)
    }

    /// Passes the boot region and every directory to `consume`, so that a caller can derive an identity from them.
    pub fn digest(&self, mut consume: impl FnMut(&[u8])) {
        consume(&self.request.boot_region(&self.geometry, 0).0);
        for (id, ..) in self.tree.directories() {
            consume(self.directory_slots(id).as_flattened());
        }
    }

    fn directory_slots(&self, id: NodeId) -> Vec<Slot> {
        let mut slots = Vec::new();
        if id == Tree::ROOT {
            slots.push(self.label);
            slots.push(TableEntry::slot(kind::BITMAP, self.bitmap.start, self.geometry.bitmap_bytes(), 0));
            slots.push(TableEntry::slot(kind::UPCASE, self.upcase.start, UPCASE_BYTES, RECOMMENDED_CHECKSUM));
        }
        for (name, child) in self.tree.entries(id) {
            let entry = set::encode(name, &self.metadata_of(child), Upcase::recommended());
            set::append(&mut slots, &entry, self.geometry.heap.cluster_size);
        }
        slots
    }

    fn metadata_of(&self, id: NodeId) -> EntryMetadata {
        let node = &self.tree.nodes[id.0];
        let run = &self.assignment.runs[id.0];
        let (attributes, size) = match node.kind {
            Kind::Directory(_) => (attribute::DIRECTORY, self.geometry.heap.bytes_in(run.end - run.start)),
            Kind::File { size, is_read_only: true, .. } => (attribute::ARCHIVE | attribute::READ_ONLY, size),
            Kind::File { size, .. } => (attribute::ARCHIVE, size),
        };
        let empty = EntryMetadata::new(attributes, node.modified);
        EntryMetadata { first: run.start, size, valid: size, is_contiguous: true, ..empty }
    }

    /// Flushes, writes both boot regions, and flushes again.
    pub fn write_boot_sector(&self, target: &mut dyn StorageMut, serial: u32) -> Result<()> {
        let mut boot = self.request.boot_region(&self.geometry, serial);
        let used_clusters = self.geometry.heap.clusters - self.assignment.free_clusters();
        boot.change(|sector| sector.percent_in_use = self.geometry.percent_in_use(used_clusters));
        if let Some(parameters) = &self.oem_parameters {
            boot.set_oem_parameters(parameters);
        }
        target.flush().map_err(Error::Flush)?;
        write(target, 0, &boot.0.repeat(2))?;
        target.flush().map_err(Error::Flush)
    }
}
