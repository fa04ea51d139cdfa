//! Chooses among the geometries that the marks on a medium allow. Where two explain it equally, it chooses neither.

use std::cell::OnceCell;
use std::cmp::Reverse;

use super::agreement::{Agreement, FULL_SAMPLE, places_clusters_alike};
use super::fat_places::{Block, holds_entries};
use super::proof::{Occupancy, is_proven};
use crate::dialects::fat::record::boot_sector::BootSector;
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, Link};
use crate::dialects::fat::record::floppy::Floppy;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::plausibility::{dot_targets, parent_named_by};
use crate::dialects::fat::record::slot;
use crate::dialects::fat::volume::chain::LazyTable;
use crate::dialects::fat::volume::directory::visible_items;
use crate::dialects::fat::volume::page::PAGE_ENTRIES;
use crate::dialects::fat::volume::table_io::read_page;
use crate::model::storage::{BLOCK, Storage, read_array};

/// How many clusters that look like a root are tried.
const MAX_ROOTS: usize = 64;
/// How many geometries are put to the proof, which can read much of the medium.
const MAX_PROOFS: usize = 3;
/// How many links count as evidence for the width of a FAT, and how many as evidence against it.
const MAX_LINKS_COUNTED: usize = 8;

/// A geometry that the tree confirms.
struct Tested {
    geometry: Geometry,
    agreement: Agreement,
    occupancy: Occupancy,
    rank: Rank,
    is_proven: OnceCell<bool>,
}

/// The fields are compared in this order, and the greater rank is the better one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    evidence: i64,
    fills_medium: bool,
    has_standard_count: bool,
    has_snug_fat: bool,
}

/// The best of some geometries.
#[derive(Clone, Copy)]
struct Best<'t> {
    tested: &'t Tested,
    /// Whether one that puts the clusters elsewhere explains the volume as well.
    has_rival: bool,
}

impl<'t> Best<'t> {
    fn unless_rivalled(self) -> Option<&'t Tested> {
        if self.has_rival { None } else { Some(self.tested) }
    }
}

/// What a damaged boot sector, or the size of a floppy, says about the geometry.
#[derive(Clone, Copy)]
struct Stated {
    sectors_per_cluster: u32,
    root_entries: u32,
    /// Whether all fields of the boot sector have possible values.
    is_possible: bool,
}

impl Stated {
    fn of(storage: &dyn Storage, damaged: &BootSector) -> Option<Self> {
        let is_possible = Geometry::parse(damaged).is_ok();
        if damaged.has_signature() && damaged.has_x86_jump() {
            let sectors_per_cluster = damaged.bpb().sectors_per_cluster.into();
            return Some(Self {
                sectors_per_cluster,
                root_entries: damaged.bpb().root_entries.get().into(),
                is_possible,
            });
        }
        let floppy = Floppy::standard(storage.size())?;
        Some(Self { sectors_per_cluster: floppy.sectors_per_cluster, root_entries: floppy.root_entries, is_possible })
    }
}

/// Returns the one candidate that is proven and explains the volume best. The likeliest candidates come first.
pub(super) fn choose(storage: &dyn Storage, candidates: &[Geometry], damaged: &BootSector) -> Option<Geometry> {
    let ranked = rank_all(storage, candidates);
    let found = best(storage, &ranked, |_| true)?;
    let Some(stated) = Stated::of(storage, damaged) else {
        return Some(found.unless_rivalled()?.geometry);
    };
    let chosen = best_as_stated(storage, &ranked, stated, found.tested).or(found.unless_rivalled())?;
    let contradicts_boot_sector = !stated.is_possible
        && stated.sectors_per_cluster.is_power_of_two()
        && chosen.geometry.sectors_per_cluster != stated.sectors_per_cluster;
    let overrules_boot_sector = chosen.occupancy == Occupancy::Empty || chosen.agreement.placements() > 0;
    if contradicts_boot_sector && !overrules_boot_sector { None } else { Some(chosen.geometry) }
}

/// Returns the best geometry that has one or both of the stated sizes, if it is as good as the best of all.
///
/// So what is left of the boot sector decides between equals. If it has an impossible field, its other fields even
/// count for more than the lengths of a few chains.
fn best_as_stated<'t>(
    storage: &dyn Storage,
    ranked: &'t [Tested],
    stated: Stated,
    best_of_all: &Tested,
) -> Option<&'t Tested> {
    let is_as_good = |tested: &&Tested| {
        tested.agreement.placements() >= best_of_all.agreement.placements()
            && (!stated.is_possible || tested.rank.evidence >= best_of_all.rank.evidence)
    };
    let best_with = |is_wanted: &dyn Fn(&Geometry) -> bool| {
        best(storage, ranked, is_wanted).and_then(Best::unless_rivalled).filter(is_as_good)
    };
    let has_stated_cluster = |geometry: &Geometry| geometry.sectors_per_cluster == stated.sectors_per_cluster;
    let has_stated_root = |geometry: &Geometry| geometry.root_entries == stated.root_entries;
    best_with(&|geometry| has_stated_cluster(geometry) && has_stated_root(geometry))
        .or_else(|| best_with(&has_stated_cluster))
        .or_else(|| best_with(&has_stated_root))
}

/// Returns the candidates that the tree confirms, the best first. Other roots are tried only if the usual one fails.
fn rank_all(storage: &dyn Storage, candidates: &[Geometry]) -> Vec<Tested> {
    let (usual, unusual): (Vec<Geometry>, Vec<Geometry>) =
        candidates.iter().partition(|geometry| geometry.root_cluster <= FIRST_CLUSTER);
    let mut ranked = test_all(storage, &usual);
    // A subdirectory that has lost its dots can have more files than the root. But no other has the root's children.
    if !ranked.iter().any(|tested| tested.agreement.directories > 0) {
        let has_usual_root = !ranked.is_empty();
        ranked.extend(test_all(storage, &unusual));
        let best_root = ranked.iter().min_by_key(|tested| Reverse(tested.rank)).map(|best| best.geometry.root_cluster);
        if !has_usual_root || best_root > Some(FIRST_CLUSTER) {
            for fat32 in usual.iter().filter(|geometry| geometry.root_cluster == FIRST_CLUSTER) {
                ranked.extend(test_all(storage, &with_other_roots(storage, fat32)));
            }
        }
    }
    ranked.sort_by_key(|tested| Reverse(tested.rank));
    ranked
}

fn test_all(storage: &dyn Storage, geometries: &[Geometry]) -> Vec<Tested> {
    geometries.iter().filter_map(|&geometry| test(storage, geometry)).collect()
}

/// Returns the first of the `ranked` geometries that is wanted and proven.
fn best<'t>(storage: &dyn Storage, ranked: &'t [Tested], is_wanted: impl Fn(&Geometry) -> bool) -> Option<Best<'t>> {
    let wanted = || ranked.iter().filter(|tested| is_wanted(&tested.geometry));
    let tested = wanted().take(MAX_PROOFS).find(|tested| {
        *tested.is_proven.get_or_init(|| is_proven(storage, &tested.geometry, &tested.agreement, tested.occupancy))
    })?;
    // Where only the first cluster is in use, it does not matter how large a cluster is.
    let links = first_links(storage, &tested.geometry, tested.geometry.fats - 1);
    let uses_one_cluster = links.iter().all(|&(cluster, link)| cluster == FIRST_CLUSTER || link == Link::Free);
    let is_beyond_doubt =
        tested.occupancy == Occupancy::Empty || (uses_one_cluster && tested.agreement.placements() > 0);
    Some(Best { tested, has_rival: !is_beyond_doubt && wanted().any(|other| is_rival(other, tested)) })
}

/// Whether `other` puts the clusters elsewhere than `best` does, and explains the volume as well.
fn is_rival(other: &Tested, best: &Tested) -> bool {
    let is_as_likely = has_tight_fat(&other.geometry) || !has_tight_fat(&best.geometry);
    let explains_as_much = other.rank.evidence >= best.rank.evidence && is_as_likely;
    !places_clusters_alike(&other.geometry, &best.geometry)
        && other.rank.fills_medium >= best.rank.fills_medium
        && (explains_as_much || other.agreement.placements() > best.agreement.placements())
}

/// Whether the FAT is as large as the clusters need. Formatters round it up, at most to a whole cluster.
fn has_tight_fat(geometry: &Geometry) -> bool {
    let needed = geometry.fat_type.table_bytes(geometry.end());
    geometry.fat_size() <= (needed + needed / 8 + 2 * BLOCK as u64).next_multiple_of(geometry.bytes_in(1))
}

/// Whether the clusters use more than half of the FAT. This is a weaker test than [`has_tight_fat`].
fn has_snug_fat(geometry: &Geometry) -> bool {
    u64::from(geometry.clusters) * 2 > geometry.fat_type.capacity(geometry.fat_size() - BLOCK as u64)
}

/// Returns `None` if the tree does not confirm the geometry.
fn test(storage: &dyn Storage, geometry: Geometry) -> Option<Tested> {
    let agreement = Agreement::of(storage, &geometry, FULL_SAMPLE);
    let may_be_empty = agreement.confirmed + agreement.refuted == 0 && agreement.signed_fats > 1;
    let has_entries = agreement.confirmed >= agreement.refuted.max(1);
    if !(may_be_empty || has_entries) || agreement.signed_fats == 0 || agreement.has_dots_in_root {
        return None;
    }
    let links = first_links(storage, &geometry, geometry.fats - 1);
    // A root with no entries confirms a geometry only if the FAT has none either. Else it is in the wrong place.
    let occupancy = if may_be_empty && allocates_only_root(&links, &geometry) {
        Occupancy::Empty
    } else if has_entries {
        Occupancy::InUse
    } else {
        return None;
    };
    if is_root_linked_to(storage, &geometry) {
        return None;
    }
    let in_tree = agreement.score() + i64::from(agreement.hints) + i64::from(agreement.signatures);
    let rank = Rank {
        evidence: in_tree + evidence_for_width(&links),
        // A formatter makes the volume as large as the medium, and the FAT hardly larger than the clusters need.
        fills_medium: storage.size() - geometry.size() <= storage.size() / 64,
        has_standard_count: geometry.fat_type.cluster_counts().contains(&geometry.clusters),
        has_snug_fat: has_snug_fat(&geometry),
    };
    Some(Tested { geometry, agreement, occupancy, rank, is_proven: OnceCell::new() })
}

fn allocates_only_root(links: &[(u32, Link)], geometry: &Geometry) -> bool {
    links.iter().all(|&(cluster, link)| {
        let is_allocated = !matches!(link, Link::Free | Link::Bad);
        is_allocated == (cluster == geometry.root_cluster)
    })
}

/// The later clusters of a directory have no dot entries either, but only the root has no link that leads to it.
fn is_root_linked_to(storage: &dyn Storage, geometry: &Geometry) -> bool {
    let mut links = (0..geometry.fats).flat_map(|copy| first_links(storage, geometry, copy));
    links.any(|(_, link)| link == Link::Next(geometry.root_cluster))
}

/// If a FAT is read with the wrong width, hardly an entry leads to its neighbour, and many lead to a free cluster or
/// to none.
fn evidence_for_width(links: &[(u32, Link)]) -> i64 {
    let is_free =
        |cluster: u32| links.get((cluster - FIRST_CLUSTER) as usize).is_some_and(|&(_, link)| link == Link::Free);
    let is_dangling = |link: Link| match link {
        Link::Invalid(_) => true,
        Link::Next(next) => is_free(next),
        _ => false,
    };
    let in_sequence = links.iter().filter(|&&(cluster, link)| link == Link::Next(cluster + 1));
    let dangling = links.iter().filter(|&&(_, link)| is_dangling(link));
    in_sequence.take(MAX_LINKS_COUNTED).count() as i64 - dangling.take(MAX_LINKS_COUNTED).count() as i64
}

/// A FAT32 root can lie anywhere. It starts a chain, holds entries without dots, and its children's `..` names 0.
fn with_other_roots(storage: &dyn Storage, geometry: &Geometry) -> Vec<Geometry> {
    let unused_bytes = storage.size() - geometry.size();
    if !has_snug_fat(geometry) || unused_bytes > storage.size() / 8 {
        return Vec::new();
    }
    let is_root = |block: Block| holds_entries(&block) && is_parentless(storage, geometry, &block);
    let mut table = LazyTable::new(geometry, geometry.fats - 1);
    let mut roots = Vec::new();
    let mut cluster = FIRST_CLUSTER;
    while cluster < geometry.end() && roots.len() < MAX_ROOTS {
        cluster = table.next_used(storage, geometry, cluster + 1..geometry.end());
        let starts_chain = cluster < geometry.end() && table.get(storage, geometry, cluster - 1) != Link::Next(cluster);
        if starts_chain && read_array(storage, geometry.cluster_offset(cluster)).is_some_and(is_root) {
            roots.push(Geometry { root_cluster: cluster, ..*geometry });
        }
    }
    roots
}

fn is_parentless(storage: &dyn Storage, geometry: &Geometry, block: &Block) -> bool {
    let entries = visible_items(slot::slots(block)).filter_map(|item| item.short).filter(|entry| entry.is_directory());
    let mut parents =
        entries.filter_map(|entry| parent_named_by(storage, geometry, entry.first_cluster(geometry.fat_type)));
    dot_targets(slot::slots(block), geometry).is_none() && parents.all(|parent| parent == 0)
}

/// Returns the first entries of one FAT, each with its cluster.
fn first_links(storage: &dyn Storage, geometry: &Geometry, copy: u32) -> Vec<(u32, Link)> {
    let (bytes, _) = read_page(storage, geometry, copy, 0);
    let fat_type = geometry.fat_type;
    let link = |cluster| (cluster, fat_type.decode(fat_type.read(&bytes, cluster), geometry.end()));
    (FIRST_CLUSTER..geometry.end().min(PAGE_ENTRIES / 8)).map(link).collect()
}
