//! Finds a geometry when the boot sector is missing or lies, and weighs the evidence for it.

pub(crate) mod agreement;
pub(crate) mod choice;
pub(crate) mod infer;
pub(crate) mod proof;
mod ranking;

mod master_512;
mod variants;
