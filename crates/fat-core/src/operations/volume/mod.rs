//! One volume of either kind, for everything that is written once.

pub(crate) mod filesystem;
pub(crate) mod format;
pub(crate) mod identify;
