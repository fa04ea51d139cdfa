//! Finds the rest of each file whose chain is broken.
//!
//! The [`rules`] run from the strongest evidence to the weakest. Each runs over all files before the next, so that a
//! weak rule never takes what a strong one would have given to another file.
//!
//! After a power cut, an entry can be newer than its data, and several files can have grown without any record of it.
//! A matching length then counts only for a linked chain after an early end mark, and never gives another first
//! cluster.

mod allocation_order;
mod contiguity_flag;
mod doubts;
mod lengths;
mod lost_table_range;
mod neighbours;
mod rejoiner;
mod rules;
#[cfg(test)]
mod tests;
mod two_lengths;
mod walks;

use self::rejoiner::Rejoiner;
use self::rules::{RULES, Rule};
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::operations::repair::claim::Claim;
use crate::operations::repair::session::Session;

/// What was found for a file.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) enum Rest {
    #[default]
    Unknown,
    /// Its whole chain, by evidence that leaves no reasonable doubt.
    Proven(Vec<Run>),
    /// Its whole chain, inferred from its size, its neighbours and contiguity where the table has lost a range.
    Reconstructed(Vec<Run>),
    /// The start of its chain, as far as that is proven. It is longer than the entry's own chain.
    Partial(Vec<Run>),
    /// Clusters that may follow its own.
    Guessed(Vec<Run>),
}

impl Rest {
    /// Returns the file's whole chain, if that was found.
    fn whole_chain(&self) -> Option<&[Run]> {
        match self {
            Self::Proven(runs) | Self::Reconstructed(runs) => Some(runs),
            Self::Unknown | Self::Partial(_) | Self::Guessed(_) => None,
        }
    }

    fn runs(&self) -> &[Run] {
        match self {
            Self::Unknown => &[],
            Self::Proven(runs) | Self::Reconstructed(runs) | Self::Partial(runs) | Self::Guessed(runs) => runs,
        }
    }
}

/// The damaged files of a volume, and what could complete them.
pub(super) struct Damage {
    pub claims: Vec<Claim>,
    pub lost: LostChains,
    /// The blocks of the table that were cleared of noise. Any of their clusters may have been in use.
    pub cleared_blocks: Vec<Run>,
}

pub(super) struct Rejoined {
    /// What was found for each claim.
    pub rests: Vec<Rest>,
    /// The clusters in lost ranges of the table that hold data, and that no file accounts for.
    pub leftovers: Vec<Run>,
    /// Whether the joins leave no lost chain over, and no file short.
    pub explains_everything: bool,
}

/// Every cluster that is given out is added to `claimed`.
pub(super) fn rejoin(session: &Session, damage: &Damage, claimed: &mut ClusterSet) -> Rejoined {
    rejoin_by(&RULES, session, damage, claimed)
}

fn rejoin_by(rules: &[Rule], session: &Session, damage: &Damage, claimed: &mut ClusterSet) -> Rejoined {
    let mut rejoiner = Rejoiner::new(session, damage, claimed);
    for rule in rules {
        rule.apply(&mut rejoiner);
    }
    rejoiner.finish()
}
