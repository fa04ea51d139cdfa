//! Repairs the chains of files.

pub(crate) mod allocation_order;
pub(crate) mod chains;
pub(crate) mod cross_links;
pub(crate) mod delete_undelete;
pub(crate) mod rejoin;
