//! What a disk holds, beside or instead of a volume.

pub(crate) mod newer;
mod search;
mod signature;
mod trailer;
