//! Continues a broken chain the way drivers allocate: upwards, past whatever belongs to others.

use crate::dialects::fat::check::lost::LostChains;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::volume::table::{End, Table};
use crate::model::clusters::set::{ClusterSet, Run, extend_runs, last_of, push_run, single};

/// Clusters that would complete a file.
#[derive(Clone, Default)]
pub(crate) struct Continuation {
    pub runs: Vec<Run>,
    /// Whether it ends with a lost chain's end mark, at exactly the right length.
    pub is_closed: bool,
    /// Whether it passes over clusters of others.
    pub has_gaps: bool,
    /// Whether it passes over lost clusters, which might have been its own.
    pub passes_lost: bool,
}

pub(crate) struct AllocationOrder<'a> {
    pub table: &'a Table,
    pub geometry: &'a Geometry,
    pub lost: &'a LostChains,
    /// Free clusters that a broken chain leads to, and that are therefore spoken for.
    pub reserved: ClusterSet,
    /// Steps left for all files together.
    pub budget: u64,
}

impl AllocationOrder<'_> {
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
        let (mut result, mut cluster, mut pointed_to) =
            (Continuation::default(), start, is_pointed_to.then_some(start));
        while missing > 0 && cluster < self.geometry.end() {
            self.budget = self.budget.checked_sub(1)?;
            let (is_ours, link) = (pointed_to == Some(cluster), self.table.get(cluster));
            let is_others = claimed.contains(cluster) || !is_ours && self.reserved.contains(cluster);
            let chain = self
                .lost
                .starting_at(cluster)
                .filter(|it| it.count == missing || it.count < missing && it.end != End::Proper);
            match (link, chain) {
                _ if is_others => result.has_gaps = true,
                (Link::Bad, _) if !is_ours => {}
                (Link::Free | Link::Bad, _) => {
                    push_run(&mut result.runs, single(cluster));
                    missing -= 1;
                }
                (_, Some(chain)) if !matches!(chain.end, End::Taken(_)) => {
                    self.budget = self.budget.checked_sub(chain.runs.len() as u64)?;
                    extend_runs(&mut result.runs, chain.runs.iter().cloned());
                    (missing, result.is_closed) = (missing - chain.count, chain.end == End::Proper);
                    // Only ever upwards, so that no cluster is taken twice.
                    let highest = chain
                        .runs
                        .iter()
                        .map(|run| run.end - 1)
                        .max()
                        .filter(|it| last_of(&chain.runs) == Some(*it) || missing == 0)?;
                    pointed_to =
                        if let End::Free(next) = chain.end { Some(next).filter(|next| *next > highest) } else { None };
                    cluster = pointed_to.map_or(highest, |next| next - 1);
                }
                _ => (result.has_gaps, result.passes_lost) = (true, true),
            }
            if result.has_gaps && !may_skip {
                return None;
            }
            cluster += 1;
        }
        Some(result)
    }
}
