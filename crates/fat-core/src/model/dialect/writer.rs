//! What a filesystem provides, so that a sound volume can be changed without knowing its kind.

use std::ops::Range;

use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::Slot;
use crate::model::entry::time::Moment;
use crate::model::entry::tree::Limits;
use crate::model::layout::System;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::Storage;

/// The slots of a directory that belong together.
pub(crate) struct Parsed {
    pub span: Range<usize>,
    /// `None` for what is no file or directory: dot entries, labels, the entries of tables.
    pub member: Option<Member>,
    /// Clusters that belong to the entry beside its contents.
    pub extras: Vec<EntryMetadata>,
}

pub(crate) struct Member {
    pub name: String,
    pub alias: Option<String>,
    pub metadata: EntryMetadata,
}

/// An entry that is to be written.
pub(crate) struct NewEntry<'a> {
    pub name: &'a str,
    pub metadata: EntryMetadata,
    /// The slots that it had, whose other fields it keeps. Empty for a new entry.
    pub old: &'a [Slot],
    pub keeps_alias: bool,
}

/// How entries are spelt in slots.
pub(crate) trait Codec {
    fn limits(&self) -> &'static Limits;
    fn fold(&self, name: &str) -> String;
    /// What is in use before the end marker.
    fn parse(&self, slots: &[Slot], is_root: bool) -> Vec<Parsed>;
    /// The slots for each wish, in a directory that has `existing`.
    fn encode(&self, existing: &[Slot], wishes: &[NewEntry]) -> Vec<Vec<Slot>>;
    /// Changes the fields of an entry in which `change` makes a difference.
    fn update(&self, slots: &mut [Slot], change: &dyn Fn(&mut EntryMetadata));
    /// The slot as it is once it is deleted.
    fn retired(&self, slot: Slot) -> Slot;
    /// A slot that is free, holds nothing, and does not end the directory.
    fn vacant(&self) -> Slot;
    /// The vacant slots that must come before an entry of `count` slots that would start at index `at`.
    fn padding(&self, _at: usize, _count: usize, _cluster_size: u32) -> usize {
        0
    }
    /// The slots that an entry of `count` takes with any padding.
    fn room_for(&self, count: usize) -> usize {
        count
    }
    /// Adds an entry to the slots of a directory, and returns where it starts.
    fn append(&self, slots: &mut Vec<Slot>, entry: &[Slot], cluster_size: u32) -> usize {
        slots.resize(slots.len() + self.padding(slots.len(), entry.len(), cluster_size), self.vacant());
        slots.extend(entry);
        slots.len() - entry.len()
    }
    /// What a new directory opens with. `parent` is 0 for the root.
    fn dots(&self, own: u32, parent: u32, moment: Moment) -> Vec<Slot>;
}

/// The allocation of a volume. Questions are answered as of the last commit, or later.
pub(crate) trait Writer {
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
    /// Frees clusters in [`Phase::Last`].
    fn release(&mut self, runs: &[Run]);
    /// Points the boot sector to another root, by [`Phase::Entry`].
    fn set_root(&mut self, draft: &mut Draft, first: u32);
    /// Announces changes. `is_delicate` says that a cut could leave more than lost clusters.
    fn begin(&mut self, draft: &mut Draft, is_delicate: bool);
    /// Turns all pending changes into steps of the plan.
    fn commit(&mut self, draft: &mut Draft);
    /// Commits, brings the count of free clusters up to date, and takes back what `begin` announced.
    fn end(&mut self, draft: &mut Draft);
}
