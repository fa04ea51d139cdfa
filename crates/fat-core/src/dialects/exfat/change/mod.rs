//! The one way to change a volume: link, mark, add and remove, into a plan.

pub(crate) mod allocation;
pub(crate) mod codec;
pub(crate) mod editor;
pub(crate) mod relabel;
pub(crate) mod writer;
