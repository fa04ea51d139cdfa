//! Makes a new data disk.

use std::ops::Range;

use super::codec::{Fat8Codec, UNUSED};
use super::machine::{FUJITSU_FAT_HEADER, Geometry, MACHINES, Machine, Maker, SECTOR};
use super::volume::{FREE, FUJITSU_ID, RESERVED, Volume};
use crate::dialects::single_slot_driver::{LastClusterMarks, Scheme};
use crate::error::{Error, Result};
use crate::model::clusters::chain::{FIRST_CLUSTER, Link};
use crate::model::dialect::codec::Codec;
use crate::model::dialect::format::{Formatter, PlacedTree, SolvedLayout};
use crate::model::entry::placement::{ClusterAssignment, write};
use crate::model::entry::time::Timestamp;
use crate::model::entry::tree::{Kind, Limits, Tree};
use crate::model::layout::VolumeLayout;
use crate::model::observer::Observer;
use crate::model::storage::StorageMut;

/// The bytes with which the machines fill a new disk: a 2HD disk with the first, and all others with the second.
const HIGH_DENSITY_FILLER: u8 = 0x40;
const USUAL_FILLER: u8 = 0xE5;
/// Only a 2HD disk has larger clusters than this.
const LARGEST_USUAL_CLUSTER: u32 = 4096;

/// The settings for a new disk with the 8-bit FAT.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fat8Request {
    /// A position in `MACHINES`. Without one, the first that has disks of the size is taken.
    machine: Option<usize>,
}

impl Fat8Request {
    /// The names of the layouts, such as `nec-2d`.
    pub fn layouts() -> impl Iterator<Item = &'static str> {
        MACHINES.iter().map(|machine| machine.name)
    }

    /// The request for one of [`Fat8Request::layouts`].
    pub fn named(layout: &str) -> Option<Self> {
        Self::layouts().position(|name| name == layout).map(|index| Self { machine: Some(index) })
    }

    /// The bytes of such a disk.
    pub fn usual_size(&self) -> u64 {
        self.machines()[0].usual_size()
    }

    fn machines(&self) -> &'static [Machine] {
        self.machine.map_or(&MACHINES, |index| &MACHINES[index..=index])
    }
}

impl Formatter for Fat8Request {
    fn limits(&self) -> &'static Limits {
        Fat8Codec(&self.machines()[0]).limits()
    }

    fn smallest_size_for(&self, _: &Tree, _: u64, _: u32) -> Result<u64> {
        Ok(self.usual_size())
    }

    fn solve(&self, tree: &Tree, size: u64) -> Result<Box<dyn SolvedLayout>> {
        let Some(geometry) = self.machines().iter().find_map(|machine| machine.in_image(size)) else {
            let names = Self::layouts().collect::<Vec<_>>().join(", ");
            return Err(Error::refused(
                format!("no such disk has {size} bytes"),
                format!("no size, and --preset with one of {names}"),
            ));
        };
        match geometry.layout().root_entries as usize {
            most if tree.entry_count() > most => {
                Err(Error::refused(format!("this disk holds at most {most} files"), "fewer files"))
            }
            _ => Ok(Box::new(geometry)),
        }
    }
}

impl SolvedLayout for Geometry {
    fn volume_layout(&self) -> VolumeLayout {
        self.layout()
    }

    fn place(&self, tree: &Tree, bad: &[Range<u64>]) -> Result<Box<dyn PlacedTree>> {
        let heap = self.heap();
        let mut reserved = bad.to_vec();
        if self.machine.maker != Maker::Fujitsu {
            reserved.push(self.directory_track());
            // Some readers refuse a FAT in which cluster 0 is free.
            if heap.data_offset == 0 {
                reserved.push(0..1);
            }
        }
        let mut assignment = ClusterAssignment::new(heap, tree, &reserved)?;
        let too_much = |_| {
            Error::refused("the files do not fit in one piece each", "an empty disk and fatedit put, which splits them")
        };
        assignment.place_files(tree).map_err(too_much)?;
        Ok(Box::new(Placed { geometry: *self, assignment }))
    }
}

struct Placed {
    geometry: Geometry,
    assignment: ClusterAssignment,
}

impl Placed {
    fn directory(&self, tree: &Tree) -> Vec<u8> {
        let range = self.geometry.directory();
        let mut bytes = self.assignment.plain_entries(tree, Tree::ROOT, &mut Fat8Codec(self.geometry.machine));
        bytes.resize((range.end - range.start) as usize, UNUSED);
        bytes
    }

    /// Returns the entries of the FAT, in the order of the numbers that the clusters have on the disk.
    fn table(&self, tree: &Tree) -> Vec<u8> {
        let volume = Volume::new(self.geometry);
        let machine = self.geometry.machine;
        let mut table = vec![FREE; machine.clusters.end as usize];
        table[..machine.clusters.start as usize].fill(RESERVED);
        let mut set = |cluster, value: u32| {
            if let Some(number) = machine.number_of(cluster) {
                table[usize::from(number)] = value as u8;
            }
        };
        for (cluster, link) in self.assignment.links() {
            set(cluster, volume.encode(link));
        }
        for &cluster in &self.assignment.bad {
            set(cluster, volume.encode(Link::Bad));
        }
        for id in &self.assignment.order {
            if let Kind::File { size, .. } = tree.nodes[id.0].kind {
                let last_cluster = self.assignment.runs[id.0].end - 1;
                let bytes_in_last = (size - 1) % self.geometry.heap().bytes_in(1) + 1;
                set(last_cluster, volume.value_for(bytes_in_last));
            }
        }
        table
    }
}

impl PlacedTree for Placed {
    fn assignment(&self) -> &ClusterAssignment {
        &self.assignment
    }

    /// Fills the disk as the machines do. The clusters of files get zeros instead, which remain after their end.
    fn write_metadata(&self, tree: &Tree, target: &mut dyn StorageMut, _: Timestamp, _: &dyn Observer) -> Result<()> {
        let heap = self.geometry.heap();
        let filler = if heap.cluster_size > LARGEST_USUAL_CLUSTER { HIGH_DENSITY_FILLER } else { USUAL_FILLER };
        let mut image = vec![filler; heap.size as usize];
        for run in self.assignment.runs.iter().filter(|run| run.start >= FIRST_CLUSTER) {
            let bytes = heap.bytes_of(run);
            image[bytes.start as usize..bytes.end as usize].fill(0);
        }
        write(target, 0, &image)?;
        write(target, self.geometry.directory().start, &self.directory(tree))
    }

    fn visit_directories(&self, tree: &Tree, consume: &mut dyn FnMut(&[u8])) {
        consume(&self.directory(tree));
    }

    /// A disk is recognised by its FATs, so they are written last, as a boot sector would be.
    fn write_boot_records(&self, tree: &Tree, target: &mut dyn StorageMut, _: u32) -> Result<()> {
        let mut id = [0; SECTOR as usize];
        let mut table = self.table(tree);
        if self.geometry.machine.maker == Maker::Fujitsu {
            id[..FUJITSU_ID.len()].copy_from_slice(&FUJITSU_ID);
            table.splice(..0, FUJITSU_FAT_HEADER);
        }
        table.resize(SECTOR as usize, FREE);
        target.flush().map_err(Error::Flush)?;
        for first_entry in self.geometry.fats() {
            write(target, first_entry - first_entry % SECTOR, &table)?;
        }
        write(target, self.geometry.id_sector(), &id)?;
        target.flush().map_err(Error::Flush)
    }
}
