//! `fatck`.

mod findings;
mod interrupted;
mod lost_start;
pub mod power_cut;
mod properties;
mod undecided;
mod undo;
mod unreadable;
