//! The middle floor: the bytes on disk of each filesystem. Dialects never import each other.

pub(crate) mod exfat;
pub(crate) mod fat;
