//! Repairs what a volume says about itself.

pub(crate) mod count_and_flags;
pub(crate) mod label;
pub(crate) mod sector;
pub(crate) mod truncation;
