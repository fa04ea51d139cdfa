//! What a check finds: the table of kinds, one finding, and the log of decisions.

pub(crate) mod finding;
pub(crate) mod found_names;
pub(crate) mod kind;
pub(crate) mod log;
pub(crate) mod options;
