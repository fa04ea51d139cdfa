//! The insides of videos: their indexes, the units of their frames, and a writer for new indexes.

pub(crate) mod anchor;
pub(crate) mod codec;
pub(crate) mod fragment;
pub(crate) mod movie;
pub(crate) mod writer;
