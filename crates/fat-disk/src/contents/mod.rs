//! What a disk holds, beside or instead of a volume.

pub(crate) mod newer;
mod search;
pub(crate) mod signature;
mod trailer;

mod summary;
mod unused;
