//! Tests whether one other value in a boot sector would explain the volume better.
//!
//! A second fault can keep the right geometry from being inferred or proven. This test proves nothing either, and
//! only stops a repair under a geometry that is probably wrong.

use super::agreement::{Agreement, FULL_SAMPLE, places_clusters_alike};
use super::infer::USUAL_ROOT_ENTRIES;
use crate::dialects::fat::record::boot_sector::BootSector;
use crate::dialects::fat::record::geometry::Geometry;
use crate::model::storage::{BLOCK, Storage, find_block, read_array};

/// Whether a variant explains the volume better than `given`, which is the geometry of `boot`.
/// `ours` is the agreement of the tree with `given`.
pub(super) fn has_better(storage: &dyn Storage, boot: &BootSector, given: &Geometry, ours: &Agreement) -> bool {
    let mut variants = Vec::new();
    if !ours.shows_cluster_size {
        variants.extend(with_clusters_elsewhere(storage, given).iter().filter_map(|variant| as_stored(boot, variant)));
    }
    variants.extend(with_other_fat_type(storage, boot, given));
    variants.iter().any(|variant| variant != given && explains_more(storage, variant, given, ours))
}

/// Returns the geometries that have another size of cluster, of FAT or of root directory.
fn with_clusters_elsewhere(storage: &dyn Storage, given: &Geometry) -> Vec<Geometry> {
    let mut variants: Vec<Geometry> =
        (0..8).map(|shift| Geometry { sectors_per_cluster: 1 << shift, ..*given }).collect();
    if let Some(fat_sectors) = distance_of_fats(storage, given) {
        variants.push(Geometry { fat_sectors, ..*given });
    }
    if given.root_entries > 0 {
        variants.extend(USUAL_ROOT_ENTRIES.map(|root_entries| Geometry { root_entries, ..*given }));
    }
    variants
}

/// The count of sectors decides the width of the links.
/// Returns the geometry that fills the medium, if its width differs.
fn with_other_fat_type(storage: &dyn Storage, boot: &BootSector, given: &Geometry) -> Option<Geometry> {
    let total_sectors = u32::try_from(storage.size() / u64::from(given.sector_size)).ok()?;
    as_stored(boot, &Geometry { total_sectors, ..*given }).filter(|variant| variant.fat_type != given.fat_type)
}

fn explains_more(storage: &dyn Storage, variant: &Geometry, given: &Geometry, ours: &Agreement) -> bool {
    let theirs = Agreement::of(storage, variant, FULL_SAMPLE);
    if places_clusters_alike(variant, given) {
        theirs.confirmed > ours.confirmed && theirs.long_chains > ours.long_chains && theirs.score() > 0
    } else if variant.fat_sectors != given.fat_sectors {
        theirs.signed_fats > ours.signed_fats && theirs.confirmed > ours.confirmed
    } else {
        theirs.shows_cluster_size && theirs.placements() > ours.placements()
    }
}

/// Returns the number of sectors from the first FAT to the next block that starts like it.
fn distance_of_fats(storage: &dyn Storage, given: &Geometry) -> Option<u32> {
    let start = given.fat_offset(0);
    let first_bytes = read_array::<4>(storage, start)?;
    let reach = start + BLOCK as u64..start + 2 * given.fat_size() + BLOCK as u64;
    let second = find_block(storage, reach, |_, block| block.starts_with(&first_bytes))?;
    u32::try_from((second - start) / u64::from(given.sector_size)).ok()
}

/// Returns the geometry that a driver would read from a boot sector with these parameters.
fn as_stored(boot: &BootSector, geometry: &Geometry) -> Option<Geometry> {
    let mut boot = boot.clone();
    geometry.store(&mut boot);
    Geometry::parse(&boot).ok()
}
