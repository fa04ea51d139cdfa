//! Work on a card as a whole: listing, writing an image, and testing its size.

pub(crate) mod flash;
pub(crate) mod list;
pub(crate) mod probe;
