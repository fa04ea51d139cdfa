//! What the allocation table and the lost chains show about a chain. Several passes ask these questions.

use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{Run, length};
use crate::model::dialect::repair::Editor;

/// With more lost chains of one length than this, the length is no evidence.
pub(super) const MAX_CHAINS_OF_ONE_LENGTH: usize = 64;

/// This many faults in one block of the table are not separate accidents.
pub(super) const MANY_FAULTS: usize = 4;

/// Whether there is a bitmap, and it marks one of these clusters as free.
pub(super) fn has_free_cluster(editor: &dyn Editor, runs: &[Run]) -> bool {
    editor.has_bitmap() && runs.iter().cloned().flatten().any(|cluster| editor.is_free(cluster))
}

/// Whether a block of the table holds something other than links.
pub(super) fn is_garbled(editor: &dyn Editor, block: &Run) -> bool {
    let invalid_links = block.clone().filter(|&cluster| matches!(editor.link_of(cluster), Link::Invalid(_)));
    invalid_links.count() >= MANY_FAULTS
}

/// Whether the table leads from the end of one run to the start of the other.
pub(super) fn is_recorded_jump(editor: &dyn Editor, from: &Run, to: &Run) -> bool {
    editor.link_of(from.end - 1) == Link::Next(to.start)
}

/// Whether the table has every jump of this chain.
pub(super) fn has_only_recorded_jumps(editor: &dyn Editor, runs: &[Run]) -> bool {
    jumps(runs).all(|(from, to)| is_recorded_jump(editor, from, to))
}

/// Returns each run of a chain together with the run that follows it.
pub(super) fn jumps(runs: &[Run]) -> impl Iterator<Item = (&Run, &Run)> {
    runs.iter().zip(runs.iter().skip(1))
}

/// A lost chain that starts right after one of a file's runs, and has exactly the length that is missing there.
pub(super) struct AdjacentRest {
    /// How many of the file's clusters come before it.
    pub kept: u32,
    /// Its index among the lost chains.
    pub chain: usize,
}

/// Finds the adjacent rest of a file that has `runs`. `accept` is asked with the index of each lost chain that fits.
pub(super) fn adjacent_rest(
    runs: &[Run],
    needed: u32,
    lost: &LostChains,
    accept: impl Fn(usize) -> bool,
) -> Option<AdjacentRest> {
    // The later the run, the fewer of its clusters the file has to give up.
    let mut kept = length(runs);
    for run in runs.iter().rev() {
        for chain in lost.indices_at(run.end) {
            let completes_file = lost.chains[chain].end == End::Proper && kept + lost.chains[chain].count == needed;
            if completes_file && accept(chain) {
                return Some(AdjacentRest { kept, chain });
            }
        }
        kept -= run.end - run.start;
    }
    None
}
