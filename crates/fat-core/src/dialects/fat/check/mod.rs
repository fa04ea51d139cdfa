//! Gathers the evidence about a volume. Nothing here writes, or decides a repair.

mod directory_clusters;
mod entry_scan;
pub(crate) mod lost;
pub(crate) mod name_screen;
mod quick_scan;
pub(crate) mod read_ahead;
pub(crate) mod scope;
mod shared_clusters;
pub(crate) mod survey;
pub(crate) mod walker;
