//! The real binaries, end to end, on volumes that the tests build themselves, with outside judges.

mod awkward;
mod devices;
mod docs;
mod dosfstools;
mod dump;
mod failures;
mod finding_volumes;
mod format;
mod harness;
mod json;
mod label;
mod lost_start;
mod partitions;
mod populate;
mod power_cut;
mod repair;
mod repair_properties;
mod undo;
mod unreadable;
mod variants;
