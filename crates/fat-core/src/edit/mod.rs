//! Changes the files of a sound volume of either kind.

pub(crate) mod allocator;
pub(crate) mod commands;
mod commit;
mod folder;
mod items;
pub(crate) mod merge;
mod seating;
pub(crate) mod sound;
