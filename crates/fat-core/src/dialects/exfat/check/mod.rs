//! Gathers the evidence about a volume. Nothing here writes, or decides a repair.

mod listing;
pub(crate) mod lost;
pub(crate) mod survey;
