//! New volumes: a request is solved into a layout, a tree is placed in it, and the result is written.

pub(crate) mod blueprint;
pub(crate) mod layout;

mod formatter;
