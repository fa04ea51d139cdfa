//! The table of the rules of rejoining. Each rule has a test in `tests.rs` that fails without it.

use super::allocation_order::Gaps;
use super::rejoiner::Rejoiner;

/// The rules in the order in which they run. The doubts come before the last rule, so that a file whose join is taken
/// back still gets a guess.
pub(super) const RULES: [Rule; 12] = [
    Rule::WrongContiguityFlag,
    Rule::SkippedPart,
    Rule::AdjacentChain,
    Rule::ContiguousToItsEnd,
    Rule::MatchingLength,
    Rule::MatchingLengthAgain,
    Rule::FreeRunWithData,
    Rule::PastOtherFilesToItsEnd,
    Rule::FormerlyContiguous,
    Rule::TwoMatchingLengths,
    Rule::WithdrawDoubtful,
    Rule::LostTableRange,
];

/// A rule, described by its evidence.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Rule {
    /// The entry has all its clusters when its flag for contiguity is read the other way.
    WrongContiguityFlag,
    /// A lost chain of the missing length leads back into the file, where a link has skipped it.
    SkippedPart,
    /// A lost chain of the missing length starts right after the break, or right after an earlier jump.
    AdjacentChain,
    /// The clusters that follow the break lead to an end mark, or to the end of data, exactly where the size says.
    ContiguousToItsEnd,
    /// One lost chain has the missing length and no other file wants it, or the end of its data singles it out.
    MatchingLength,
    /// A matching length has lost its competitors through the joins of the rule before.
    MatchingLengthAgain,
    /// The chain leads to a free cluster, and from there on exactly the missing clusters are free and hold data.
    FreeRunWithData,
    /// Going upwards past the clusters of other files leads to an end exactly where the size says.
    PastOtherFilesToItsEnd,
    /// After a power cut, lost clusters run from the file's start up to another file, which forced it to have a chain.
    FormerlyContiguous,
    /// One lost chain that breaks off and one that ends add up to the missing length, and no other pair does.
    TwoMatchingLengths,
    /// What stays unexplained on the volume shows that a join may be an accident, so that join is taken back.
    WithdrawDoubtful,
    /// The table has lost a range, and going upwards from each break uses up exactly the data in that range.
    LostTableRange,
}

impl Rule {
    /// Runs the rule over all files.
    pub fn apply(self, rejoiner: &mut Rejoiner) {
        match self {
            Self::WrongContiguityFlag => rejoiner.try_each_file(Rejoiner::with_other_contiguity_flag),
            Self::SkippedPart => rejoiner.insert_skipped_parts(),
            Self::AdjacentChain => rejoiner.try_each_file(Rejoiner::with_adjacent_chain),
            Self::ContiguousToItsEnd => {
                rejoiner.try_each_file(|rejoiner, index| rejoiner.with_walk_to_its_end(index, Gaps::Forbidden))
            }
            Self::MatchingLength | Self::MatchingLengthAgain => rejoiner.match_lengths(),
            Self::FreeRunWithData => rejoiner.try_each_file(Rejoiner::with_free_run),
            Self::PastOtherFilesToItsEnd => {
                rejoiner.try_each_file(|rejoiner, index| rejoiner.with_walk_to_its_end(index, Gaps::Allowed))
            }
            Self::FormerlyContiguous => rejoiner.try_each_file(Rejoiner::with_formerly_contiguous_part),
            Self::TwoMatchingLengths => rejoiner.match_pairs_of_lengths(),
            Self::WithdrawDoubtful => rejoiner.withdraw_doubtful(),
            Self::LostTableRange => rejoiner.fill_lost_table_ranges(),
        }
    }
}
