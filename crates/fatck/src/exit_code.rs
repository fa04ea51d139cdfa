//! The exit codes of fsck(8).

use fat_core::Status;
use fatkit::internal::check::{Mode, Outcome, TableOutcome};

pub const CLEAN: u8 = 0;
pub const REPAIRED: u8 = 1;
pub const ERRORS_LEFT: u8 = 4;
pub const NOT_CHECKED: u8 = 8;

pub fn of_volume(outcome: &Outcome) -> u8 {
    of_counts(outcome.mode, outcome.count(Status::Left), outcome.count(Status::Planned))
}

pub fn of_table(outcome: &TableOutcome) -> u8 {
    of_counts(outcome.mode, outcome.count(Status::Left), outcome.count(Status::Planned))
}

/// For so many errors that are left, and so many whose repair is planned.
fn of_counts(mode: Mode, left: usize, planned: usize) -> u8 {
    match (left, planned) {
        (0, 0) => CLEAN,
        (0, _) if mode != Mode::Preview => REPAIRED,
        _ => ERRORS_LEFT,
    }
}
