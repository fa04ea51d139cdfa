//! One disk, and what the bytes of its FATs mean.

use std::ops::Range;

use super::codec::Fat8Codec;
use super::machine::{Geometry, Maker, SECTOR};
use crate::dialects::single_slot_driver::{LastClusterMarks, Scheme, Writes};
use crate::error::Result;
use crate::model::clusters::chain::{FIRST_CLUSTER, Link};
use crate::model::clusters::set::Run;
use crate::model::dialect::codec::Codec;
use crate::model::entry::field::{FieldSpec, Record};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::layout::VolumeLayout;
use crate::model::storage::{BLOCK, Storage, read_vec};
use crate::model::wording::counted;

pub(super) const FREE: u8 = 0xFF;
pub(super) const RESERVED: u8 = 0xFE;
/// On the FM-7, this marks a last cluster of which nothing is used.
const EMPTY_LAST: u32 = 0xFD;
/// The entry of a last cluster is this value plus the number of its sectors that are used.
pub(super) const LAST: u32 = 0xC0;
pub(super) const FUJITSU_ID: [u8; 3] = *b"S  ";

const NEC_ID_FIELDS: &[FieldSpec] = &[("attributes", 0, 1), ("file buffers", 1, 1), ("start-up line", 2, 254)];
const FUJITSU_ID_FIELDS: &[FieldSpec] = &[("ID", 0, FUJITSU_ID.len())];

pub(super) struct Volume {
    pub geometry: Geometry,
    pub codec: Fat8Codec,
}

impl Volume {
    pub fn new(geometry: Geometry) -> Self {
        Self { geometry, codec: Fat8Codec(geometry.machine) }
    }

    /// Reads each copy of the FAT, in the order of the clusters. The bytes after the last cluster are left out, because
    /// the machines write whatever was in their memory there.
    pub fn read_copies(&self, storage: &dyn Storage) -> Result<Vec<Vec<u32>>> {
        let machine = self.geometry.machine;
        let heap = self.geometry.heap();
        let read = |offset: u64| {
            let bytes = read_vec(storage, offset, machine.clusters.end as usize)?;
            let numbers = heap.cluster_numbers().filter_map(|cluster| machine.number_of(cluster));
            Ok(numbers.map(|number| bytes[usize::from(number)].into()).collect())
        };
        self.geometry.fats().into_iter().map(read).collect()
    }

    /// Whether a cluster with this value is part of a chain.
    pub fn is_in_chain(&self, value: u32) -> bool {
        matches!(self.meaning(value), Link::Next(_) | Link::End)
    }

    pub fn meaning(&self, value: u32) -> Link {
        let is_last = value >= LAST && self.bytes_used(value) <= self.geometry.heap().bytes_in(1);
        match value as u8 {
            FREE => Link::Free,
            RESERVED => Link::Bad,
            _ if is_last => Link::End,
            number => self.geometry.machine.cluster_of(number).map_or(Link::Invalid(value), Link::Next),
        }
    }

    /// The FM-7 counts the sectors of a last cluster from 0.
    fn uncounted_sectors(&self) -> u64 {
        (self.geometry.machine.maker == Maker::Fujitsu).into()
    }
}

impl LastClusterMarks for Volume {
    fn bytes_used(&self, value: u32) -> u64 {
        match value {
            EMPTY_LAST if self.geometry.machine.maker == Maker::Fujitsu => 0,
            _ => (u64::from(value.saturating_sub(LAST)) + self.uncounted_sectors()) * SECTOR,
        }
    }

    fn value_for(&self, bytes_used: u64) -> u32 {
        match bytes_used.div_ceil(SECTOR).checked_sub(self.uncounted_sectors()) {
            Some(counted_sectors) => LAST + counted_sectors as u32,
            None => EMPTY_LAST,
        }
    }
}

impl Scheme for Volume {
    fn layout(&self) -> VolumeLayout {
        self.geometry.layout()
    }

    fn codec(&self) -> &dyn Codec {
        &self.codec
    }

    fn fixed_root(&self) -> Option<Range<u64>> {
        Some(self.geometry.directory())
    }

    fn boot_records(&self, storage: &dyn Storage) -> Vec<Record> {
        let offset = self.geometry.id_sector();
        let fields = if self.geometry.machine.maker == Maker::Fujitsu { FUJITSU_ID_FIELDS } else { NEC_ID_FIELDS };
        match read_vec(storage, offset, SECTOR as usize) {
            Ok(bytes) => vec![Record::new("ID sector", offset, &bytes, fields)],
            Err(_) => Vec::new(),
        }
    }

    fn entry_fields(&self) -> &'static [FieldSpec] {
        self.codec.fields()
    }

    /// A plan writes whole blocks. If the tracks do not start on blocks, the directory track shares its first and its
    /// last block with files.
    fn why_read_only(&self) -> Option<&'static str> {
        if self.geometry.missing.is_multiple_of(BLOCK as u64) {
            return None;
        }
        Some("a 2HD image whose first track has short sectors is only read")
    }

    fn read_values(&self, storage: &dyn Storage, clusters: Run) -> Result<Vec<u32>> {
        let values = self.vote(&self.read_copies(storage)?);
        Ok(clusters.map(|cluster| values[(cluster - FIRST_CLUSTER) as usize]).collect())
    }

    /// Some disks mark the directory track as a chain.
    fn decode(&self, cluster: u32, value: u32) -> Link {
        if self.geometry.is_in_directory_track(cluster) { Link::Bad } else { self.meaning(value) }
    }

    fn encode(&self, link: Link) -> u32 {
        match link {
            Link::Free => FREE.into(),
            Link::Bad => RESERVED.into(),
            Link::Next(next) => self.geometry.machine.number_of(next).unwrap_or(FREE).into(),
            Link::End | Link::Invalid(_) => self.value_for(self.geometry.heap().bytes_in(1)),
        }
    }

    fn store(&self, cluster: u32, value: u32) -> Writes {
        let number = self.geometry.machine.number_of(cluster).map_or(0, u64::from);
        self.geometry.fats().into_iter().map(|fat| (fat + number, vec![value as u8])).collect()
    }

    fn table_fault(&self, storage: &dyn Storage) -> Option<(Finding, Writes)> {
        let copies = self.read_copies(storage).ok()?;
        let mut disputed: u64 = 0;
        let mut writes = Writes::new();
        for (index, winner) in self.vote(&copies).into_iter().enumerate() {
            if copies.iter().any(|copy| copy[index] != winner) {
                disputed += 1;
                writes.extend(self.store(FIRST_CLUSTER + index as u32, winner));
            }
        }
        if disputed == 0 {
            return None;
        }
        let message = format!("the copies of the FAT differ in {}", counted(disputed, "entry"));
        let finding = Finding::new(&kind::FAT_COPIES_DIFFER, self.geometry.fats()[0], message);
        Some((finding.repair("merge them by vote"), writes))
    }

    fn last_cluster_marks(&self) -> Option<&dyn LastClusterMarks> {
        Some(self)
    }

    fn has_reserved_clusters(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nec_counts_the_sectors_of_a_last_cluster_from_1_and_the_fm7_from_0() {
        let values = |name| [0, 1, 257, 2048].map(|bytes| Volume::new(Geometry::usual(name)).value_for(bytes));
        assert_eq!(values("nec-2d"), [0xC0, 0xC1, 0xC2, 0xC8]);
        assert_eq!(values("fm7"), [0xFD, 0xC0, 0xC1, 0xC7]);
    }

    #[test]
    fn cluster_0_is_a_cluster_and_a_last_one_cannot_use_more_sectors_than_it_has() {
        let volume = Volume::new(Geometry::usual("nec-2d"));
        let expected = [Link::Next(2), Link::Invalid(160), Link::End, Link::Invalid(0xC9), Link::Bad, Link::Free];
        assert_eq!([0, 160, 0xC8, 0xC9, 0xFE, 0xFF].map(|value| volume.meaning(value)), expected);
    }
}
