//! Moves clusters and entries of a consistent volume, so that it is consistent again after every few writes.

pub(crate) mod defrag;
mod defrag_goals;
mod defrag_rounds;
pub(crate) mod inventory;
mod mover;
pub(crate) mod sort;
mod sort_in_place;
mod sort_key;
#[cfg(test)]
mod tests;
