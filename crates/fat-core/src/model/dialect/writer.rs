//! What a filesystem provides, so that a consistent volume can be changed without knowing its kind.

use std::ops::Range;

use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::dialect::codec::Codec;
use crate::model::entry::node::EntryMetadata;
use crate::model::layout::System;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::Storage;

/// The worst that a power cut can leave behind while a plan is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Risk {
    /// Clusters that are allocated and belong to no file. They waste space, but do no harm.
    LostClusters,
    /// Damage that needs a repair, such as two entries that lead to one chain.
    Inconsistency,
}

/// The allocation of a volume. Its answers include all the changes up to the last commit, and may include later ones.
pub(crate) trait Writer: Send {
    fn codec(&self) -> &dyn Codec;
    fn system(&self) -> System;
    fn heap(&self) -> Heap;
    /// The bytes of the root directory, where that has no clusters.
    fn fixed_root(&self) -> Option<Range<u64>>;
    fn root(&self) -> u32;
    fn extents(&self, storage: &dyn Storage, metadata: &EntryMetadata) -> Vec<Run>;
    fn free_runs(&self) -> Vec<Run>;
    fn is_bad(&self, storage: &dyn Storage, cluster: u32) -> bool;
    /// Marks clusters as used, in [`Phase::Link`], where a link does not say that.
    fn take(&mut self, runs: &[Run]);
    /// Links the runs to each other, and the last to `then` or to the end.
    fn link(&mut self, draft: &mut Draft, phase: Phase, runs: &[Run], then: Option<u32>);
    /// Records the size of a file whose runs were just linked, where its entry does not.
    fn set_size(&mut self, _runs: &[Run], _size: u64) {}
    /// Whether files and the root can be moved to other clusters.
    fn can_rearrange(&self) -> bool {
        true
    }
    /// Frees clusters in [`Phase::Last`].
    fn release(&mut self, runs: &[Run]);
    /// Points the boot sector to another root, by [`Phase::Entry`].
    fn set_root(&mut self, draft: &mut Draft, first: u32);
    /// Announces that changes follow. Depending on the risk, a dialect marks the volume as dirty until `end`.
    fn begin(&mut self, draft: &mut Draft, risk: Risk);
    /// Turns all pending changes into steps of the plan.
    fn commit(&mut self, draft: &mut Draft);
    /// Commits, brings the count of free clusters up to date, and takes back what `begin` announced.
    fn end(&mut self, draft: &mut Draft);
}
