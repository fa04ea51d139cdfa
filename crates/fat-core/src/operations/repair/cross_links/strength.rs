//! Orders the claims by their evidence, so that the strongest gets its clusters first.

use std::cmp::Reverse;

use foldhash::HashMap;

use crate::model::clusters::chain::End;
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::dialect::repair::Editor;
use crate::operations::repair::claim::Claim;
use crate::operations::repair::evidence::{MAX_CHAINS_OF_ONE_LENGTH, adjacent_rest, has_free_cluster};
use crate::operations::repair::session::Session;

/// The evidence for a chain that fits its file. The fields are compared in this order, and the greater one wins.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Strength {
    is_allocated: bool,
    is_confirmed_after_power_cut: bool,
    /// Whether the file has no other clusters that it could go to.
    has_no_other_place: bool,
    ending: Ending,
    /// After a power cut, the newer of two entries is the one that the driver meant.
    modified_before_power_cut: Option<i64>,
    stays_out_of_other_runs: bool,
}

/// `claimed` is unchanged when this returns.
pub(super) fn sort_by_strength(session: &Session, claims: &mut [Claim], lost: &LostChains, claimed: &mut ClusterSet) {
    let judge = Judge::new(session, lost);
    claims.sort_by_cached_key(|claim| {
        let contiguous_length = if claim.metadata().is_contiguous { claim.needed } else { 0 };
        (Reverse(judge.strength(claim, claimed)), contiguous_length, claim.file.directory, claim.file.entry.slots[0])
    });
}

struct Judge<'s, 'a> {
    editor: &'s dyn Editor<'a>,
    endings: Endings<'s>,
    is_dirty: bool,
    lost: &'s LostChains,
    /// The lost chains that have an end mark. It is empty after a power cut, when a length is no evidence.
    lost_by_length: HashMap<u32, Vec<&'s LostChain>>,
}

impl<'s, 'a> Judge<'s, 'a> {
    fn new(session: &'s Session<'a>, lost: &'s LostChains) -> Self {
        let is_dirty = session.volume.is_dirty();
        let mut lost_by_length: HashMap<u32, Vec<&LostChain>> = HashMap::default();
        if !is_dirty {
            for chain in lost.chains.iter().filter(|chain| chain.end == End::Proper) {
                lost_by_length.entry(chain.count).or_default().push(chain);
            }
        }
        Self { editor: session.volume.editor(), endings: session.endings(), is_dirty, lost, lost_by_length }
    }

    /// A claim whose chain does not fit has no strength.
    fn strength(&self, claim: &Claim, claimed: &mut ClusterSet) -> Option<Strength> {
        if !claim.fits {
            return None;
        }
        let stated = claim.stated.as_ref()?;
        let has_other_place = self.has_other_place(claim, stated, claimed);
        let ending = claim.ending(&self.endings, stated).max(Ending::Silent);
        let modified = if self.is_dirty { claim.metadata().modified } else { None };
        Some(Strength {
            is_allocated: !has_free_cluster(self.editor, stated),
            is_confirmed_after_power_cut: ending == Ending::Confirms && self.is_dirty,
            has_no_other_place: !has_other_place,
            ending,
            modified_before_power_cut: modified.map(|moment| moment.utc_centiseconds(0)),
            stays_out_of_other_runs: !claim.intrudes,
        })
    }

    fn has_other_place(&self, claim: &Claim, stated: &[Run], claimed: &mut ClusterSet) -> bool {
        let mut of_same_length =
            self.lost_by_length.get(&claim.needed).into_iter().flatten().take(MAX_CHAINS_OF_ONE_LENGTH);
        adjacent_rest(&claim.file.runs, claim.needed, self.lost, |_| true).is_some()
            || of_same_length.any(|chain| claim.ending(&self.endings, &chain.runs) == Ending::Confirms)
            || claim.with_other_layout(self.editor, claimed).is_some_and(|other| other != stated)
    }
}
