//! Clusters as every filesystem has them: where they lie, sets and chains of them, and which to take.

pub(crate) mod chain;
pub(crate) mod ending;
pub(crate) mod heap;
pub(crate) mod lost;
pub(crate) mod set;
pub(crate) mod space;
pub(crate) mod surface;
