//! New volumes: a request is solved into a layout, a tree is placed in it, and the result is written.

pub(crate) mod blueprint;
pub(crate) mod layout;
pub(crate) mod request;
pub(crate) mod sd_card;
mod sizing;
mod solver;
pub(crate) mod tree;
