//! One volume, described for the single-slot driver.

use std::ops::Range;

use super::codec::{self, FatxCodec};
use super::geometry::{
    Console, Geometry, NAME_AT, NAME_BYTES, PAGE, ROOT_CLUSTER_AT, SECTORS_PER_CLUSTER_AT, VOLUME_ID_AT,
};
use crate::dialects::single_slot_driver::{Scheme, Writes};
use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::clusters::set::Run;
use crate::model::dialect::codec::Codec;
use crate::model::entry::field::{FieldSpec, Record};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::layout::{Origin, VolumeLayout};
use crate::model::storage::{Storage, read_vec};

const ENTRIES_PER_READ: usize = 1 << 18;
const SUPERBLOCK: &[FieldSpec] = &[
    ("magic", 0, 4),
    ("volume ID", VOLUME_ID_AT, 4),
    ("sectors per cluster", SECTORS_PER_CLUSTER_AT, 4),
    ("root cluster", ROOT_CLUSTER_AT, 4),
    ("name", NAME_AT, NAME_BYTES),
];

/// How the volume fits the size of its medium, from which its layout follows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fit {
    Exact,
    /// The root was found in another place.
    Moved,
    /// The chains and the contents contradict the superblock.
    OtherClusterSize,
    Unproven,
}

pub(super) struct Volume {
    pub geometry: Geometry,
    pub fit: Fit,
    pub codec: FatxCodec,
    pub volume_id: u32,
    pub label: Option<String>,
}

impl Scheme for Volume {
    fn layout(&self) -> VolumeLayout {
        self.geometry.layout()
    }

    fn origin(&self) -> Origin {
        if self.fit == Fit::Moved { Origin::Inferred } else { Origin::BootSector }
    }

    fn codec(&self) -> &dyn Codec {
        &self.codec
    }

    fn fixed_root(&self) -> Option<Range<u64>> {
        None
    }

    fn label(&self) -> Option<String> {
        self.label.clone()
    }

    fn volume_id(&self) -> Option<u32> {
        Some(self.volume_id)
    }

    fn boot_records(&self, storage: &dyn Storage) -> Vec<Record> {
        match read_vec(storage, 0, NAME_AT + NAME_BYTES) {
            Ok(bytes) => vec![Record::new("superblock", 0, &bytes, SUPERBLOCK)],
            Err(_) => Vec::new(),
        }
    }

    fn entry_fields(&self) -> &'static [FieldSpec] {
        codec::FIELDS
    }

    fn why_read_only(&self) -> Option<&'static str> {
        match (self.geometry.console, self.fit) {
            (Console::Xbox360, _) => Some("it is XTAF, and writing to that has not been tried on a real disk"),
            (_, Fit::Exact) => None,
            (_, Fit::OtherClusterSize) => Some("its superblock may have the wrong size of cluster"),
            (_, Fit::Moved | Fit::Unproven) => Some("the medium may not have the size of the volume"),
        }
    }

    fn read_values(&self, storage: &dyn Storage, clusters: Run) -> Result<Vec<u32>> {
        let Geometry { console, width, .. } = self.geometry;
        let mut values = vec![0; clusters.len()];
        for (first, part) in clusters.step_by(ENTRIES_PER_READ).zip(values.chunks_mut(ENTRIES_PER_READ)) {
            let offset = self.geometry.entry_offset(first);
            let length = part.len() * width;
            let is_hole = storage.next_data(offset) >= offset + length as u64;
            if is_hole {
                continue;
            }
            let bytes = read_vec(storage, offset, length)?;
            for (value, entry) in part.iter_mut().zip(bytes.chunks(width)) {
                *value = console.number(entry);
            }
        }
        Ok(values)
    }

    fn decode(&self, _: u32, value: u32) -> Link {
        self.geometry.decode(value)
    }

    fn encode(&self, link: Link) -> u32 {
        self.geometry.encode(link)
    }

    fn store(&self, cluster: u32, value: u32) -> Writes {
        vec![(self.geometry.entry_offset(cluster), self.geometry.console.bytes(value, self.geometry.width))]
    }

    fn table_fault(&self, storage: &dyn Storage) -> Option<(Finding, Writes)> {
        if self.fit != Fit::Exact {
            let message = match self.fit {
                Fit::OtherClusterSize => "the files do not fit the size of cluster that the superblock has",
                _ => "the volume does not fit the size of its medium, or its root is destroyed or misplaced",
            };
            return Some((Finding::new(&kind::BOOT_SECTOR, 0, message), Vec::new()));
        }
        let right = self.geometry.media_entry();
        if read_vec(storage, PAGE, right.len()).ok()? == right {
            return None;
        }
        let finding = Finding::new(&kind::FAT_RESERVED_ENTRY, PAGE, "FAT[0] holds an impossible value");
        Some((finding.repair("set it to the standard value"), vec![(PAGE, right)]))
    }

    fn is_sound_slot(&self, slot: &[u8]) -> bool {
        codec::is_deleted(slot) || codec::live_name(slot).is_some()
    }

    fn repaired_slot(&self, slot: &[u8]) -> Option<Vec<u8>> {
        self.codec.with_repaired_length(slot)
    }
}
