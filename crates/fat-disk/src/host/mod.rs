//! The files and folders of the host that disks lie in.

pub(crate) mod folder;
pub(crate) mod footprint;
pub(crate) mod lock;
pub(crate) mod new_file;
