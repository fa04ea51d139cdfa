//! Gives what belongs to nothing a place in the tree.

pub(crate) mod folder;
pub(crate) mod lost_chains;
pub(crate) mod lost_directories;
