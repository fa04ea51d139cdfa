//! `fatedit`.

mod archives;
mod arranging;
mod commands;
mod model;
mod mtools;
mod power_cut;
mod resizing;

mod mtools_random;
