//! What FAT can hold of a tree.

use crate::dialects::fat::record::alias::slots_for;
use crate::dialects::fat::record::slot::MAX_SLOTS;
use crate::model::entry::name::{MAX_UNITS, fold_case, objection};
use crate::model::entry::slot::SLOT;
use crate::model::entry::tree::{Limits, NodeId, Tree};

pub(crate) const LIMITS: Limits = Limits {
    system: "FAT",
    largest_file: u32::MAX as u64,
    slot_size: SLOT,
    objection,
    longest_name: MAX_UNITS,
    longest_path: usize::MAX,
    has_directories: true,
    has_empty_files: true,
    most_slots: MAX_SLOTS,
    slots_for,
    header_slots: 2,
    fold: fold_case,
};

impl Tree {
    /// The slots of a directory: its entries, and its dot entries unless it is the root.
    pub(crate) fn slots(&self, id: NodeId) -> usize {
        self.slots_under(id, &LIMITS)
    }

    /// Everything that FAT cannot hold, as a path and a reason each.
    pub fn problems(&self) -> Vec<(String, String)> {
        self.problems_under(&LIMITS)
    }

    /// Takes out the files and directories that FAT cannot hold, and returns them as [`Tree::problems`] does.
    /// A directory with too many names stays a problem: there is no telling which to drop.
    pub fn remove_unsupported(&mut self) -> Vec<(String, String)> {
        self.remove_misfits(&LIMITS)
    }
}
