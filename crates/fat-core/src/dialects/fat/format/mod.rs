//! New volumes: a request is solved into a layout, a tree is placed in it, and the result is written.

pub(crate) mod blueprint;
pub(crate) mod layout;
pub(crate) mod limits;
pub(crate) mod request;
pub(crate) mod sd_card;
pub(crate) mod sizing;
pub(crate) mod solver;

mod formatter;
