//! Repairs the allocation table as a whole.

pub(crate) mod merge_copies;
pub(crate) mod noise;
pub(crate) mod overrule_by_tree;
