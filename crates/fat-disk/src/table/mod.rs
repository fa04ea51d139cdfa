//! Partition tables.

pub(crate) mod gpt;
pub(crate) mod new_table;
pub(crate) mod partition;

pub(crate) mod guid;
pub(crate) mod writer;

pub(crate) mod xbox;
