//! Partition tables.

pub(crate) mod boot_record;
pub(crate) mod check;
pub(crate) mod gpt;
pub(crate) mod gpt_ownership;
pub(crate) mod new_table;
pub(crate) mod partition;

pub(crate) mod guid;
pub(crate) mod writer;

pub(crate) mod xbox;
