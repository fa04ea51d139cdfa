//! Repairs the allocation table as a whole.

mod disputed_page;
pub(crate) mod merge_copies;
pub(crate) mod noise;
pub(crate) mod overrule_by_tree;
