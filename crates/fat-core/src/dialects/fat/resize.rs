//! The layouts that a resized FAT volume can take. Its reserved sectors are the old ones with new numbers, unless
//! the new type has another form of boot sector.

use std::ops::{Range, RangeInclusive};

use zerocopy::IntoBytes;

use super::Fat;
use crate::dialects::fat::change::codec::FatCodec;
use crate::dialects::fat::format::solver::smallest_fat;
use crate::dialects::fat::read::summary::BootInfo;
use crate::dialects::fat::record::boot_sector::{BootSector, FULL_IDENTITY, USUAL_BACKUP_SECTOR};
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::fs_info::FsInfo;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::label::Label;
use crate::dialects::fat::record::new_boot::new_boot_sector;
use crate::error::{Error, Result};
use crate::model::clusters::chain::Link;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::dialect::codec::Codec;
use crate::model::dialect::resize::{KeptParts, NewLayout, OldVolume, Resizable};
use crate::model::entry::slot::SLOT;
use crate::model::entry::time::Timestamp;
use crate::model::layout::{System, VolumeLayout};
use crate::model::storage::{BLOCK, Storage, is_zero, read_vec};

/// Where the first entry of a partition table is, in a boot sector that is also one.
const OWN_PARTITION: usize = 446;

/// Whether boot code for one type finds its fields in the other.
fn has_same_form(one: System, other: System) -> bool {
    one == other || [one, other].iter().all(|system| matches!(system, System::Fat12 | System::Fat16))
}

fn first_sector(area: &[u8]) -> BootSector {
    BootSector(std::array::from_fn(|index| area.get(index).copied().unwrap_or(0)))
}

impl Resizable for Fat {
    fn systems_like(&self, preferred: System) -> Vec<System> {
        match preferred {
            System::Fat12 => vec![System::Fat12, System::Fat16, System::Fat32],
            System::Fat16 => vec![System::Fat16, System::Fat32, System::Fat12],
            System::Fat32 => vec![System::Fat32, System::Fat16, System::Fat12],
            _ => Vec::new(),
        }
    }

    /// The reserved sectors without those that only pad. Boot loaders expect FAT32 to have 32.
    fn read_kept_parts(&self, storage: &dyn Storage, layout: &VolumeLayout) -> Result<KeptParts> {
        let sector = layout.heap.sector_size as usize;
        let mut bytes = read_vec(storage, 0, layout.reserved_sectors as usize * sector)?;
        let last_used = bytes.chunks(sector).rposition(|bytes| !is_zero(bytes)).unwrap_or(0) as u32;
        let least = match layout.system {
            System::Fat32 => layout.backup_sector.unwrap_or(0).max(layout.fs_info_sector.unwrap_or(0)).max(29) + 3,
            _ => 1,
        };
        bytes.truncate((last_used + 1).max(least) as usize * sector);
        Ok(KeptParts { boot_sectors: bytes, ..KeptParts::default() })
    }

    /// Windows and Linux disagree on the type of a volume that has 4,085 or 4,086 clusters.
    fn cluster_counts(&self, system: System) -> RangeInclusive<u32> {
        let (least, most) = FatType::of(system).unwrap_or(FatType::Fat32).cluster_counts().into_inner();
        (if system == System::Fat16 { 4087 } else { least })..=most
    }

    fn largest_cluster(&self, old: &Heap) -> u32 {
        (128 * old.sector_size).min(old.cluster_size.max(64 << 10))
    }

    fn root_header_slots(&self) -> usize {
        1
    }

    fn codec(&self, system: System, old: &OldVolume) -> Box<dyn Codec> {
        Box::new(FatCodec { fat_type: FatType::of(system).unwrap_or(FatType::Fat32), page: old.page })
    }

    fn lay_out(&self, old: &OldVolume, system: System, cluster_size: u32, size: u64) -> Option<Box<dyn NewLayout>> {
        let (layout, fat_type, sector_size) = (&old.layout, FatType::of(system)?, old.layout.heap.sector_size);
        let (sector, is_fat32) = (u64::from(sector_size), fat_type == FatType::Fat32);
        let mut geometry = Geometry {
            sectors_per_cluster: cluster_size / sector_size,
            fats: if old.kept.is_some() { layout.fats } else { 2 },
            total_sectors: u32::try_from(size / sector).ok()?,
            media: layout.media,
            ..Geometry::blank(fat_type, sector_size)
        };
        match old.kept.as_ref().filter(|_| has_same_form(layout.system, system)) {
            Some(kept) => {
                (geometry.reserved_sectors, geometry.root_entries) =
                    (kept.boot_sectors.len() as u32 / sector_size, layout.root_entries);
                (geometry.fs_info_sector, geometry.backup_sector) = (layout.fs_info_sector, layout.backup_sector);
            }
            None if is_fat32 => {
                (geometry.reserved_sectors, geometry.fs_info_sector, geometry.backup_sector) =
                    (32, Some(1), Some(USUAL_BACKUP_SECTOR))
            }
            None => {
                geometry.root_entries =
                    u32::try_from(old.root_bytes.next_multiple_of(sector) / SLOT as u64).ok()?.max(512)
            }
        }
        geometry.fat_sectors = smallest_fat(geometry).max(1);
        let padding = old.data_offset(geometry.data_offset(), cluster_size, size, 16 << 20) - geometry.data_offset();
        geometry.reserved_sectors += (padding / sector) as u32;
        geometry.clusters = geometry.counted_clusters();
        Some(Box::new(geometry))
    }
}

impl NewLayout for Geometry {
    fn heap(&self) -> Heap {
        self.into()
    }

    fn system(&self) -> System {
        self.fat_type.into()
    }

    fn is_valid(&self) -> bool {
        self.survives_storing()
    }

    fn fixed_root(&self) -> Option<Range<u64>> {
        (self.root_entries > 0).then(|| self.root_offset()..self.data_offset())
    }

    fn fats(&self) -> Vec<Range<u64>> {
        (0..self.fats).map(|copy| self.fat_offset(copy)..self.fat_offset(copy + 1)).collect()
    }

    fn link_bits(&self) -> u32 {
        self.fat_type.bits()
    }

    fn media_entry(&self) -> u32 {
        self.fat_type.media_entry(self.media)
    }

    fn store_link(&self, part: &mut [u8], index: u32, link: Link) {
        self.fat_type.write(part, index, self.fat_type.encode(link));
    }

    fn root_header(&self, old: &OldVolume, _: &[Run], kept_root: Option<&[u8]>) -> Result<Vec<u8>> {
        let text = old.label.as_deref().filter(|_| kept_root.is_none()).unwrap_or_default();
        Ok(Label::new(text, old.page)?.map(|label| label.entry(Timestamp::MIN).slot().to_vec()).unwrap_or_default())
    }

    fn keeps_boot_code(&self, old: &OldVolume) -> bool {
        has_same_form(old.layout.system, self.fat_type.into())
    }

    fn boot_area(&self, old: &OldVolume, root: u32, used_clusters: u32) -> Result<(Vec<u8>, VolumeLayout)> {
        let (geometry, sector) = (Geometry { root_cluster: root, ..*self }, self.sector_size as usize);
        if sector < BLOCK {
            return Err(Error::refused("its sectors have less than 512 bytes", "fatdump extract, and mkfat --from"));
        }
        let old_boot = old.kept.as_ref().map(|kept| first_sector(&kept.boot_sectors));
        let (mut area, mut boot) = match old.kept.as_ref().filter(|_| self.keeps_boot_code(old)) {
            Some(kept) => (kept.boot_sectors.clone(), with_new_numbers(first_sector(&kept.boot_sectors), &geometry)),
            None => (
                vec![0; geometry.backup_sector.map_or(1, |backup| backup as usize + 3) * sector],
                replacement(old, old_boot.as_ref(), &geometry),
            ),
        };
        // A volume that fills a whole disk may list itself as its only partition.
        let extent = |sectors: u64| (sectors << 32).to_le_bytes();
        if let Some(old_boot) =
            old_boot.filter(|boot| boot.0[OWN_PARTITION + 8..][..8] == extent(old.layout.heap.total_sectors()))
        {
            boot.0[OWN_PARTITION - 6..].copy_from_slice(&old_boot.0[OWN_PARTITION - 6..]);
            boot.0[OWN_PARTITION + 8..][..8].copy_from_slice(&extent(geometry.total_sectors.into()));
        }
        let info = FsInfo::new(geometry.clusters - used_clusters, FsInfo::UNKNOWN);
        for base in [Some(0), geometry.backup_sector].into_iter().flatten() {
            area[base as usize * sector..][..BLOCK].copy_from_slice(&boot.0);
            let info_sector = geometry.fs_info_sector.filter(|number| base == 0 || *number == 1);
            let place =
                info_sector.and_then(|number| area.get_mut((base + number) as usize * sector..)?.get_mut(..BLOCK));
            // What lies between the fields may be boot code.
            if let Some(place) = place.filter(|bytes| bytes.starts_with(&info.as_bytes()[..4]) || is_zero(bytes)) {
                place[..4].copy_from_slice(&info.as_bytes()[..4]);
                place[484..].copy_from_slice(&info.as_bytes()[484..]);
            }
        }
        Ok((area, VolumeLayout::of_fat(&geometry, &BootInfo::of(&boot))))
    }
}

fn with_new_numbers(mut boot: BootSector, geometry: &Geometry) -> BootSector {
    geometry.store(&mut boot);
    if boot
        .identity()
        .is_some_and(|identity| identity.signature == FULL_IDENTITY && identity.type_name.starts_with(b"FAT1"))
    {
        boot.identity_mut().type_name[..5].copy_from_slice(geometry.fat_type.to_string().as_bytes());
    }
    boot
}

/// A new boot sector with the identity of the old volume.
fn replacement(old: &OldVolume, old_boot: Option<&BootSector>, geometry: &Geometry) -> BootSector {
    let mut boot = new_boot_sector(geometry, old.label.as_ref().and_then(|text| Label::new(text, old.page).ok()?));
    boot.identity_mut().volume_id.set(old.volume_id);
    let bpb = boot.bpb_mut();
    bpb.hidden_sectors.set(old.layout.hidden_sectors as u32);
    if let Some(old) = old_boot.map(BootSector::bpb) {
        (bpb.oem_name, bpb.heads, bpb.sectors_per_track) = (old.oem_name, old.heads, old.sectors_per_track);
    }
    boot
}
