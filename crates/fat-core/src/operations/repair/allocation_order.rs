//! Continues a broken chain the way drivers allocate: upwards, past whatever belongs to others.
//!
//! Where links say what is allocated, the clusters of a lost stretch are the free ones. Where a bitmap says it,
//! they are the allocated ones that nothing claims.

use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::ending::starts_known_format;
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, Run, extend_runs, last_of, push_run, single};
use crate::model::dialect::repair::Editor;

/// Clusters that would complete a file.
#[derive(Clone, Default)]
pub(super) struct Continuation {
    pub runs: Vec<Run>,
    /// Whether something else ends at exactly the right length: a lost chain, or a lost run in the bitmap.
    pub is_closed: bool,
    /// Whether it skips clusters of others.
    pub has_gaps: bool,
    /// Whether it skips lost clusters, which might have been its own.
    pub passes_lost: bool,
}

pub(super) struct AllocationOrder<'s, 'a> {
    pub editor: &'s dyn Editor<'a>,
    pub lost: &'s LostChains,
    /// Free clusters that a broken chain leads to, and that no other file may take.
    pub reserved: ClusterSet,
    /// Steps left for all files together.
    pub budget: u64,
}

impl AllocationOrder<'_, '_> {
    /// Collects `missing` clusters from `start` on. `is_pointed_to` says that the chain itself leads to `start`.
    /// Without `may_skip` they must follow each other. The result is short if the volume ends first.
    pub fn walk(
        &mut self,
        claimed: &ClusterSet,
        start: u32,
        is_pointed_to: bool,
        mut missing: u32,
        may_skip: bool,
    ) -> Option<Continuation> {
        let (editor, has_bitmap) = (self.editor, self.editor.has_bitmap());
        let (mut result, mut cluster, mut pointed_to) =
            (Continuation::default(), start, is_pointed_to.then_some(start));
        while missing > 0 && cluster < editor.heap().end() {
            self.budget = self.budget.checked_sub(1)?;
            let is_ours = pointed_to == Some(cluster);
            if claimed.contains(cluster)
                || !is_ours && (self.reserved.contains(cluster) || has_bitmap && editor.is_free(cluster))
            {
                result.has_gaps = true;
            } else if editor.link_of(cluster) == Link::Bad && !is_ours {
                // Drivers pass over a bad cluster, so it makes no gap.
            } else if has_bitmap || matches!(editor.link_of(cluster), Link::Free | Link::Bad) {
                push_run(&mut result.runs, single(cluster));
                missing -= 1;
            } else if let Some(chain) = self.lost.starting_at(cluster).filter(|chain| can_continue(chain, missing)) {
                self.budget = self.budget.checked_sub(chain.runs.len() as u64)?;
                extend_runs(&mut result.runs, chain.runs.iter().cloned());
                (missing, result.is_closed) = (missing - chain.count, chain.end == End::Proper);
                // The walk only goes upwards, so that no cluster is taken twice.
                let highest = chain.runs.iter().map(|run| run.end - 1).max();
                let highest = highest.filter(|highest| last_of(&chain.runs) == Some(*highest) || missing == 0)?;
                pointed_to =
                    if let End::Free(next) = chain.end { Some(next).filter(|next| *next > highest) } else { None };
                cluster = pointed_to.map_or(highest, |next| next - 1);
            } else {
                (result.has_gaps, result.passes_lost) = (true, true);
            }
            if result.has_gaps && !may_skip {
                return None;
            }
            cluster += 1;
        }
        if has_bitmap {
            let starts_file = |cluster: u32| starts_known_format(editor.storage(), editor.heap(), cluster);
            result.is_closed = cluster >= editor.heap().end()
                || claimed.contains(cluster)
                || editor.is_free(cluster)
                || starts_file(cluster);
            return Some(result).filter(|result| !result.runs.iter().any(|run| starts_file(run.start)));
        }
        Some(result)
    }
}

fn can_continue(chain: &LostChain, missing: u32) -> bool {
    (chain.count == missing || chain.count < missing && chain.end != End::Proper) && !matches!(chain.end, End::Taken(_))
}
