//! Finds the chain that has a cluster.

use std::collections::BTreeMap;

use crate::model::clusters::set::Run;

/// Where a cluster is among some chains.
#[derive(Clone, Copy)]
pub(super) struct Owner {
    /// The index of the chain.
    pub index: usize,
    /// How many clusters come before it in that chain.
    pub position: u32,
}

struct OwnedRun {
    end: u32,
    /// The owner of the run's first cluster.
    owner: Owner,
}

pub(super) struct Owners {
    by_start: BTreeMap<u32, OwnedRun>,
}

impl Owners {
    pub fn new<'a>(chains: impl Iterator<Item = impl Iterator<Item = &'a Run>>) -> Self {
        let mut by_start = BTreeMap::new();
        for (index, runs) in chains.enumerate() {
            let mut position = 0;
            for run in runs {
                by_start.insert(run.start, OwnedRun { end: run.end, owner: Owner { index, position } });
                position += run.end - run.start;
            }
        }
        Self { by_start }
    }

    pub fn of(&self, cluster: u32) -> Option<Owner> {
        let (&start, run) = self.by_start.range(..=cluster).next_back()?;
        if cluster >= run.end {
            return None;
        }
        Some(Owner { index: run.owner.index, position: run.owner.position + (cluster - start) })
    }
}
