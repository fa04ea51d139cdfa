//! Carries a resize out, with a journal from which any interrupted run can be finished.

pub(crate) mod bounds;
mod entries;
mod gpt_room;
pub(crate) mod journal;
