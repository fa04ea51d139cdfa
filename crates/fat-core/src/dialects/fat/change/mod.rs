//! The one way to change a volume: link, add and remove, into a plan.

pub(crate) mod codec;
pub(crate) mod editor;
pub(crate) mod links;
pub(crate) mod relabel;
pub(crate) mod writer;
