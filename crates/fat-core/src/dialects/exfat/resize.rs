//! The layouts that a resized exFAT volume can take, and its tables.

use std::ops::{Range, RangeInclusive};

use super::ExFat;
use super::record::label::label_slot;
use super::record::set::{TableEntry, kind};
use super::record::upcase::{Upcase, checksum};
use crate::dialects::exfat::change::codec::ExFatCodec;
use crate::dialects::exfat::format::blueprint::bitmap_of;
use crate::dialects::exfat::format::layout::{LEAST_SIZE, ROOT_SLOTS, UPCASE_BYTES, fat_bytes_for};
use crate::dialects::exfat::record::boot::{BootRegion, Geometry, MAX_CLUSTER_SIZE, MAX_CLUSTERS, REGION_SECTORS};
use crate::dialects::exfat::volume::root::Root;
use crate::dialects::exfat::volume::table::{MEDIA_ENTRY, Table, encode_link};
use crate::error::{Error, Result};
use crate::model::clusters::chain::{FIRST_CLUSTER, Link};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::dialect::codec::Codec;
use crate::model::dialect::resize::{KeptParts, NewLayout, OldVolume, Resizable};
use crate::model::entry::slot::{Slot, is_end, slots};
use crate::model::layout::{System, VolumeLayout};
use crate::model::storage::Storage;

/// The largest erase block of cards.
const MAX_ALIGNMENT: u64 = 64 << 20;
/// The sectors before the FAT of a volume that is converted to exFAT.
const USUAL_RESERVED_SECTORS: u32 = 128;
/// A volume must be smaller than this, so that no offset can overflow.
const SIZE_LIMIT: u64 = 1 << 58;

fn upcase_table(old: &OldVolume) -> Vec<u8> {
    old.kept.as_ref().map_or_else(Upcase::recommended_bytes, |kept| kept.case_table.clone())
}

impl Resizable for ExFat {
    fn systems_like(&self, preferred: System) -> Vec<System> {
        if preferred == System::ExFat { vec![System::ExFat] } else { Vec::new() }
    }

    fn read_kept_parts(&self, storage: &dyn Storage, _: &VolumeLayout) -> Result<KeptParts> {
        let (boot, geometry) = BootRegion::read(storage, 0).map_err(Error::NotFat)?;
        let table = Table::new(geometry);
        let upcase = Root::read(storage, &table).upcase.map(|structure| structure.read(storage, &table));
        Ok(KeptParts { boot_sectors: boot.0, case_table: upcase.unwrap_or_else(Upcase::recommended_bytes) })
    }

    fn cluster_counts(&self, _: System) -> RangeInclusive<u32> {
        1..=MAX_CLUSTERS
    }

    fn largest_cluster(&self, _: &Heap) -> u32 {
        MAX_CLUSTER_SIZE
    }

    fn least_size(&self) -> u64 {
        LEAST_SIZE
    }

    fn root_header_slots(&self) -> usize {
        ROOT_SLOTS
    }

    fn codec(&self, _: System, old: &OldVolume) -> Box<dyn Codec> {
        Box::new(ExFatCodec(Upcase::decode(&upcase_table(old))))
    }

    fn lay_out(&self, old: &OldVolume, _: System, cluster_size: u32, size: u64) -> Option<Box<dyn NewLayout>> {
        let sector_size = old.layout.heap.sector_size;
        if sector_size < 512 {
            return None;
        }
        let sector = u64::from(sector_size);
        let wanted_reserved = if old.kept.is_some() { old.layout.reserved_sectors } else { USUAL_RESERVED_SECTORS };
        // The reserved sectors may take a sixteenth of the volume, rounded down to a power of two.
        let most_reserved = 1 << (size / sector / 16).clamp(1, 1 << 30).ilog2();
        let reserved_sectors = wanted_reserved.min(most_reserved).max(2 * REGION_SECTORS);
        let fat_sectors = u32::try_from(fat_bytes_for(size / u64::from(cluster_size)).div_ceil(sector)).ok()?;
        let fat_end = (u64::from(reserved_sectors) + u64::from(fat_sectors)) * sector;
        let data_offset = old.data_offset(fat_end, cluster_size, size, MAX_ALIGNMENT);
        let clusters = u32::try_from(size.saturating_sub(data_offset) / u64::from(cluster_size)).ok()?;
        let heap = Heap { sector_size, cluster_size, clusters, data_offset, size };
        Some(Box::new(Geometry { heap, reserved_sectors, fat_sectors, fats: 1, active: 0, root: FIRST_CLUSTER }))
    }
}

impl Geometry {
    fn table_entries(&self, old: &OldVolume, tables: &[Run]) -> [Slot; 2] {
        let upcase = upcase_table(old);
        [
            TableEntry::slot(kind::BITMAP, tables[0].start, self.bitmap_bytes(), 0),
            TableEntry::slot(kind::UPCASE, tables[1].start, upcase.len() as u64, checksum(&upcase)),
        ]
    }
}

impl NewLayout for Geometry {
    fn heap(&self) -> Heap {
        self.heap
    }

    fn system(&self) -> System {
        System::ExFat
    }

    fn is_valid(&self) -> bool {
        (LEAST_SIZE..SIZE_LIMIT).contains(&self.heap.size)
            && self.heap.data_offset / u64::from(self.heap.sector_size) <= u32::MAX.into()
    }

    fn fixed_root(&self) -> Option<Range<u64>> {
        None
    }

    fn fats(&self) -> Vec<Range<u64>> {
        let start = self.entry_offset(0);
        let only_fat = start..start + u64::from(self.fat_sectors) * u64::from(self.heap.sector_size);
        vec![only_fat]
    }

    fn link_bits(&self) -> u32 {
        32
    }

    fn media_entry(&self) -> u32 {
        MEDIA_ENTRY
    }

    fn store_link(&self, part: &mut [u8], index: u32, link: Link) {
        part.as_chunks_mut().0[index as usize] = encode_link(link).to_le_bytes();
    }

    fn table_sizes(&self, old: &OldVolume) -> Vec<u64> {
        vec![self.bitmap_bytes(), old.kept.as_ref().map_or(UPCASE_BYTES, |kept| kept.case_table.len() as u64)]
    }

    fn table_contents(&self, old: &OldVolume, used: &ClusterSet) -> Vec<Vec<u8>> {
        vec![bitmap_of(used.runs().into_iter()), upcase_table(old)]
    }

    /// The label's slot comes first, even if there is no label.
    fn root_header(&self, old: &OldVolume, tables: &[Run], kept_root: Option<&[u8]>) -> Result<Vec<u8>> {
        let has_label =
            |root: &[u8]| slots(root).iter().take_while(|slot| !is_end(slot)).any(|slot| slot[0] == kind::LABEL);
        Ok(match kept_root {
            Some(root) if has_label(root) => Vec::new(),
            Some(_) => label_slot("")?.into(),
            None => {
                let label = label_slot(old.label.as_deref().unwrap_or_default())?;
                let [bitmap, upcase] = self.table_entries(old, tables);
                [label, bitmap, upcase].concat()
            }
        })
    }

    fn update_table_entry(&self, entry: &mut [u8], old: &OldVolume, tables: &[Run]) {
        if let Some(new) = self.table_entries(old, tables).into_iter().find(|slot| slot[0] == entry[0]) {
            entry.copy_from_slice(&new);
        }
    }

    fn keeps_boot_code(&self, old: &OldVolume) -> bool {
        old.kept.is_some()
    }

    fn boot_area(&self, old: &OldVolume, root: u32, used_clusters: u32) -> Result<(Vec<u8>, VolumeLayout)> {
        let geometry = Geometry { root, ..*self };
        let mut boot = match &old.kept {
            Some(kept) => BootRegion(kept.boot_sectors.clone()),
            None => BootRegion::new(&geometry, old.volume_id, old.layout.hidden_sectors),
        };
        boot.store(&geometry);
        boot.change(|sector| sector.percent_in_use = geometry.percent_in_use(used_clusters));
        Ok((boot.0.repeat(2), geometry.layout(&boot.sector())))
    }
}
