//! Moves clusters and entries of a sound volume, so that it is sound again after every few writes.

pub(crate) mod defrag;
pub(crate) mod inventory;
mod mover;
pub(crate) mod sort;
mod sort_in_place;
