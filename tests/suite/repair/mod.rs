//! `fatck`.

mod findings;
mod interrupted;
mod lost_start;
pub mod power_cut;
mod properties;
mod stale_sectors;
mod undecided;
mod undo;
mod unreadable;
mod wrong_layouts;
