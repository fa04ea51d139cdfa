//! Continues a broken chain the way drivers allocate: upwards, past whatever belongs to others.
//!
//! Where links say what is allocated, the clusters of a lost range of the table are the free ones. Where a bitmap
//! says it, they are the allocated ones that nothing claims.

use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::ending::starts_known_format;
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, Run, extend_runs, last_of, push_run, single};
use crate::model::dialect::repair::Editor;

/// The steps of all walks together are limited. A volume gets this many, and some more for each of its clusters.
const BASE_STEPS: u64 = 1 << 22;
const STEPS_PER_CLUSTER: u64 = 16;
const MAX_STEPS_FOR_CLUSTERS: u64 = 1 << 27;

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

/// Whether a walk may skip the clusters of others.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Gaps {
    Allowed,
    Forbidden,
}

/// The cluster at which a walk starts.
#[derive(Clone, Copy)]
pub(super) enum WalkStart {
    /// The file's chain leads to it.
    LinkedTo(u32),
    /// It only lies right after the file's last cluster.
    Following(u32),
}

pub(super) struct AllocationOrder<'s, 'a> {
    editor: &'s dyn Editor<'a>,
    lost: &'s LostChains,
    /// Free clusters that a broken chain leads to, and that no other file may take.
    pub reserved: ClusterSet,
    steps_left: u64,
}

impl<'s, 'a> AllocationOrder<'s, 'a> {
    pub fn new(editor: &'s dyn Editor<'a>, lost: &'s LostChains) -> Self {
        let heap = editor.heap();
        let steps_left = BASE_STEPS + (STEPS_PER_CLUSTER * u64::from(heap.clusters)).min(MAX_STEPS_FOR_CLUSTERS);
        Self { editor, lost, reserved: ClusterSet::new(heap.end()), steps_left }
    }

    /// Collects `missing` clusters from `start` on. The result is short if the volume ends first.
    pub fn walk(
        &mut self,
        claimed: &ClusterSet,
        start: WalkStart,
        mut missing: u32,
        gaps: Gaps,
    ) -> Option<Continuation> {
        let editor = self.editor;
        let has_bitmap = editor.has_bitmap();
        let mut result = Continuation::default();
        let (WalkStart::LinkedTo(mut cluster) | WalkStart::Following(mut cluster)) = start;
        let mut linked_to = match start {
            WalkStart::LinkedTo(target) => Some(target),
            WalkStart::Following(_) => None,
        };
        while missing > 0 && cluster < editor.heap().end() {
            self.steps_left = self.steps_left.checked_sub(1)?;
            let is_linked_to = linked_to == Some(cluster);
            if claimed.contains(cluster) || (!is_linked_to && self.needs_link(cluster)) {
                result.has_gaps = true;
            } else if editor.link_of(cluster) == Link::Bad && !is_linked_to {
                // Drivers pass over a bad cluster, so it makes no gap.
            } else if has_bitmap || matches!(editor.link_of(cluster), Link::Free | Link::Bad) {
                push_run(&mut result.runs, single(cluster));
                missing -= 1;
            } else if let Some(chain) = self.lost.starting_at(cluster).filter(|chain| can_continue(chain, missing)) {
                self.steps_left = self.steps_left.checked_sub(chain.runs.len() as u64)?;
                extend_runs(&mut result.runs, chain.runs.iter().cloned());
                missing -= chain.count;
                result.is_closed = chain.end == End::Proper;
                // The walk only goes upwards, so that no cluster is taken twice.
                let highest = chain.runs.iter().map(|run| run.end - 1).max()?;
                if missing > 0 && last_of(&chain.runs) != Some(highest) {
                    return None;
                }
                linked_to = match chain.end {
                    End::Free(next) if next > highest => Some(next),
                    _ => None,
                };
                cluster = linked_to.map_or(highest, |next| next - 1);
            } else {
                result.has_gaps = true;
                result.passes_lost = true;
            }
            if result.has_gaps && gaps == Gaps::Forbidden {
                return None;
            }
            cluster += 1;
        }
        if has_bitmap { self.close_by_bitmap(result, claimed, cluster) } else { Some(result) }
    }

    /// Whether only a file whose chain leads to this cluster may take it.
    fn needs_link(&self, cluster: u32) -> bool {
        self.reserved.contains(cluster) || (self.editor.has_bitmap() && self.editor.is_free(cluster))
    }

    /// A bitmap has no end marks, so the cluster `next` after the walk must show that the file ends there.
    /// A walk is refused if one of its runs starts as another file does.
    fn close_by_bitmap(&self, mut walk: Continuation, claimed: &ClusterSet, next: u32) -> Option<Continuation> {
        let editor = self.editor;
        let starts_file = |cluster: u32| starts_known_format(editor.storage(), editor.heap(), cluster);
        walk.is_closed =
            next >= editor.heap().end() || claimed.contains(next) || editor.is_free(next) || starts_file(next);
        if walk.runs.iter().any(|run| starts_file(run.start)) { None } else { Some(walk) }
    }
}

/// Whether a lost chain can be the next part of a file that lacks this many clusters.
fn can_continue(chain: &LostChain, missing: u32) -> bool {
    match chain.end {
        End::Taken(_) => false,
        End::Proper => chain.count == missing,
        End::Free(_) | End::Bad(_) | End::Invalid(_) => chain.count <= missing,
    }
}
