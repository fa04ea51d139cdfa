//! What is known about a file whose chain does not fit its size, or runs into another chain.

use crate::model::clusters::chain::End;
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::set::{ClusterSet, Run, last_of, length};
use crate::model::dialect::repair::{Editor, Start, SurveyedFile};
use crate::model::entry::node::EntryMetadata;
use crate::operations::repair::evidence::has_free_cluster;

/// A damaged file and the clusters that are proven to be its own.
pub(super) struct Claim {
    pub file: SurveyedFile,
    /// The number of clusters that its size takes.
    pub needed: u32,
    /// The clusters that it would have if no other file were there, provided that there are enough of them.
    pub stated: Option<Vec<Run>>,
    /// Whether the `stated` chain ends exactly where the size says.
    pub fits: bool,
    /// The clusters that it keeps. There are at most `needed` of them.
    pub own: Vec<Run>,
    /// The clusters of its chain that lie beyond its size.
    pub surplus: Vec<Run>,
    /// Why its chain stops.
    pub end: End,
    /// Whether it jumps into the middle of another file's run.
    pub intrudes: bool,
    /// Whether something shows that `stated` are not its clusters.
    pub is_refuted: bool,
    /// Whether a file of another length starts where it does. A lost chain then shows by its length whose it is.
    pub shares_start_only: bool,
    /// Whether a file of the same size starts where it does, so that nothing shows whose that chain is.
    pub is_undecidable: bool,
    /// Whether its chain was followed. Without that, nothing shows whether the file reads whole.
    pub is_traced: bool,
    /// Whether a bitmap marks some of `own` as free. The links may then be those of a deleted file.
    pub has_free_clusters: bool,
    pub rival: Rival,
}

/// Who has the cluster at which a file's chain is stopped.
#[derive(Clone, PartialEq)]
pub(super) enum Rival {
    Nobody,
    Itself,
    /// The path of a file or directory that is proven to own the cluster.
    Owner(String),
    /// The path of a file whose claim is no better than this file's.
    Equal(String),
    /// The path of another entry for the very same file, as an interrupted move leaves it.
    Twin(String),
}

impl Claim {
    pub fn metadata(&self) -> &EntryMetadata {
        &self.file.entry.metadata
    }

    /// The number of clusters that the file lacks.
    pub fn missing(&self) -> u32 {
        self.needed - length(&self.own)
    }

    /// Whether it is a second entry for another file.
    pub fn is_twin(&self) -> bool {
        matches!(self.rival, Rival::Twin(_))
    }

    /// Returns the free or bad cluster that the chain leads to, if the file lacks clusters.
    pub fn target(&self) -> Option<u32> {
        match self.end {
            End::Free(cluster) | End::Bad(cluster) if self.missing() > 0 => Some(cluster),
            _ => None,
        }
    }

    /// Returns what the end of the data in `runs` says about whether they are this file's.
    pub fn ending(&self, endings: &Endings, runs: &[Run]) -> Ending {
        let metadata = self.metadata();
        match last_of(runs) {
            Some(last) if metadata.valid >= metadata.size => endings.judge(last, metadata.size),
            _ => Ending::Silent,
        }
    }

    /// Returns the clusters that the file would have if only its flag for contiguity were wrong, provided that all of
    /// them are available. `claimed` is unchanged when this returns.
    pub fn with_other_layout(&self, editor: &dyn Editor, claimed: &mut ClusterSet) -> Option<Vec<Run>> {
        if !editor.has_bitmap() {
            return None;
        }
        let start = Start { cluster: self.metadata().first, is_contiguous: !self.metadata().is_contiguous };
        let mut runs = Vec::new();
        let end = editor.trace(start, self.needed, claimed, &mut runs, &|_| true);
        for run in &runs {
            claimed.remove(run.clone());
        }
        let is_exact = end == End::Proper && length(&runs) == self.needed;
        if is_exact && !has_free_cluster(editor, &runs) { Some(runs) } else { None }
    }
}
