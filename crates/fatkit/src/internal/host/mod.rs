//! Files on the host: sources that fill a volume, and sinks that take files off one.

mod copy;
mod sink;
mod source;

pub use copy::copy_files;
#[cfg(feature = "archives")]
pub use sink::archive::Archive;
pub use sink::folder::{Existing, Folder};
pub use sink::names::HostNames;
pub use sink::{Details, FileBytes, Obstacle, Sink};
pub use source::{Contents, SourceFiles, Sources};

/// The most levels of directories that are listed, extracted or put into an image. Deeper paths would make the
/// output grow with the square of the volume, and no host could hold them.
pub const MAX_DEPTH: usize = 1000;
