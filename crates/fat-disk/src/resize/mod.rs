//! Carries a resize out, with a journal from which any interrupted run can be finished.

pub(crate) mod bounds;
mod format;
pub(crate) mod journal;
mod recorder;
