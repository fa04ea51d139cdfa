//! Partition tables.

pub(crate) mod gpt;
pub(crate) mod new_table;
pub(crate) mod partition;
