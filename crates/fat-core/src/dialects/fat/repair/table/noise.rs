//! Sectors of the FAT that hold noise or were erased. Their values can pass for links, and would lead files astray.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::dialects::fat::check::survey::Survey;
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType, Link};
use crate::dialects::fat::repair::checker::{Checker, blind_spot};
use crate::dialects::fat::volume::page::PAGE_ENTRIES;
use crate::dialects::fat::volume::table::End;
use crate::model::clusters::set::{ClusterSet, last_of, length};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::storage::{BLOCK, read_array};

/// Further than this, a link is a jump that two files growing side by side do not explain.
const NEAR: u32 = 32;

/// A volume that is fragmented to the last cluster is wild too, but never invalid.
pub(crate) fn has_invalid_entries(entries: impl Iterator<Item = (u32, Link)>) -> bool {
    entries.filter(|(_, link)| matches!(link, Link::Invalid(_))).nth(1).is_some()
}

/// Whether most of these entries are far jumps or invalid.
pub(crate) fn is_wild(entries: impl Iterator<Item = (u32, Link)>) -> bool {
    let (mut count, mut wild) = (0, 0);
    for (cluster, link) in entries {
        count += 1;
        wild += match link {
            Link::Invalid(_) => 1,
            Link::Next(next) => u32::from(next.abs_diff(cluster) > NEAR),
            _ => 0,
        };
    }
    wild >= 4 && wild * 4 >= count * 3
}

/// Frees the entries of blocks that are noise or erased in the merged table, so that they count as a lost stretch.
pub(crate) fn clear(checker: &mut Checker, survey: &Survey) {
    let geometry = checker.editor.geometry;
    let mut blocks = noisy_blocks(checker);
    blocks.extend(erased_blocks(checker, survey));
    let mut suspect = ClusterSet::new(geometry.end());
    survey
        .files
        .iter()
        .flat_map(|file| &file.runs)
        .filter(|_| !blocks.is_empty())
        .for_each(|run| suspect.insert(run.clone()));
    for block in blocks {
        // A 12-bit entry that starts in the block before can end in this one.
        let Range { start, end } = geometry.clusters_in_block(block);
        let straddles = start > FIRST_CLUSTER && geometry.fat_type.cell(start - 1).end > block as usize * BLOCK;
        // By chance, noise can jump into another file's run at just the right distance from its end.
        let table = &checker.editor.table;
        let trespasses = |number: u32| matches!(table.get(number), Link::Next(next) if next != number + 1 && table.is_reached_in_sequence(next));
        let is_vouched_for = |cluster: u32| {
            survey.claimed.contains(cluster)
                && !suspect.contains(cluster)
                && !survey.dir_of.contains_key(&cluster)
                && !trespasses(cluster)
        };
        let doubtful: Vec<u32> =
            (start - u32::from(straddles)..end).filter(|&number| !is_vouched_for(number)).collect();
        if doubtful.len() * 2 < (start..end).len() {
            continue;
        }
        let offset = geometry.fat_offset(0) + u64::from(block) * BLOCK as u64;
        let message = format!("the entries for clusters {start} to {} are spoilt in every FAT", end - 1);
        let finding = Finding::new(&kind::FAT_GARBLED, offset, message)
            .repair("clear them, and work out their chains again")
            .safe_if(false);
        if let Some(reason) = blind_spot(survey) {
            checker.log.leave(finding, reason);
        } else if checker.log.propose_foundation(finding) {
            doubtful.into_iter().for_each(|cluster| checker.editor.link(Phase::Link, cluster, Link::Free));
            checker.cleared_blocks.push(block);
        }
    }
}

/// A 12-bit entry can straddle two blocks. Where one of them is all zeros, half an entry is left, which passes for a
/// link. It is freed like its lost neighbours, unless a consistent chain runs through it.
pub(crate) fn clear_half_entries(checker: &mut Checker, survey: &Survey) {
    let geometry = checker.editor.geometry;
    if geometry.fat_type != FatType::Fat12 || survey.files.is_empty() || blind_spot(survey).is_some() {
        return;
    }
    let start = geometry.fat_offset(geometry.primary_fat());
    for cluster in
        geometry.cluster_numbers().filter(|&number| geometry.fat_type.cell(number).start % BLOCK == BLOCK - 1)
    {
        let (offset, link) = (start + geometry.fat_type.cell(cluster).start as u64, checker.editor.table.get(cluster));
        let is_blank = |at: u64| read_array::<BLOCK>(&checker.editor.draft.overlay, at) == Some([0; BLOCK]);
        let is_troubled = survey.files.iter().flat_map(|file| &file.runs).any(|run| run.contains(&cluster))
            || !survey.claimed.contains(cluster)
            || matches!(link, Link::Next(next) if survey.contested.contains(&next));
        if link != Link::Free && is_troubled && (is_blank(offset + 1) || is_blank(offset + 1 - BLOCK as u64)) {
            let finding =
                Finding::new(&kind::FAT_GARBLED, offset, format!("half of the entry for cluster {cluster} is zeroed"));
            if checker.log.propose(finding.repair("clear it, and work out its chain again")) {
                checker.editor.link(Phase::Link, cluster, Link::Free);
            }
        }
    }
}

fn noisy_blocks(checker: &Checker) -> Vec<u32> {
    let (geometry, table) = (&checker.editor.geometry, &checker.editor.table);
    let blocks_of = |page: u32| {
        geometry.block_of(page * PAGE_ENTRIES)..=geometry.block_of(geometry.end().min((page + 1) * PAGE_ENTRIES) - 1)
    };
    let is_noisy = |&block: &u32| {
        let links = || geometry.clusters_in_block(block).map(|number| (number, table.get(number)));
        has_invalid_entries(links()) && is_wild(links())
    };
    table.pages_with_invalid_entries().into_iter().flat_map(blocks_of).filter(is_noisy).collect()
}

/// Erased flash reads as end marks. So do many small files, but those leave no chain short of its size.
fn erased_blocks(checker: &Checker, survey: &Survey) -> Vec<u32> {
    let (geometry, table) = (&checker.editor.geometry, &checker.editor.table);
    let is_erased = |block: u32| {
        let clusters = geometry.clusters_in_block(block);
        clusters.len() > 16 && (clusters.start..clusters.end - 1).all(|number| table.get(number) == Link::End)
    };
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
        // A large file runs on through the erased blocks that follow.
        let reach = (4 * u64::from(missing) / geometry.clusters_in_block(first).len() as u64).div_ceil(4) as u32;
        let start = first.max(blocks.last().map_or(0, |last| last + 1));
        blocks.extend((start..first + reach).take_while(|&block| is_erased(block)));
    }
    blocks
}
