//! Repairs directories: their chains, their slots and their names.

pub(crate) mod chains;
pub(crate) mod copies;
pub(crate) mod fragments;
pub(crate) mod heads;
pub(crate) mod long_names;
pub(crate) mod lost_heads;
pub(crate) mod names;
pub(crate) mod new_heads;
pub(crate) mod slots;
