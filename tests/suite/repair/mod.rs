//! `fatck`.

mod findings;
mod interrupted;
mod lost_start;
pub mod power_cut;
mod properties;
mod undo;
mod unreadable;
