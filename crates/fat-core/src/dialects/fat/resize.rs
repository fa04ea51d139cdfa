//! The layouts that a resized FAT volume can take. Its reserved sectors are the old ones with new numbers, unless
//! the new type has another form of boot sector.

use std::mem::offset_of;
use std::ops::{Range, RangeInclusive};

use zerocopy::IntoBytes;

use super::Fat;
use crate::dialects::fat::change::codec::FatCodec;
use crate::dialects::fat::format::request::MAX_CLUSTER_SIZE;
use crate::dialects::fat::format::solver::smallest_fat;
use crate::dialects::fat::read::summary::BootInfo;
use crate::dialects::fat::record::boot_sector::{
    BootSector, FULL_IDENTITY, USUAL_BACKUP_SECTOR, USUAL_FAT32_RESERVED_SECTORS, USUAL_FS_INFO_SECTOR,
    USUAL_ROOT_ENTRIES,
};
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

/// A boot sector can also be a master boot record. These are the offset of its disk signature, and the start and the
/// length of its first partition.
const DISK_SIGNATURE_AT: usize = 440;
const FIRST_PARTITION_EXTENT: Range<usize> = 454..462;
/// The boot record of FAT32 has three sectors, and so has its backup.
const FAT32_BOOT_SECTORS: u32 = 3;
/// Windows and Linux disagree on the type of a volume that has 4,085 or 4,086 clusters.
const LEAST_FAT16_CLUSTERS: u32 = 4087;
const MAX_SECTORS_PER_CLUSTER: u32 = 128;
/// The most bytes that are spent to keep the data area aligned.
const MAX_PADDING: u64 = 16 << 20;

/// Whether boot code for one type finds its fields in the other.
fn has_same_form(one: System, other: System) -> bool {
    one == other || [one, other].iter().all(|system| matches!(system, System::Fat12 | System::Fat16))
}

/// Returns the reserved sectors of the old volume, if a volume of this type can use them.
fn reusable_boot_sectors(old: &OldVolume, system: System) -> Option<&[u8]> {
    if !has_same_form(old.layout.system, system) {
        return None;
    }
    Some(&old.kept.as_ref()?.boot_sectors)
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

    /// Reads the reserved sectors, without those that only pad. Boot loaders expect FAT32 to have 32.
    fn read_kept_parts(&self, storage: &dyn Storage, layout: &VolumeLayout) -> Result<KeptParts> {
        let sector = layout.heap.sector_size as usize;
        let mut bytes = read_vec(storage, 0, layout.reserved_sectors as usize * sector)?;
        let last_used = bytes.chunks(sector).rposition(|bytes| !is_zero(bytes)).unwrap_or(0) as u32;
        let least = if layout.system == System::Fat32 {
            let last_named = layout.backup_sector.max(layout.fs_info_sector).unwrap_or(0);
            USUAL_FAT32_RESERVED_SECTORS.max(last_named + FAT32_BOOT_SECTORS)
        } else {
            1
        };
        bytes.truncate((last_used + 1).max(least) as usize * sector);
        Ok(KeptParts { boot_sectors: bytes, ..KeptParts::default() })
    }

    fn cluster_counts(&self, system: System) -> RangeInclusive<u32> {
        let (least, most) = FatType::of(system).unwrap_or(FatType::Fat32).cluster_counts().into_inner();
        if system == System::Fat16 { LEAST_FAT16_CLUSTERS..=most } else { least..=most }
    }

    fn largest_cluster(&self, old: &Heap) -> u32 {
        (MAX_SECTORS_PER_CLUSTER * old.sector_size).min(old.cluster_size.max(MAX_CLUSTER_SIZE))
    }

    fn root_header_slots(&self) -> usize {
        1
    }

    fn codec(&self, system: System, old: &OldVolume) -> Box<dyn Codec> {
        Box::new(FatCodec { fat_type: FatType::of(system).unwrap_or(FatType::Fat32), page: old.page })
    }

    fn lay_out(&self, old: &OldVolume, system: System, cluster_size: u32, size: u64) -> Option<Box<dyn NewLayout>> {
        let layout = &old.layout;
        let fat_type = FatType::of(system)?;
        let sector_size = layout.heap.sector_size;
        let sector = u64::from(sector_size);
        let mut geometry = Geometry {
            sectors_per_cluster: cluster_size / sector_size,
            fats: if old.kept.is_some() { layout.fats } else { 2 },
            total_sectors: u32::try_from(size / sector).ok()?,
            media: layout.media,
            ..Geometry::blank(fat_type, sector_size)
        };
        if let Some(boot_sectors) = reusable_boot_sectors(old, system) {
            geometry.reserved_sectors = boot_sectors.len() as u32 / sector_size;
            geometry.root_entries = layout.root_entries;
            geometry.fs_info_sector = layout.fs_info_sector;
            geometry.backup_sector = layout.backup_sector;
        } else if fat_type == FatType::Fat32 {
            geometry.reserved_sectors = USUAL_FAT32_RESERVED_SECTORS;
            geometry.fs_info_sector = Some(USUAL_FS_INFO_SECTOR);
            geometry.backup_sector = Some(USUAL_BACKUP_SECTOR);
        } else {
            let root_slots = u32::try_from(old.root_bytes.next_multiple_of(sector) / SLOT as u64).ok()?;
            geometry.root_entries = root_slots.max(USUAL_ROOT_ENTRIES);
        }
        geometry.fat_sectors = smallest_fat(geometry).max(1);
        let padding = old.data_offset(geometry.data_offset(), cluster_size, size, MAX_PADDING) - geometry.data_offset();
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
        if self.root_entries > 0 { Some(self.root_offset()..self.data_offset()) } else { None }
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
        // A root that is kept has its label already.
        if kept_root.is_none()
            && let Some(text) = &old.label
            && let Some(label) = Label::new(text, old.page)?
        {
            return Ok(label.entry(Timestamp::MIN).slot().to_vec());
        }
        Ok(Vec::new())
    }

    fn keeps_boot_code(&self, old: &OldVolume) -> bool {
        has_same_form(old.layout.system, self.fat_type.into())
    }

    fn boot_area(&self, old: &OldVolume, root: u32, used_clusters: u32) -> Result<(Vec<u8>, VolumeLayout)> {
        let geometry = Geometry { root_cluster: root, ..*self };
        let sector = self.sector_size as usize;
        if sector < BLOCK {
            return Err(Error::refused("its sectors have less than 512 bytes", "fatdump extract, and mkfat --from"));
        }
        let old_boot = old.kept.as_ref().map(|kept| first_sector(&kept.boot_sectors));
        let mut area;
        let mut boot;
        if let Some(boot_sectors) = reusable_boot_sectors(old, self.fat_type.into()) {
            area = boot_sectors.to_vec();
            boot = with_new_numbers(first_sector(boot_sectors), &geometry);
        } else {
            let sectors = geometry.backup_sector.map_or(1, |backup| backup + FAT32_BOOT_SECTORS);
            area = vec![0; sectors as usize * sector];
            boot = replacement(old, old_boot.as_ref(), &geometry);
        }
        if let Some(old_boot) = &old_boot {
            keep_own_partition(&mut boot, old_boot, old.layout.heap.total_sectors(), geometry.total_sectors.into());
        }
        let info = FsInfo::new(geometry.clusters - used_clusters, FsInfo::UNKNOWN);
        store_boot_records(&mut area, &geometry, &boot, &info);
        Ok((area, VolumeLayout::of_fat(&geometry, &BootInfo::of(&boot))))
    }
}

/// A volume that fills a whole disk may list itself as its only partition. That table is kept, with the new size.
fn keep_own_partition(boot: &mut BootSector, old_boot: &BootSector, old_sectors: u64, new_sectors: u64) {
    let extent_from_start = |sectors: u64| (sectors << 32).to_le_bytes();
    if old_boot.0[FIRST_PARTITION_EXTENT] == extent_from_start(old_sectors) {
        boot.0[DISK_SIGNATURE_AT..].copy_from_slice(&old_boot.0[DISK_SIGNATURE_AT..]);
        boot.0[FIRST_PARTITION_EXTENT].copy_from_slice(&extent_from_start(new_sectors));
    }
}

/// Puts the boot sector, FSInfo and their backups into the reserved sectors.
fn store_boot_records(area: &mut [u8], geometry: &Geometry, boot: &BootSector, info: &FsInfo) {
    let offset_of_sector = |sector: u32| geometry.sector_offset(sector) as usize;
    for boot_sector in std::iter::once(0).chain(geometry.backup_sector) {
        area[offset_of_sector(boot_sector)..][..BLOCK].copy_from_slice(&boot.0);
        let Some(info_sector) = geometry.fs_info_sector else { continue };
        // FSInfo has a backup only if it follows the boot sector directly.
        if boot_sector == 0 || info_sector == USUAL_FS_INFO_SECTOR {
            let start = offset_of_sector(boot_sector + info_sector);
            if let Some(place) = area.get_mut(start..start + BLOCK) {
                store_fs_info(place, info);
            }
        }
    }
}

/// Leaves a sector alone that holds something else. Also keeps `FSI_Reserved1`, which may hold boot code.
fn store_fs_info(place: &mut [u8], info: &FsInfo) {
    const AFTER_RESERVED: usize = offset_of!(FsInfo, signature);
    let lead_signature = info.lead_signature.as_bytes();
    if place.starts_with(lead_signature) || is_zero(place) {
        place[..lead_signature.len()].copy_from_slice(lead_signature);
        place[AFTER_RESERVED..].copy_from_slice(&info.as_bytes()[AFTER_RESERVED..]);
    }
}

fn with_new_numbers(mut boot: BootSector, geometry: &Geometry) -> BootSector {
    geometry.store(&mut boot);
    if let Some(identity) = boot.identity()
        && identity.signature == FULL_IDENTITY
        && identity.type_name.starts_with(b"FAT1")
    {
        boot.identity_mut().type_name[..5].copy_from_slice(geometry.fat_type.to_string().as_bytes());
    }
    boot
}

/// Makes a new boot sector with the identity of the old volume.
fn replacement(old: &OldVolume, old_boot: Option<&BootSector>, geometry: &Geometry) -> BootSector {
    let mut boot = new_boot_sector(geometry, old.label.as_ref().and_then(|text| Label::new(text, old.page).ok()?));
    boot.identity_mut().volume_id.set(old.volume_id);
    let bpb = boot.bpb_mut();
    bpb.hidden_sectors.set(old.layout.hidden_sectors as u32);
    if let Some(old) = old_boot.map(BootSector::bpb) {
        bpb.oem_name = old.oem_name;
        bpb.heads = old.heads;
        bpb.sectors_per_track = old.sectors_per_track;
    }
    boot
}
