//! Finding volumes, and getting files off them.

mod awkward;
mod dump;
mod finding_volumes;
mod partitions;
mod recordings;
mod recover;
mod variants;
