//! Finding volumes, and getting files off them.

mod awkward;
mod dump;
mod finding_volumes;
mod partitions;
mod recover;
mod variants;
