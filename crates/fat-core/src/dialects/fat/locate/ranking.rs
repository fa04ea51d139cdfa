//! Chooses among the geometries that the marks on a medium allow. Where two explain it equally, it chooses neither.

use std::cell::OnceCell;
use std::cmp::Reverse;

use super::agreement::{Agreement, FULL_SAMPLE};
use super::infer::{Block, holds_entries};
use super::proof::is_proven;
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
/// A proof can read much of the medium.
const MAX_PROOFS: usize = 3;

/// A geometry that the tree bears out.
struct Tested {
    geometry: Geometry,
    agreement: Agreement,
    is_empty: bool,
    rank: Rank,
    is_proven: OnceCell<bool>,
}

/// The greater is the better, field by field.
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

/// The candidates come in the order of how likely they are.
pub(super) fn choose(storage: &dyn Storage, candidates: &[Geometry], damaged: &BootSector) -> Option<Geometry> {
    let ranked = rank_all(storage, candidates);
    let found = best(storage, &ranked, |_| true)?;
    let Some((sectors_per_cluster, root_entries)) = stated_sizes(storage, damaged) else {
        return (!found.has_rival).then_some(found.tested.geometry);
    };
    // What is left of the boot sector decides between equals. If it has an impossible field, its other fields even
    // count for more than the lengths of a few chains.
    let is_possible = Geometry::parse(damaged).is_ok();
    let is_as_good = |stated: &Best| {
        !stated.has_rival
            && stated.tested.agreement.placements() >= found.tested.agreement.placements()
            && (!is_possible || stated.tested.rank.evidence >= found.tested.rank.evidence)
    };
    let has_stated_size = |geometry: &Geometry| geometry.sectors_per_cluster == sectors_per_cluster;
    let has_stated_root = |geometry: &Geometry| geometry.root_entries == root_entries;
    let filters: [&dyn Fn(&Geometry) -> bool; 3] =
        [&|geometry| has_stated_size(geometry) && has_stated_root(geometry), &has_stated_size, &has_stated_root];
    let as_stated = filters.into_iter().find_map(|filter| best(storage, &ranked, filter).filter(is_as_good));
    let chosen = as_stated.or((!found.has_rival).then_some(found))?.tested;
    let contradicts_boot_sector =
        !is_possible && sectors_per_cluster.is_power_of_two() && !has_stated_size(&chosen.geometry);
    (!contradicts_boot_sector || chosen.is_empty || chosen.agreement.placements() > 0).then_some(chosen.geometry)
}

/// The sectors in a cluster and the slots in the root: by the damaged boot sector, or by the size of a floppy.
fn stated_sizes(storage: &dyn Storage, damaged: &BootSector) -> Option<(u32, u32)> {
    if damaged.has_signature() && damaged.has_x86_jump() {
        return Some((damaged.bpb().sectors_per_cluster.into(), damaged.bpb().root_entries.get().into()));
    }
    Floppy::standard(storage.size()).map(|floppy| (floppy.sectors_per_cluster, floppy.root_entries))
}

/// The candidates that the tree bears out, the best first. Other roots are sought only if the usual one fails.
fn rank_all(storage: &dyn Storage, candidates: &[Geometry]) -> Vec<Tested> {
    let test_all = |geometries: &mut dyn Iterator<Item = Geometry>| -> Vec<Tested> {
        geometries.filter_map(|geometry| test(storage, geometry)).collect()
    };
    let usual = || candidates.iter().copied().filter(|geometry| geometry.root_cluster <= FIRST_CLUSTER);
    let mut ranked = test_all(&mut usual());
    // A subdirectory that has lost its dots can have more files than the root. But no other has the root's children.
    if !ranked.iter().any(|tested| tested.agreement.directories > 0) {
        let has_usual_root = !ranked.is_empty();
        ranked.extend(test_all(&mut candidates.iter().copied().filter(|other| other.root_cluster > FIRST_CLUSTER)));
        let best_root = ranked.iter().min_by_key(|tested| Reverse(tested.rank)).map(|best| best.geometry.root_cluster);
        if !has_usual_root || best_root > Some(FIRST_CLUSTER) {
            let fat32 = usual().filter(|geometry| geometry.root_cluster == FIRST_CLUSTER);
            ranked.extend(test_all(&mut fat32.flat_map(|geometry| with_other_roots(storage, &geometry))));
        }
    }
    ranked.sort_by_key(|tested| Reverse(tested.rank));
    ranked
}

/// The first of the `ranked` geometries that `is_wanted` and proven.
fn best<'t>(storage: &dyn Storage, ranked: &'t [Tested], is_wanted: impl Fn(&Geometry) -> bool) -> Option<Best<'t>> {
    let wanted = || ranked.iter().filter(|tested| is_wanted(&tested.geometry));
    let tested = wanted().take(MAX_PROOFS).find(|tested| {
        *tested.is_proven.get_or_init(|| is_proven(storage, &tested.geometry, &tested.agreement, tested.is_empty))
    })?;
    let places = |geometry: &Geometry| (geometry.cluster_size(), geometry.data_offset());
    let is_rival = |other: &Tested| {
        let is_as_likely = has_tight_fat(&other.geometry) || !has_tight_fat(&tested.geometry);
        let explains_as_much = other.rank.evidence >= tested.rank.evidence && is_as_likely;
        places(&other.geometry) != places(&tested.geometry)
            && other.rank.fills_medium >= tested.rank.fills_medium
            && (explains_as_much || other.agreement.placements() > tested.agreement.placements())
    };
    // Where only the first cluster is in use, it does not matter how large a cluster is.
    let links = first_links(storage, &tested.geometry, tested.geometry.fats - 1);
    let uses_one_cluster = links.iter().all(|&(cluster, link)| cluster == FIRST_CLUSTER || link == Link::Free);
    let is_beyond_doubt = tested.is_empty || uses_one_cluster && tested.agreement.placements() > 0;
    Some(Best { tested, has_rival: !is_beyond_doubt && wanted().any(is_rival) })
}

/// Whether the FAT is as large as the clusters need. Formatters round it up, at most to a whole cluster.
fn has_tight_fat(geometry: &Geometry) -> bool {
    let needed = geometry.fat_type.table_bytes(geometry.end());
    geometry.fat_size() <= (needed + needed / 8 + 2 * BLOCK as u64).next_multiple_of(geometry.bytes_in(1))
}

/// `None` if the tree does not bear the geometry out.
fn test(storage: &dyn Storage, geometry: Geometry) -> Option<Tested> {
    let agreement = Agreement::of(storage, &geometry, FULL_SAMPLE);
    let may_be_empty = agreement.confirmed + agreement.refuted == 0 && agreement.signed_fats > 1;
    let has_entries = agreement.confirmed >= agreement.refuted.max(1);
    if !may_be_empty && !has_entries || agreement.signed_fats == 0 || agreement.has_dots_in_root {
        return None;
    }
    let links = first_links(storage, &geometry, geometry.fats - 1);
    // A root with no entries bears a geometry out only if the FAT has none either. Else it is in the wrong place.
    let has_empty_fat = links
        .iter()
        .all(|&(cluster, link)| matches!(link, Link::Free | Link::Bad) != (cluster == geometry.root_cluster));
    let is_empty = may_be_empty && has_empty_fat;
    // Read with the wrong width, hardly an entry leads to its neighbour.
    let in_sequence = links.iter().filter(|&&(cluster, link)| link == Link::Next(cluster + 1)).take(8).count();
    // A formatter makes the FAT hardly larger than the clusters need, and the volume as large as the medium.
    let is_snug = u64::from(geometry.clusters) * 2 > geometry.fat_type.capacity(geometry.fat_size() - BLOCK as u64);
    let is_whole = storage.size() - geometry.size() <= storage.size() / 64;
    let is_standard = geometry.fat_type.cluster_counts().contains(&geometry.clusters);
    // Read with the wrong width, many lead to a free cluster or to none.
    let is_free =
        |cluster: u32| links.get((cluster - FIRST_CLUSTER) as usize).is_some_and(|(_, link)| *link == Link::Free);
    let is_dangling =
        |link: Link| matches!(link, Link::Invalid(_)) || matches!(link, Link::Next(next) if is_free(next));
    let dangling = links.iter().filter(|(_, link)| is_dangling(*link)).take(8).count();
    let evidence =
        agreement.score() + i64::from(agreement.hints) + i64::from(agreement.signatures) + in_sequence as i64
            - dangling as i64;
    // The later clusters of a directory have no dot entries either, but the root is the head of a chain.
    let is_root_a_head = (0..geometry.fats)
        .flat_map(|copy| first_links(storage, &geometry, copy))
        .all(|pair| pair.1 != Link::Next(geometry.root_cluster));
    let rank = Rank { evidence, fills_medium: is_whole, has_standard_count: is_standard, has_snug_fat: is_snug };
    ((is_empty || has_entries) && is_root_a_head).then_some(Tested {
        geometry,
        agreement,
        is_empty,
        rank,
        is_proven: OnceCell::new(),
    })
}

/// A FAT32 root can lie anywhere. It heads a chain, holds entries without dots, and its children's `..` names 0.
fn with_other_roots(storage: &dyn Storage, geometry: &Geometry) -> Vec<Geometry> {
    let slack = storage.size() - geometry.size();
    let fits_fat = u64::from(geometry.clusters) * 2 > geometry.fat_type.capacity(geometry.fat_size() - BLOCK as u64);
    let (mut table, mut cluster, mut roots) = (LazyTable::new(geometry, geometry.fats - 1), FIRST_CLUSTER, Vec::new());
    while fits_fat && slack <= storage.size() / 8 && cluster < geometry.end() && roots.len() < MAX_ROOTS {
        cluster = table.next_used(storage, geometry, cluster + 1..geometry.end());
        let is_head = cluster < geometry.end() && table.get(storage, geometry, cluster - 1) != Link::Next(cluster);
        let is_root = |block: Block| holds_entries(&block) && is_parentless(storage, geometry, &block);
        if is_head && read_array(storage, geometry.cluster_offset(cluster)).is_some_and(is_root) {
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

/// The first entries of one FAT.
fn first_links(storage: &dyn Storage, geometry: &Geometry, copy: u32) -> Vec<(u32, Link)> {
    let (bytes, fat_type) = (read_page(storage, geometry, copy, 0).0, geometry.fat_type);
    let link = |cluster| (cluster, fat_type.decode(fat_type.read(&bytes, cluster), geometry.end()));
    (FIRST_CLUSTER..geometry.end().min(PAGE_ENTRIES / 8)).map(link).collect()
}
