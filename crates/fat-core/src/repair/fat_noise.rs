//! Sectors of the FAT that hold noise. Its values can pass for links, and would lead files astray.

use std::ops::Range;

use super::editor::Phase;
use super::job::{Job, blind_spot};
use crate::check::finding::Finding;
use crate::check::kind;
use crate::check::survey::Survey;
use crate::record::fat_type::{FIRST_CLUSTER, Link};
use crate::storage::BLOCK;
use crate::volume::cluster_set::ClusterSet;
use crate::volume::geometry::Geometry;
use crate::volume::page::PAGE_ENTRIES;

/// Further than this, a link is a jump that two files growing side by side do not explain.
const NEAR: u32 = 32;

/// Whether most of these entries are wild, as a driver's never are.
pub(super) fn is_noise(entries: impl Iterator<Item = (u32, Link)>) -> bool {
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

/// The number of the block of the FAT in which a cluster's entry starts.
pub(super) fn block_of(geometry: &Geometry, cluster: u32) -> u32 {
    (geometry.fat_type.cell(cluster).start / BLOCK) as u32
}

/// The clusters whose entries start in a block of the FAT.
pub(super) fn clusters_in(geometry: &Geometry, block: u32) -> Range<u32> {
    let at = |block: u32| {
        (u64::from(block) * BLOCK as u64 * 8)
            .div_ceil(geometry.fat_type.bits().into())
            .clamp(FIRST_CLUSTER.into(), geometry.end().into()) as u32
    };
    at(block)..at(block + 1)
}

/// Frees the entries of blocks that are noise in the merged table, so that they count as a lost stretch.
pub(super) fn clear(job: &mut Job, survey: &Survey) {
    let (geometry, pages) = (job.editor.geometry, job.editor.table.pages_with_invalid_entries());
    let mut unsound = ClusterSet::new(geometry.end());
    survey
        .files
        .iter()
        .flat_map(|it| &it.runs)
        .filter(|_| !pages.is_empty())
        .for_each(|run| unsound.insert(run.clone()));
    for page in pages {
        let last = geometry.end().min((page + 1) * PAGE_ENTRIES) - 1;
        for block in block_of(&geometry, page * PAGE_ENTRIES)..=block_of(&geometry, last) {
            let (table, clusters) = (&job.editor.table, clusters_in(&geometry, block));
            let is_vouched_for =
                |it: u32| survey.claimed.contains(it) && !unsound.contains(it) && !survey.dir_of.contains_key(&it);
            let invalid = clusters.clone().filter(|&it| matches!(table.get(it), Link::Invalid(_))).count();
            let doubtful: Vec<u32> = clusters.clone().filter(|&it| !is_vouched_for(it)).collect();
            if invalid < 2
                || doubtful.len() * 8 < clusters.len() * 7
                || !is_noise(clusters.clone().map(|it| (it, table.get(it))))
            {
                continue;
            }
            let offset = geometry.fat_offset(0) + u64::from(block) * BLOCK as u64;
            let message =
                format!("the entries for clusters {} to {} are noise in every FAT", clusters.start, clusters.end - 1);
            let finding = Finding::new(&kind::FAT_GARBLED, offset, message)
                .repair("clear them, and work out their chains again")
                .safe_if(false);
            if let Some(reason) = blind_spot(survey) {
                job.ledger.leave(finding, reason);
            } else if job.ledger.propose_foundation(finding) {
                doubtful.into_iter().for_each(|cluster| job.editor.link(Phase::Link, cluster, Link::Free));
            }
        }
    }
}
