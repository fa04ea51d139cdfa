//! The reserved sectors of the resized volume: the old ones with new numbers, unless the type has another form.

use zerocopy::IntoBytes;

use super::Resize;
use super::shape::Shape;
use crate::dialects::exfat::record::boot::{self as exfat, BootRegion};
use crate::dialects::fat::read::summary::BootInfo;
use crate::dialects::fat::record::boot_sector::{BootSector, FULL_IDENTITY};
use crate::dialects::fat::record::fs_info::FsInfo;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::label::Label;
use crate::dialects::fat::record::new_boot::new_boot_sector;
use crate::error::{Error, Result};
use crate::model::layout::{System, VolumeLayout};
use crate::model::storage::{Storage, is_zero, read_vec};

/// Where the first entry of a partition table is, in a boot sector that doubles as one.
const OWN_PARTITION: usize = 446;

/// Whether boot code for one finds its fields in the other.
pub(super) fn has_same_form(one: System, other: System) -> bool {
    one == other || [one, other].iter().all(|it| matches!(it, System::Fat12 | System::Fat16))
}

/// The reserved sectors without those that only pad. Boot loaders expect FAT32 to have 32.
pub(super) fn sectors_in_use(storage: &dyn Storage, outline: &VolumeLayout) -> Result<u32> {
    if outline.system == System::ExFat {
        return Ok(0);
    }
    let sector = outline.heap.sector_size as usize;
    let bytes = read_vec(storage, 0, outline.reserved_sectors as usize * sector)?;
    let last = bytes.chunks(sector).rposition(|it| !is_zero(it)).unwrap_or(0) as u32;
    let least = if outline.system == System::Fat32 {
        outline.backup_sector.unwrap_or(0).max(outline.fs_info_sector.unwrap_or(0)).max(29) + 3
    } else {
        1
    };
    Ok((last + 1).max(least).min(outline.reserved_sectors))
}

pub(super) fn area(resize: &Resize) -> Result<Vec<u8>> {
    match resize.shape {
        Shape::Fat(geometry) => fat_area(resize, with_root(resize, geometry)),
        Shape::ExFat(geometry) => Ok(region(resize, geometry)?.0.0.repeat(2)),
    }
}

pub(super) fn outline(resize: &Resize) -> Result<VolumeLayout> {
    Ok(match resize.shape {
        Shape::Fat(geometry) => {
            VolumeLayout::of_fat(&with_root(resize, geometry), &BootInfo::of(&first_sector(&area(resize)?)))
        }
        Shape::ExFat(geometry) => region(resize, geometry).map(|(boot, geometry)| geometry.outline(&boot.sector()))?,
    })
}

fn with_root(resize: &Resize, geometry: Geometry) -> Geometry {
    Geometry { root_cluster: resize.remap.runs[0].first().map_or(0, |it| it.start), ..geometry }
}

fn first_sector(area: &[u8]) -> BootSector {
    BootSector(std::array::from_fn(|index| area.get(index).copied().unwrap_or(0)))
}

fn region(resize: &Resize, geometry: exfat::Geometry) -> Result<(BootRegion, exfat::Geometry)> {
    let (resizer, geometry) = (resize.resizer, exfat::Geometry { root: resize.remap.runs[0][0].start, ..geometry });
    let mut boot = match resizer.is_conversion() {
        true => BootRegion::new(&geometry, resizer.volume_id, resizer.outline().hidden_sectors),
        false => BootRegion::read(resizer.storage, 0).map_err(Error::NotFat)?.0,
    };
    boot.store(&geometry);
    boot.change(|it| {
        it.percent_in_use = (u64::from(resize.remap.claimed.count()) * 100 / u64::from(geometry.heap.clusters)) as u8
    });
    Ok((boot, geometry))
}

fn fat_area(resize: &Resize, geometry: Geometry) -> Result<Vec<u8>> {
    let (resizer, old, sector) = (resize.resizer, resize.resizer.outline(), geometry.sector_size as usize);
    if sector < 512 {
        return Err(Error::refused("its sectors have less than 512 bytes", "fatdump extract, and mkfat --from"));
    }
    let old_boot = first_sector(&read_vec(resizer.storage, 0, 512)?);
    let (mut area, mut boot);
    if has_same_form(old.system, geometry.fat_type.into()) {
        (area, boot) = (read_vec(resizer.storage, 0, resizer.source.boot_sectors as usize * sector)?, old_boot.clone());
        geometry.store(&mut boot);
        if boot.identity().is_some_and(|it| it.signature == FULL_IDENTITY && it.type_name.starts_with(b"FAT1")) {
            boot.identity_mut().type_name[..5].copy_from_slice(geometry.fat_type.to_string().as_bytes());
        }
    } else {
        let label = resizer.label.as_ref().and_then(|it| Label::new(it, resizer.page).ok()?);
        (area, boot) = (
            vec![0; geometry.backup_sector.map_or(1, |it| it as usize + 3) * sector],
            new_boot_sector(&geometry, label),
        );
        boot.identity_mut().volume_id.set(resizer.volume_id);
        boot.bpb_mut().hidden_sectors.set(old.hidden_sectors as u32);
        if let Some((heads, sectors)) = old.tracks {
            let bpb = boot.bpb_mut();
            (bpb.oem_name, bpb.heads, bpb.sectors_per_track) = (old_boot.bpb().oem_name, heads.into(), sectors.into());
        }
    }
    // A volume that fills a whole disk may list itself as its only partition.
    let extent = |sectors: u64| (sectors << 32).to_le_bytes();
    if old.system != System::ExFat && old_boot.0[OWN_PARTITION + 8..][..8] == extent(old.heap.total_sectors()) {
        boot.0[OWN_PARTITION - 6..].copy_from_slice(&old_boot.0[OWN_PARTITION - 6..]);
        boot.0[OWN_PARTITION + 8..][..8].copy_from_slice(&extent(geometry.total_sectors.into()));
    }
    let info = FsInfo::new(resize.free_clusters(), FsInfo::UNKNOWN);
    for base in [Some(0), geometry.backup_sector].into_iter().flatten() {
        area[base as usize * sector..][..512].copy_from_slice(&boot.0);
        let place = geometry
            .fs_info_sector
            .filter(|it| base == 0 || *it == 1)
            .and_then(|it| area.get_mut((base + it) as usize * sector..)?.get_mut(..512));
        // What lies between the fields may be boot code.
        if let Some(place) = place.filter(|it| it.starts_with(&info.as_bytes()[..4]) || is_zero(it)) {
            place[..4].copy_from_slice(&info.as_bytes()[..4]);
            place[484..].copy_from_slice(&info.as_bytes()[484..]);
        }
    }
    Ok(area)
}
