//! What a disk holds, beside or instead of a volume.

mod search;
mod signature;
mod trailer;
