//! The state that the rules of rejoining share, and the questions that several of them ask.
//!
//! `index` is always the index of a file among the claims.

use foldhash::{HashMap, HashSet};

use super::allocation_order::AllocationOrder;
use super::{Damage, Rejoined, Rest};
use crate::model::clusters::chain::Link;
use crate::model::clusters::ending::{Ending, Endings, TOLERANCE, looks_unwritten, starts_known_format};
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run, extend_runs, last_of, push_run, single};
use crate::model::dialect::repair::Editor;
use crate::model::entry::node::EntryMetadata;
use crate::model::storage::BLOCK;
use crate::operations::repair::claim::Claim;
use crate::operations::repair::evidence::{MANY_FAULTS, is_garbled};
use crate::operations::repair::session::Session;

/// What a file keeps of its present chain when it is joined to a lost one.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Prefix {
    Nothing,
    Own,
    /// Its own clusters, and the free one that they lead to.
    OwnAndTarget,
}

/// Returns the chain that a file has when `rest` follows the prefix.
pub(super) fn chain_of(claim: &Claim, prefix: Prefix, rest: &[Run]) -> Vec<Run> {
    let mut chain = if prefix == Prefix::Nothing { Vec::new() } else { claim.own.clone() };
    if prefix == Prefix::OwnAndTarget
        && let Some(target) = claim.target()
    {
        push_run(&mut chain, single(target));
    }
    extend_runs(&mut chain, rest.iter().cloned());
    chain
}

pub(super) struct Rejoiner<'s, 'a> {
    pub editor: &'s dyn Editor<'a>,
    pub is_dirty: bool,
    pub claims: &'s [Claim],
    pub lost: &'s LostChains,
    pub cleared_blocks: &'s [Run],
    pub endings: Endings<'s>,
    pub claimed: &'s mut ClusterSet,
    pub allocation: AllocationOrder<'s, 'a>,
    /// How many chains lead to a free or bad cluster in each block of the table.
    pub breaks_per_block: HashMap<Run, u32>,
    pub damaged_blocks: HashSet<Run>,
    /// The sizes of some intact files.
    pub usual_sizes: HashSet<u32>,
    /// The last cluster of each chain that is too short.
    pub broken_ends: HashSet<u32>,
    /// Whether some lost chain consists of one cluster.
    pub has_lost_single_cluster: bool,
    /// What the rules have found so far.
    pub rests: Vec<Rest>,
    pub leftovers: Vec<Run>,
    pub explains_everything: bool,
}

impl<'s, 'a> Rejoiner<'s, 'a> {
    pub fn new(session: &'s Session<'a>, damage: &'s Damage, claimed: &'s mut ClusterSet) -> Self {
        let Damage { claims, lost, cleared_blocks } = damage;
        let editor = session.volume.editor();
        let mut allocation = AllocationOrder::new(editor, lost);
        let mut breaks_per_block = HashMap::default();
        for target in claims.iter().filter_map(Claim::target) {
            allocation.reserved.insert(single(target));
            *breaks_per_block.entry(editor.table_block_of(target)).or_default() += 1;
        }
        let short_claims = claims.iter().filter(|claim| claim.missing() > 0);
        Self {
            editor,
            is_dirty: session.volume.is_dirty(),
            claims,
            lost,
            cleared_blocks,
            endings: session.endings(),
            claimed,
            allocation,
            breaks_per_block,
            damaged_blocks: damaged_blocks(editor, damage),
            usual_sizes: session.volume.samples().iter().map(|&(_, size)| size).collect(),
            broken_ends: short_claims.filter_map(|claim| last_of(&claim.own)).collect(),
            has_lost_single_cluster: lost.chains.iter().any(|chain| chain.count == 1),
            rests: vec![Rest::Unknown; claims.len()],
            leftovers: Vec::new(),
            explains_everything: false,
        }
    }

    /// Also claims the free clusters that broken chains lead to, so that no repair takes them for something else.
    pub fn finish(self) -> Rejoined {
        for target in self.claims.iter().filter_map(Claim::target) {
            self.claimed.insert(single(target));
        }
        Rejoined { rests: self.rests, leftovers: self.leftovers, explains_everything: self.explains_everything }
    }

    /// Whether a file still lacks clusters. A second entry for a file has lost nothing.
    pub fn is_open(&self, index: usize) -> bool {
        let claim = &self.claims[index];
        self.rests[index] == Rest::Unknown && claim.missing() > 0 && !claim.is_twin()
    }

    /// Returns the indices of the files that still lack clusters.
    pub fn open_files(&self) -> impl Iterator<Item = usize> {
        (0..self.claims.len()).filter(|&index| self.is_open(index))
    }

    /// Tries a rule on each file that has no answer yet.
    pub fn try_each_file(&mut self, rule: impl Fn(&mut Self, usize) -> Option<Rest>) {
        for index in 0..self.claims.len() {
            if self.rests[index] == Rest::Unknown
                && !self.claims[index].is_twin()
                && let Some(rest) = rule(self, index)
            {
                self.give(index, rest);
            }
        }
    }

    /// Records what a rule has found, unless the file must keep the chain that it has.
    pub fn give(&mut self, index: usize, rest: Rest) {
        if let Some(chain) = rest.whole_chain()
            && !self.may_replace_chain(index, chain)
        {
            return;
        }
        for run in rest.runs() {
            self.claimed.insert(run.clone());
        }
        self.rests[index] = rest;
    }

    /// Whether the file may get these clusters. If it reads whole as it is, something must show that reading to be
    /// wrong. That another file has the same clusters does not show which of the two is.
    fn may_replace_chain(&self, index: usize, runs: &[Run]) -> bool {
        let claim = &self.claims[index];
        if claim.is_undecidable {
            return false;
        }
        let Some(stated) = &claim.stated else { return true };
        if stated == runs {
            return true;
        }
        let is_chained_too = claim.metadata().is_contiguous && self.is_linked(runs) && runs[0].start == stated[0].start;
        if claim.is_refuted || is_chained_too {
            return true;
        }
        let has_evidence = claim.shares_start_only || self.ending(index, runs) == Ending::Confirms;
        has_evidence && self.ending(index, stated) != Ending::Confirms
    }

    /// Whether the table has exactly this chain.
    pub fn is_linked(&self, runs: &[Run]) -> bool {
        let clusters = || runs.iter().cloned().flatten();
        let links = clusters().skip(1).map(Link::Next).chain([Link::End]);
        clusters().zip(links).all(|(cluster, link)| self.editor.link_of(cluster) == link)
    }

    /// Whether no file has taken any part of the lost chain with this index.
    pub fn is_available(&self, chain: usize) -> bool {
        !self.lost.chains[chain].runs.iter().any(|run| self.claimed.intersects(run.clone()))
    }

    /// Whether the file's chain leads to a free or bad cluster that no file has taken.
    pub fn has_free_target(&self, claim: &Claim) -> bool {
        claim.target().is_some_and(|target| !self.claimed.contains(target))
    }

    pub fn ending(&self, index: usize, runs: &[Run]) -> Ending {
        self.claims[index].ending(&self.endings, runs)
    }

    /// Whether the file's data has reached these clusters. After a power cut, its data must be seen to end in them,
    /// wherever that can be seen.
    pub fn has_arrived(&self, index: usize, runs: &[Run]) -> bool {
        if !self.is_dirty || !has_slack(self.claims[index].metadata()) {
            return true;
        }
        if self.ending(index, runs) == Ending::Confirms {
            return true;
        }
        // Some drivers leave other bytes after the end, so that it cannot be seen. But a blank cluster has no data.
        self.endings.is_slack_unreliable() && last_of(runs).is_some_and(|last| !self.is_unwritten(last))
    }

    /// Whether the file's data would be seen to end in its true last cluster.
    pub fn has_visible_end(&self, index: usize) -> bool {
        has_slack(self.claims[index].metadata()) && self.endings.is_slack_reliable()
    }

    pub fn is_unwritten(&self, cluster: u32) -> bool {
        looks_unwritten(self.editor.storage(), self.editor.heap(), cluster)
    }

    /// Whether a cluster starts with the signature of a file format.
    pub fn starts_file(&self, cluster: u32) -> bool {
        starts_known_format(self.editor.storage(), self.editor.heap(), cluster)
    }

    /// Whether a block of the table says nothing at all. A few links may have been restored, or lie across its edge.
    pub fn is_blank(&self, block: &Run) -> bool {
        !self.editor.has_bitmap()
            && block.clone().filter(|&cluster| !self.editor.is_free(cluster)).count() <= block.len() / 4
    }

    /// Whether the file breaks off in a block of the table of which no link can be believed.
    pub fn is_in_damaged_block(&self, claim: &Claim) -> bool {
        let mut places = last_of(&claim.own).into_iter().chain(claim.target());
        places.any(|cluster| self.damaged_blocks.contains(&self.editor.table_block_of(cluster)))
    }
}

/// Returns the blocks of the table that were lost or garbled as a whole, such as those in which several chains break.
fn damaged_blocks(editor: &dyn Editor, damage: &Damage) -> HashSet<Run> {
    let mut breaks: HashMap<Run, usize> = HashMap::default();
    for claim in damage.claims.iter().filter(|claim| claim.missing() > 0 && !claim.metadata().is_contiguous) {
        if let Some(cluster) = last_of(&claim.own).or(claim.target()) {
            *breaks.entry(editor.table_block_of(cluster)).or_default() += 1;
        }
    }
    let mut damaged: HashSet<Run> = damage.cleared_blocks.iter().cloned().collect();
    for (block, count) in breaks {
        if count >= MANY_FAULTS || is_garbled(editor, &block) {
            damaged.insert(block);
        }
    }
    damaged
}

/// Whether a file leaves enough of its last sector unused for the end of its data to be recognised.
fn has_slack(metadata: &EntryMetadata) -> bool {
    let unused_bytes = metadata.size.wrapping_neg() % BLOCK as u64;
    unused_bytes >= u64::from(TOLERANCE) && metadata.valid >= metadata.size
}
