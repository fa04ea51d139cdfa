//! The traits that a dialect implements.

pub(crate) mod reader;
pub(crate) mod writer;
