//! Decide, then write: changes are drafted on an overlay, and become an ordered plan.

pub(crate) mod draft;
pub(crate) mod overlay;
pub(crate) mod read_cache;
pub(crate) mod steps;
