//! What a dialect provides, so that its volumes can be repaired by the one policy in `operations::repair`.

use std::ops::Range;

use crate::error::Result;
use crate::model::clusters::chain::{End, Link, Usage};
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run};
use crate::model::clusters::space::{FreeSpace, Space};
use crate::model::dialect::codec::Codec;
use crate::model::dialect::writer::Writer;
use crate::model::entry::directory::change_entry;
use crate::model::entry::node::EntryMetadata;
use crate::model::findings::finding::Finding;
use crate::model::findings::log::FindingLog;
use crate::model::layout::{Origin, System};
use crate::model::plan::draft::{Draft, Phase};
use crate::model::plan::steps::Plan;

/// The position of a directory in a survey.
pub(crate) type DirectoryId = usize;
pub(crate) const ROOT_DIRECTORY: DirectoryId = 0;

/// An entry and where it is.
#[derive(Clone)]
pub(crate) struct StoredEntry {
    /// The offsets of the slots that hold its metadata.
    pub slots: Vec<u64>,
    pub metadata: EntryMetadata,
}

/// Reads and changes the allocation and the entries of a volume that may be damaged. Changes go into a draft.
pub(crate) trait Editor<'a>: FreeSpace {
    fn codec(&self) -> &dyn Codec;
    fn draft(&self) -> &Draft<'a>;
    fn draft_and_codec(&mut self) -> (&mut Draft<'a>, &dyn Codec);
    /// The bytes of the root directory, where that has no clusters.
    fn fixed_root(&self) -> Option<Range<u64>>;

    /// Whether allocation is recorded apart from the links, as in a bitmap. Links can then be stale or missing
    /// while the clusters are still known to be in use.
    fn has_bitmap(&self) -> bool {
        false
    }

    fn link_of(&self, cluster: u32) -> Link;

    /// The clusters whose links share a sector of the table with this cluster's, and are lost together with it.
    fn table_block_of(&self, cluster: u32) -> Run;

    /// Follows clusters from `start`, claims them and appends them to `runs`. It stops with [`End::Taken`] at a
    /// cluster that is claimed, that comes after `limit` others, or that starts a run which `admit` refuses.
    fn trace(
        &self,
        start: Start,
        limit: u32,
        claimed: &mut ClusterSet,
        runs: &mut Vec<Run>,
        admit: &dyn Fn(u32) -> bool,
    ) -> End;

    /// Like `trace`, for all the allocated clusters that follow beyond a file's size.
    fn trace_surplus(&self, start: Start, claimed: &mut ClusterSet, runs: &mut Vec<Run>) -> End {
        self.trace(start, u32::MAX, claimed, runs, &|_| true)
    }

    /// The allocated clusters that are not in `claimed`, which is unchanged when this returns.
    fn unclaimed_chains(&self, claimed: &mut ClusterSet) -> LostChains;

    /// Links the runs to each other, and the last cluster to `end`. Links that are right already are not written.
    fn link_runs(&mut self, phase: Phase, runs: &[Run], end: Link);

    /// Marks clusters as used, where a link does not say that.
    fn mark_used(&mut self, _phase: Phase, _runs: &[Run]) {}

    /// Frees clusters in [`Phase::Last`].
    fn free(&mut self, runs: &[Run]);

    /// Turns the pending changes into steps of the plan. Returns whether there were any.
    fn commit(&mut self) -> bool;

    /// Stores the place, the sizes and the attributes of `metadata` in an entry.
    fn update_entry(&mut self, phase: Phase, slots: &[u64], metadata: EntryMetadata) {
        let (draft, codec) = self.draft_and_codec();
        // The survey has read these slots, so they can be read again.
        let _ = change_entry(draft, codec, phase, slots, |entry| codec.update(entry, &|old| *old = metadata));
    }

    fn delete_entry(&mut self, phase: Phase, slots: &[u64]) {
        let (draft, codec) = self.draft_and_codec();
        let _ = change_entry(draft, codec, phase, slots, |entry| codec.mark_deleted(entry));
    }

    /// Copies the contents of one chain to another of the same length, and marks that one as used.
    fn copy_to_new_clusters(&mut self, from: &[Run], to: &[Run]) {
        let heap = self.heap();
        self.draft_and_codec().0.copy_clusters(heap, from, to);
        self.mark_used(Phase::Link, to);
    }
}

/// Where a trace starts, and how it goes on.
#[derive(Clone, Copy)]
pub(crate) struct Start {
    pub cluster: u32,
    /// Whether each cluster is followed by the next, whatever its link says.
    pub is_contiguous: bool,
}

impl From<&EntryMetadata> for Start {
    fn from(metadata: &EntryMetadata) -> Self {
        Self { cluster: metadata.first, is_contiguous: metadata.is_contiguous }
    }
}

/// A file whose clusters do not fit its size, or that has a watched cluster.
#[derive(Clone)]
pub(crate) struct SurveyedFile {
    pub directory: DirectoryId,
    pub name: String,
    pub entry: StoredEntry,
    /// The clusters that it was the first to claim.
    pub runs: Vec<Run>,
    pub end: End,
}

pub(crate) struct SurveyedDirectory<'s> {
    /// The root for the root itself and for lost directories.
    pub parent: DirectoryId,
    pub name: &'s str,
    pub runs: Vec<Run>,
    /// `None` for the root and for lost directories.
    pub entry: Option<StoredEntry>,
}

/// A directory, or a later part of one, that no entry leads to.
pub(crate) struct LostDirectory {
    pub id: DirectoryId,
    /// Whether its start is missing.
    pub is_fragment: bool,
    /// The first cluster of the parent that it names, where 0 is the root. Not every dialect records one.
    pub parent: Option<u32>,
    /// Whether a repair that was declined may need it.
    pub is_reserved: bool,
}

/// What a walk of the whole tree found, in terms that all dialects share.
pub(crate) trait Survey {
    /// The clusters of all files, directories and tables.
    fn claimed(&self) -> &ClusterSet;
    /// Clusters that a file reached when something else had them.
    fn contested(&self) -> &[u32];
    fn files(&self) -> Vec<SurveyedFile>;
    fn directory_count(&self) -> usize;
    /// Parents come before their children.
    fn directory(&self, id: DirectoryId) -> SurveyedDirectory<'_>;
    /// Whether a new entry can be added to a directory without overwriting or hiding anything.
    fn accepts_entries(&self, id: DirectoryId) -> bool;
    fn lost_directories(&self) -> Vec<LostDirectory>;
    /// The clusters of directories and tables, in ascending order.
    fn structures(&self) -> Vec<Run>;
    /// The last cluster of some consistent files, and the bytes that they use of it.
    fn samples(&self) -> &[(u32, u32)];
    /// Files, directories and labels.
    fn entry_count(&self) -> u64;
    fn has_unreadable_directory(&self) -> bool;
    /// The allocated clusters that belong to nothing.
    fn lost_chains(&mut self) -> LostChains;
    /// The path of `name` in a directory.
    fn path_in(&self, directory: DirectoryId, name: &str) -> String;
}

/// Ranks entries that have the same name, each with the offsets of its slots. The greatest rank keeps the name.
pub(crate) type NameRank<'r> = &'r dyn Fn(&dyn Editor, &EntryMetadata, &[u64]) -> (bool, bool, Option<i64>);

/// A volume under repair. Each pass that changes something commits it and surveys again before it returns.
pub(crate) trait Repairable<'a>: Survey {
    fn editor(&self) -> &dyn Editor<'a>;
    /// The parts that a shared pass changes.
    fn parts(&mut self) -> (&mut dyn Editor<'a>, &mut FindingLog<'a>, &mut Space);
    fn log(&self) -> &FindingLog<'a>;
    fn system(&self) -> System;
    fn origin(&self) -> Origin;
    fn usage(&self) -> Usage {
        self.editor().usage()
    }
    /// Whether a driver was interrupted. Entries may then be newer than the data that they point to.
    fn is_dirty(&self) -> bool;

    /// Walks the tree again. Consistent files with a `watched` cluster are recorded too.
    fn survey(&mut self, watched: Option<&ClusterSet>) -> Result<()>;

    /// Repairs the tables and the directories until everything that can be reached is reached, and surveys.
    /// The first round also has the passes that concern the boot sector and the medium.
    fn repair_structure(&mut self, is_first_round: bool) -> Result<()>;
    /// Makes the names legal and unique.
    fn repair_names(&mut self, rank: NameRank) -> Result<()>;
    /// The dialect's repairs that need free clusters, and so wait until all files have theirs.
    fn repair_after_files(&mut self) -> Result<()>;
    /// Runs once the volume is consistent, for what the user asked beyond that.
    fn carry_out_requests(&mut self) -> Result<()> {
        Ok(())
    }
    /// Writes what the volume records about itself, such as its flags. Nothing is planned after this.
    fn finish(&mut self);

    /// Takes the blocks of the table that were cleared of noise. Any of their clusters may have been in use.
    fn take_cleared_blocks(&mut self) -> Vec<Run> {
        Vec::new()
    }

    /// The first byte of the volume that no file can keep, because the medium ends there.
    fn end_of_data(&self) -> u64 {
        u64::MAX
    }

    /// Whether the tree proves that everything before the clusters is the volume's own.
    fn is_layout_confirmed(&self) -> bool;
    /// The clusters that are taken for the volume's own only because its boot sector or its root says so.
    fn assumed_structures(&self) -> Vec<Run>;
    /// Whether a cluster of the medium, as it is before any repair, holds one of the volume's directories or tables.
    fn holds_structure(&self, cluster: u32) -> bool;
    /// Whether a block starts a directory of this dialect.
    fn starts_directory(&self, _block: &[u8]) -> bool {
        false
    }

    /// Ends the check, with the writer for a volume that turned out to be consistent.
    fn into_parts(self: Box<Self>) -> (Vec<Finding>, Plan, Result<Box<dyn Writer>>);
}
