//! Finds a geometry when the boot sector is missing or wrong, and weighs the evidence for it.

pub(crate) mod agreement;
pub(crate) mod choice;
mod dispute;
mod fat_places;
pub(crate) mod infer;
mod master_512;
pub(crate) mod proof;
mod ranking;
mod replacement;
mod variants;
mod without_parameters;
