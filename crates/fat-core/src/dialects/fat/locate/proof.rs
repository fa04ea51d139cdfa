//! Decides whether an inferred geometry is proven, or only possible.
//!
//! Files can look like anything: silence starts like a FAT, and a card may hold whole disk images. So a geometry
//! needs evidence that chance cannot supply, more of it if no formatter would choose it, and no directory or file
//! elsewhere on the medium may speak against it.

use fat_content::Format;

use super::agreement::{Agreement, FULL_SAMPLE};
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType, Link};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::plausibility::dot_targets;
use crate::dialects::fat::record::slot;
use crate::dialects::fat::volume::chain::LazyTable;
use crate::model::storage::{BLOCK, Storage, find_block};

/// The weight of evidence that a geometry needs if a formatter would choose it.
const USUAL_WEIGHT: u32 = 2;
/// The weight of evidence that any other geometry needs.
const UNUSUAL_WEIGHT: u32 = 12;
/// How far after the tables a geometry in doubt is tested against the directories on the medium.
const RIVAL_REACH: u64 = 1 << 30;
/// Formatters that align to erase blocks use a multiple of this.
const ERASE_BLOCK: u64 = 128 << 10;

/// Whether a volume holds anything under a geometry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occupancy {
    /// The FATs and the root agree that the volume holds nothing.
    Empty,
    InUse,
}

pub(super) fn is_proven(
    storage: &dyn Storage,
    geometry: &Geometry,
    agreement: &Agreement,
    occupancy: Occupancy,
) -> bool {
    let is_empty = occupancy == Occupancy::Empty;
    let placements = agreement.marks() + agreement.hints.max(0) as u32;
    let weight = 3 * placements + agreement.confirmed + agreement.long_chains + agreement.long_names;
    let is_usual = is_usual(geometry, storage.size());
    let has_enough_evidence = if is_usual {
        is_empty || (weight >= USUAL_WEIGHT && agreement.confirmed >= agreement.refuted)
    } else {
        weight >= UNUSUAL_WEIGHT && placements > 0 && agreement.confirmed >= 3 * agreement.refuted
    };
    // An earlier format leaves its directories in the free space, so they count only against a geometry in doubt.
    let is_beyond_doubt = is_usual && (is_empty || agreement.directories > 0 || agreement.signatures > 1);
    has_enough_evidence
        && !rests_on_a_damaged_chain(storage, geometry, agreement)
        && !covers_contents(storage, geometry)
        && (is_beyond_doubt || !has_rival(storage, geometry))
}

/// Whether only a few chains speak for the geometry, and leave clusters over. Such a chain may be damaged, and then
/// its length fits a wrong size of cluster or a wrong width of link.
fn rests_on_a_damaged_chain(storage: &dyn Storage, geometry: &Geometry, agreement: &Agreement) -> bool {
    const FEW_CHAINS: u32 = 3;
    let is_few = |count: u32| (1..=FEW_CHAINS).contains(&count);
    let has_seen_all = agreement.confirmed + agreement.refuted < FULL_SAMPLE;
    // A directory in its place fixes where the data starts, so there only longer chains can mislead.
    let has_few_chains = is_few(agreement.long_chains) || (is_few(agreement.confirmed) && agreement.directories == 0);
    if agreement.shows_cluster_size || !has_seen_all || !has_few_chains {
        return false;
    }
    (0..geometry.fats).any(|copy| uses_more_clusters(storage, geometry, copy, agreement.clusters))
}

/// Whether a copy of the FAT gives more than `count` clusters to files and subdirectories.
fn uses_more_clusters(storage: &dyn Storage, geometry: &Geometry, copy: u32, count: u64) -> bool {
    let mut table = LazyTable::new(geometry, copy);
    let mut used = 0;
    let mut cluster = table.next_used(storage, geometry, FIRST_CLUSTER..geometry.end());
    while cluster < geometry.end() {
        used += u64::from(cluster != geometry.root_cluster && table.get(storage, geometry, cluster) != Link::Bad);
        if used > count {
            return true;
        }
        cluster = table.next_used(storage, geometry, cluster + 1..geometry.end());
    }
    false
}

/// Whether a formatter would choose this geometry for a medium of this size.
fn is_usual(geometry: &Geometry, medium: u64) -> bool {
    let fills_medium = medium.saturating_sub(geometry.size()) <= medium / 8;
    let is_aligned = geometry.data_offset().is_multiple_of(ERASE_BLOCK);
    let starts_early = geometry.reserved_sectors <= 64 + geometry.sectors_per_cluster;
    let needed = geometry.fat_type.table_bytes(geometry.end());
    let is_snug = geometry.fat_size() <= 2 * needed + 2 * geometry.bytes_in(1);
    let has_usual_tables = (starts_early && is_snug) || is_aligned;
    fills_medium && has_usual_tables && geometry.fats <= 2 && geometry.root_entries <= 4096
}

/// Whether a block starts a directory or a file, and so is no part of any volume's reserved area or tables.
pub(crate) fn opens_contents(block: &[u8]) -> bool {
    Format::of_opening(block).is_some()
        || dot_targets(slot::slots(block), &Geometry::blank(FatType::Fat32, 512)).is_some()
}

/// Whether what the geometry takes for its tables is really the data area of a volume around it.
/// A file that was written over the very start of the medium proves nothing.
fn covers_contents(storage: &dyn Storage, geometry: &Geometry) -> bool {
    find_block(storage, BLOCK as u64..geometry.data_offset(), |_, block| opens_contents(block)).is_some()
}

/// Whether a directory lies where the geometry has none, and no file either that could be a disk image.
fn has_rival(storage: &dyn Storage, geometry: &Geometry) -> bool {
    let mut table = LazyTable::new(geometry, geometry.fats - 1);
    let is_rival = |offset: u64, block: &[u8; BLOCK]| {
        let Some((own_cluster, _)) = dot_targets(slot::slots(block), geometry) else { return false };
        !is_inside_file(storage, geometry, &mut table, offset) && geometry.cluster_offset(own_cluster) != offset
    };
    find_block(storage, geometry.data_offset()..geometry.data_offset() + RIVAL_REACH, is_rival).is_some()
}

/// Whether this offset lies in an allocated cluster, and is not the very start of a chain.
fn is_inside_file(storage: &dyn Storage, geometry: &Geometry, table: &mut LazyTable, offset: u64) -> bool {
    let Some(cluster) = geometry.cluster_at(offset) else { return false };
    let is_after_start =
        geometry.cluster_offset(cluster) != offset || table.get(storage, geometry, cluster - 1) == Link::Next(cluster);
    is_after_start && table.get(storage, geometry, cluster) != Link::Free
}
