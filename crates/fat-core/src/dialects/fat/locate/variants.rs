//! Tests whether one other value in a boot sector would explain the volume better.
//!
//! A second fault can keep the right geometry from being worked out or proven. This test proves nothing either, and
//! only stops a repair under a geometry that is probably wrong.

use super::agreement::{Agreement, FULL_SAMPLE};
use super::infer::USUAL_ROOT_ENTRIES;
use crate::dialects::fat::record::boot_sector::BootSector;
use crate::dialects::fat::record::geometry::Geometry;
use crate::model::storage::{BLOCK, Storage, find_block, read_array};

/// `ours` is the agreement of `given`, which is the geometry of `boot`.
pub(super) fn has_better(storage: &dyn Storage, boot: &BootSector, given: &Geometry, ours: &Agreement) -> bool {
    let explains_more = |other: &Geometry| {
        let theirs = Agreement::of(storage, other, FULL_SAMPLE);
        if other.data_offset() == given.data_offset() && other.cluster_size() == given.cluster_size() {
            return theirs.confirmed > ours.confirmed && theirs.long_chains > ours.long_chains && theirs.score() > 0;
        }
        if other.fat_sectors != given.fat_sectors {
            return theirs.signed_fats > ours.signed_fats && theirs.confirmed > ours.confirmed;
        }
        theirs.shows_cluster_size && theirs.placements() > ours.placements()
    };
    let mut variants = Vec::new();
    if !ours.shows_cluster_size {
        variants.extend((0..8).map(|shift| Geometry { sectors_per_cluster: 1 << shift, ..*given }));
        variants.extend(distance_of_fats(storage, given).map(|fat_sectors| Geometry { fat_sectors, ..*given }));
        if given.root_entries > 0 {
            variants.extend(USUAL_ROOT_ENTRIES.map(|root_entries| Geometry { root_entries, ..*given }));
        }
    }
    let mut variants: Vec<Geometry> = variants.iter().filter_map(|variant| as_stored(boot, variant)).collect();
    // The count of sectors decides the width of the links.
    if let Ok(total_sectors) = u32::try_from(storage.size() / u64::from(given.sector_size)) {
        let whole_medium = as_stored(boot, &Geometry { total_sectors, ..*given });
        variants.extend(whole_medium.filter(|variant| variant.fat_type != given.fat_type));
    }
    variants.iter().filter(|variant| *variant != given).any(explains_more)
}

/// The sectors from the first FAT to the next block that starts like it.
fn distance_of_fats(storage: &dyn Storage, given: &Geometry) -> Option<u32> {
    let start = given.fat_offset(0);
    let first_bytes = read_array::<4>(storage, start)?;
    let reach = start + BLOCK as u64..start + 2 * given.fat_size() + BLOCK as u64;
    let second = find_block(storage, reach, |_, block| block.starts_with(&first_bytes))?;
    u32::try_from((second - start) / u64::from(given.sector_size)).ok()
}

/// The geometry that a driver would read from a boot sector with these parameters.
fn as_stored(boot: &BootSector, geometry: &Geometry) -> Option<Geometry> {
    let mut boot = boot.clone();
    geometry.store(&mut boot);
    Geometry::parse(&boot).ok()
}
