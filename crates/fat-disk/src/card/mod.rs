//! Work on a card as a whole: listing, writing an image, and testing its size.

pub(crate) mod backup;
pub(crate) mod flash;
pub(crate) mod list;
mod pages;
pub(crate) mod probe;
mod tags;
