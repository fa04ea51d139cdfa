//! Carries a resize out, with a journal from which any interrupted run can be finished.

mod entries;
pub(crate) mod journal;
pub(crate) mod surroundings;
