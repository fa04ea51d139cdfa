//! Files on the host: sources that fill a volume, and sinks that take files off one.
//!
//! ```
//! # let folder = tempfile::tempdir()?;
//! std::fs::write(folder.path().join("config.txt"), "arm_64bit=1")?;
//! let mut sources = fat_host::Sources::new("card.img".into(), Default::default(), fat_cli::Clock::new(true)?);
//! sources.paths.push(folder.path().into());
//! assert_eq!(sources.gather()?.tree.entry_count(), 1);
//! # Ok::<(), anyhow::Error>(())
//! ```

mod copy;
mod sink;
mod source;

pub use copy::copy_files;
pub use sink::archive::Archive;
pub use sink::folder::Folder;
pub use sink::names::HostNames;
pub use sink::{Details, FileBytes, Sink};
pub use source::{Contents, Sources};
