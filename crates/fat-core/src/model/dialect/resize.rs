//! What a dialect provides, so that a volume can be resized or converted to it.

use std::ops::{Range, RangeInclusive};

use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::dialect::codec::Codec;
use crate::model::entry::code_page::CodePage;
use crate::model::layout::{System, VolumeLayout};
use crate::model::storage::Storage;

/// What a resize knows of the volume as it is.
pub(crate) struct OldVolume {
    pub layout: VolumeLayout,
    /// Where the volume starts on its disk.
    pub start: u64,
    pub page: CodePage,
    pub label: Option<String>,
    pub volume_id: u32,
    /// The bytes of the entries in its root, as the new volume will store them.
    pub root_bytes: u64,
    /// What the new volume takes over as it is. `None` if it is of another dialect.
    pub kept: Option<KeptParts>,
}

/// The parts of a volume that a resize within its dialect keeps.
#[derive(Default)]
pub(crate) struct KeptParts {
    /// The reserved sectors that hold anything.
    pub boot_sectors: Vec<u8>,
    /// A table by which names are compared.
    pub case_table: Vec<u8>,
}

impl OldVolume {
    /// Returns the first offset from `least` on that is aligned as the old data area is, unless that wastes too much.
    pub fn data_offset(&self, least: u64, cluster_size: u32, size: u64, most_padding: u64) -> u64 {
        /// A larger alignment than two to this power has no use.
        const MAX_ALIGNMENT_SHIFT: u32 = 40;
        let old = self.layout.heap.data_offset;
        // The formatter may have aligned the data area within the volume, or within the disk.
        let old_shift = old.trailing_zeros().max((self.start + old).trailing_zeros()).min(MAX_ALIGNMENT_SHIFT);
        let eighth_of_volume = 1 << (size / 8).max(1).ilog2();
        let alignment = (1u64 << old_shift).min(most_padding).min(eighth_of_volume).max(cluster_size.into());
        let padding = (old % alignment + alignment - least % alignment) % alignment;
        least + padding
    }
}

pub(crate) trait Resizable: Sync {
    /// The types of this dialect, those nearest to `preferred` first. Empty if that is not one of them.
    fn systems_like(&self, preferred: System) -> Vec<System>;
    fn read_kept_parts(&self, storage: &dyn Storage, layout: &VolumeLayout) -> Result<KeptParts>;
    fn cluster_counts(&self, system: System) -> RangeInclusive<u32>;
    fn largest_cluster(&self, old: &Heap) -> u32;
    /// The least size of a volume, where more than its clusters decides that.
    fn least_size(&self) -> u64 {
        0
    }
    /// The most slots that [`NewLayout::root_header`] takes after a conversion.
    fn root_header_slots(&self) -> usize;
    fn codec(&self, system: System, old: &OldVolume) -> Box<dyn Codec>;
    /// A layout of `size` bytes on the grid of the old clusters, whatever its count of clusters.
    fn lay_out(&self, old: &OldVolume, system: System, cluster_size: u32, size: u64) -> Option<Box<dyn NewLayout>>;
}

/// The layout of the resized volume. `tables` are always the clusters for each of [`NewLayout::table_sizes`].
pub(crate) trait NewLayout {
    fn heap(&self) -> Heap;
    fn system(&self) -> System;
    /// Whether its boot sector can state it.
    fn is_valid(&self) -> bool;
    fn fixed_root(&self) -> Option<Range<u64>>;

    /// The bytes of each copy of the FAT.
    fn fats(&self) -> Vec<Range<u64>>;
    fn link_bits(&self) -> u32;
    /// The entry for cluster 0.
    fn media_entry(&self) -> u32;
    /// Stores one entry in a part of the FAT that starts at an even entry.
    fn store_link(&self, part: &mut [u8], index: u32, link: Link);

    /// The bytes of the volume's own tables that lie in clusters.
    fn table_sizes(&self, _old: &OldVolume) -> Vec<u64> {
        Vec::new()
    }
    fn table_contents(&self, _old: &OldVolume, _used: &ClusterSet) -> Vec<Vec<u8>> {
        Vec::new()
    }

    /// The slots that the root starts with. `kept_root` is the old root, if its entries will follow.
    fn root_header(&self, old: &OldVolume, tables: &[Run], kept_root: Option<&[u8]>) -> Result<Vec<u8>>;
    /// Brings an entry of the root up to date, if it is that of a table.
    fn update_table_entry(&self, _entry: &mut [u8], _old: &OldVolume, _tables: &[Run]) {}

    /// Whether the old boot code still finds its fields.
    fn keeps_boot_code(&self, old: &OldVolume) -> bool;
    /// The bytes that the volume starts with, and the layout that they state.
    fn boot_area(&self, old: &OldVolume, root: u32, used_clusters: u32) -> Result<(Vec<u8>, VolumeLayout)>;
}
