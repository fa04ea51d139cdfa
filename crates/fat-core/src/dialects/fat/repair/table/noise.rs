//! Sectors of the FAT that hold noise or were erased. Their values can pass for links, and must not be followed.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::dialects::fat::check::survey::Survey;
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType, Link};
use crate::dialects::fat::repair::checker::{Checker, why_incomplete};
use crate::dialects::fat::volume::page::PAGE_ENTRIES;
use crate::dialects::fat::volume::table::{End, Table};
use crate::model::clusters::set::{ClusterSet, last_of, length};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::storage::{BLOCK, read_array};

/// Two files that grow side by side do not explain a link that jumps further than this.
const NEAR: u32 = 32;

/// Whether at least two of these entries are invalid. That tells noise from a volume that is only very fragmented.
pub(crate) fn has_invalid_entries(entries: impl Iterator<Item = (u32, Link)>) -> bool {
    entries.filter(|(_, link)| matches!(link, Link::Invalid(_))).nth(1).is_some()
}

/// Whether most of these entries are far jumps or invalid.
pub(crate) fn is_scattered(entries: impl Iterator<Item = (u32, Link)>) -> bool {
    let mut count = 0;
    let mut scattered = 0;
    for (cluster, link) in entries {
        count += 1;
        scattered += match link {
            Link::Invalid(_) => 1,
            Link::Next(next) => u32::from(next.abs_diff(cluster) > NEAR),
            _ => 0,
        };
    }
    scattered >= 4 && scattered * 4 >= count * 3
}

/// Frees the entries of blocks that are noise or erased in the merged table, so that they count as a lost range.
pub(crate) fn clear(checker: &mut Checker, survey: &Survey) {
    let geometry = checker.editor.geometry;
    let mut blocks = noisy_blocks(checker);
    blocks.extend(erased_blocks(checker, survey));
    if blocks.is_empty() {
        return;
    }
    let mut in_damaged_files = ClusterSet::new(geometry.end());
    for run in survey.files.iter().flat_map(|file| &file.runs) {
        in_damaged_files.insert(run.clone());
    }
    for block in blocks {
        clear_block(checker, survey, &in_damaged_files, block);
    }
}

/// Frees the entries of a block that no intact file confirms, if they are at least half of its entries.
fn clear_block(checker: &mut Checker, survey: &Survey, in_damaged_files: &ClusterSet, block: u32) {
    let geometry = checker.editor.geometry;
    let Range { start, end } = geometry.clusters_in_block(block);
    // A 12-bit entry that starts in the block before can end in this one.
    let straddles = start > FIRST_CLUSTER && geometry.fat_type.cell(start - 1).end > block as usize * BLOCK;
    let first_affected = if straddles { start - 1 } else { start };
    let is_confirmed = |cluster: u32| {
        survey.claimed.contains(cluster)
            && !in_damaged_files.contains(cluster)
            && !survey.dir_of.contains_key(&cluster)
            && !jumps_into_run(&checker.editor.table, cluster)
    };
    let doubtful: Vec<u32> = (first_affected..end).filter(|&cluster| !is_confirmed(cluster)).collect();
    if doubtful.len() * 2 < (start..end).len() {
        return;
    }
    let offset = geometry.fat_offset(0) + u64::from(block) * BLOCK as u64;
    let message = format!("the entries for clusters {start} to {} are spoilt in every FAT", end - 1);
    let finding = Finding::new(&kind::FAT_GARBLED, offset, message)
        .repair("clear them, and work out their chains again")
        .safe_if(false);
    if let Some(reason) = why_incomplete(survey) {
        checker.log.leave(finding, reason);
    } else if checker.log.propose_foundation(finding) {
        for cluster in doubtful {
            checker.editor.link(Phase::Link, cluster, Link::Free);
        }
        checker.cleared_blocks.push(block);
    }
}

/// By chance, noise can jump into another file's run at just the right distance from its end.
fn jumps_into_run(table: &Table, cluster: u32) -> bool {
    matches!(table.get(cluster), Link::Next(next) if next != cluster + 1 && table.is_reached_in_sequence(next))
}

/// A 12-bit entry can straddle two blocks. Where one of them is all zeros, half an entry is left, which passes for a
/// link. It is freed like its lost neighbours, unless a consistent chain runs through it.
pub(crate) fn clear_half_entries(checker: &mut Checker, survey: &Survey) {
    let geometry = checker.editor.geometry;
    if geometry.fat_type != FatType::Fat12 || survey.files.is_empty() || why_incomplete(survey).is_some() {
        return;
    }
    let fat_offset = geometry.fat_offset(geometry.primary_fat());
    for cluster in geometry.cluster_numbers() {
        let cell = geometry.fat_type.cell(cluster);
        if cell.start % BLOCK != BLOCK - 1 {
            continue;
        }
        let link = checker.editor.table.get(cluster);
        if link == Link::Free || is_in_consistent_chain(survey, cluster, link) {
            continue;
        }
        let offset = fat_offset + cell.start as u64;
        let second_block = offset + 1;
        let is_blank = |block: u64| read_array::<BLOCK>(&checker.editor.draft.overlay, block) == Some([0; BLOCK]);
        if is_blank(second_block) || is_blank(second_block - BLOCK as u64) {
            let message = format!("half of the entry for cluster {cluster} is zeroed");
            let finding = Finding::new(&kind::FAT_GARBLED, offset, message);
            if checker.log.propose(finding.repair("clear it, and work out its chain again")) {
                checker.editor.link(Phase::Link, cluster, Link::Free);
            }
        }
    }
}

fn is_in_consistent_chain(survey: &Survey, cluster: u32, link: Link) -> bool {
    let is_in_damaged_file = survey.files.iter().flat_map(|file| &file.runs).any(|run| run.contains(&cluster));
    let is_cross_link = matches!(link, Link::Next(next) if survey.contested.contains(&next));
    survey.claimed.contains(cluster) && !is_in_damaged_file && !is_cross_link
}

fn noisy_blocks(checker: &Checker) -> Vec<u32> {
    let geometry = &checker.editor.geometry;
    let table = &checker.editor.table;
    let blocks_of = |page: u32| {
        let last_cluster = geometry.end().min((page + 1) * PAGE_ENTRIES) - 1;
        geometry.block_of(page * PAGE_ENTRIES)..=geometry.block_of(last_cluster)
    };
    let is_noisy = |&block: &u32| {
        let links = || geometry.clusters_in_block(block).map(|cluster| (cluster, table.get(cluster)));
        has_invalid_entries(links()) && is_scattered(links())
    };
    table.pages_with_invalid_entries().into_iter().flat_map(blocks_of).filter(is_noisy).collect()
}

/// Erased flash reads as end marks. So do many small files, but those leave no chain short of its size.
fn erased_blocks(checker: &Checker, survey: &Survey) -> Vec<u32> {
    let geometry = &checker.editor.geometry;
    let table = &checker.editor.table;
    let is_erased = |block: u32| {
        let clusters = geometry.clusters_in_block(block);
        clusters.len() > 16 && (clusters.start..clusters.end - 1).all(|cluster| table.get(cluster) == Link::End)
    };
    // For each block, this counts the clusters that are missing from the files that end in it.
    let mut shortfalls: BTreeMap<u32, u32> = BTreeMap::new();
    for file in survey.files.iter().filter(|file| file.end == End::Proper) {
        let missing = geometry.clusters_for(file.entry.size.get()).saturating_sub(length(&file.runs));
        if let Some(last) = last_of(&file.runs) {
            let sum = shortfalls.entry(geometry.block_of(last)).or_default();
            *sum = sum.saturating_add(missing);
        }
    }
    let mut blocks = Vec::new();
    for (first, missing) in shortfalls {
        // A large file runs on through the erased blocks that follow. Less than a quarter of a block does not count.
        let quarter_blocks = 4 * u64::from(missing) / geometry.clusters_in_block(first).len() as u64;
        let reach = quarter_blocks.div_ceil(4) as u32;
        let start = first.max(blocks.last().map_or(0, |last| last + 1));
        blocks.extend((start..first + reach).take_while(|&block| is_erased(block)));
    }
    blocks
}
