//! Opens a target: the file or device, the container in it, and the volume in that.

mod partitions;
mod place;
mod search;
mod target;

pub use partitions::PartitionContents;
pub use place::{Offset, PartitionChoice, Place};
pub(crate) use search::warn_if_mounted;
pub use target::{OpenTarget, Target};
