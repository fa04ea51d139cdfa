//! On-disk records: bytes to types and back.

pub(crate) mod boot;
pub(crate) mod item;
pub(crate) mod label;
pub(crate) mod set;
pub(crate) mod sum;
pub(crate) mod upcase;
