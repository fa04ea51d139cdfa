//! exFAT, in the same rooms as `fat`. Section numbers in comments are those of Microsoft's exFAT specification.

pub(crate) mod change;
pub(crate) mod check;
pub(crate) mod format;
pub(crate) mod locate;
pub(crate) mod read;
pub(crate) mod record;
pub(crate) mod repair;
pub(crate) mod volume;
