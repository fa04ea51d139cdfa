//! Finds what could replace a boot sector: its backup, or one that is inferred from the rest of the volume.

use super::agreement::{Agreement, FULL_SAMPLE, places_clusters_alike};
use super::choice::{Located, read_boot};
use super::infer;
use crate::dialects::fat::record::boot_sector::{BootSector, USUAL_BACKUP_SECTOR};
use crate::dialects::fat::record::geometry::Geometry;
use crate::model::layout::Origin;
use crate::model::storage::Storage;

/// The sizes of a sector with which the backup is looked for, the likeliest first.
const SECTOR_SIZES: [u32; 4] = [512, 4096, 1024, 2048];

pub(super) struct Replacement {
    pub located: Located,
    /// How well the tree agrees with its geometry.
    pub agreement: Agreement,
}

impl Replacement {
    fn new(storage: &dyn Storage, geometry: Geometry, origin: Origin, boot: BootSector) -> Self {
        let agreement = Agreement::of(storage, &geometry, FULL_SAMPLE);
        Self { located: Located::new(geometry, origin, boot), agreement }
    }
}

/// Returns the backup, unless that is missing, or is in doubt and an inferred geometry is better.
pub(super) fn find(storage: &dyn Storage, damaged: &BootSector) -> Option<Replacement> {
    let Some(backup) = SECTOR_SIZES.into_iter().find_map(|sector_size| from_backup(storage, sector_size)) else {
        return from_inference(storage, damaged);
    };
    if backup.agreement.is_doubtful(&backup.located.geometry)
        && let Some(inferred) = from_inference(storage, damaged)
        && beats_backup(&inferred, &backup)
    {
        return Some(inferred);
    }
    Some(backup)
}

fn from_backup(storage: &dyn Storage, sector_size: u32) -> Option<Replacement> {
    let offset = u64::from(USUAL_BACKUP_SECTOR * sector_size);
    let boot = read_boot(storage, offset)?;
    let geometry = Geometry::parse(&boot).ok()?;
    let names_its_own_place = geometry.boot_offsets().nth(1) == Some(offset);
    if !names_its_own_place {
        return None;
    }
    let backup = Replacement::new(storage, geometry, Origin::Backup, boot);
    if backup.agreement.signed_fats > 0 || backup.agreement.score() > 0 { Some(backup) } else { None }
}

fn from_inference(storage: &dyn Storage, damaged: &BootSector) -> Option<Replacement> {
    let geometry = infer::geometry(storage, damaged)?;
    let boot = infer::boot_sector(storage, &geometry, damaged);
    Some(Replacement::new(storage, geometry, Origin::Inferred, boot))
}

fn beats_backup(inferred: &Replacement, backup: &Replacement) -> bool {
    // A subdirectory can have more files than the root, so their number does not move a root that has entries.
    let moves_only_root = places_clusters_alike(&inferred.located.geometry, &backup.located.geometry);
    if moves_only_root && backup.agreement.confirmed > 0 && !backup.agreement.has_dots_in_root {
        return false;
    }
    inferred.agreement.score() > backup.agreement.score()
        && inferred.agreement.placements() > backup.agreement.placements()
}
