//! Decide, then write: changes are drafted on an overlay, and become an ordered plan.

mod apply;
pub(crate) mod draft;
pub(crate) mod overlay;
pub(crate) mod read_cache;
pub(crate) mod steps;
#[cfg(test)]
mod tests;
