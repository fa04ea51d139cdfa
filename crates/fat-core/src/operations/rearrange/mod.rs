//! Moves clusters and entries of a consistent volume, so that it is consistent again after every few writes.

pub(crate) mod defrag;
pub(crate) mod inventory;
mod mover;
pub(crate) mod sort;
mod sort_in_place;
