//! The lowest floor: what all dialects and operations share. It imports neither.

#[macro_use]
pub(crate) mod entry;

pub(crate) mod byte_ranges;
pub(crate) mod clusters;
pub(crate) mod dialect;
pub(crate) mod findings;
pub(crate) mod layout;
pub(crate) mod observer;
pub(crate) mod ordered_parallel;
pub(crate) mod plan;
pub(crate) mod resize_marker;
pub(crate) mod storage;
#[cfg(test)]
pub(crate) mod test_storage;
pub(crate) mod wording;
