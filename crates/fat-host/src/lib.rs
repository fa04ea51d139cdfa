//! Files on the host, for programs that were written against release 0.3.
//!
//! Everything here forwards to the crate `fatkit`, which new programs use. This crate gets no new items.
//!
//! ```
//! # let folder = tempfile::tempdir()?;
//! std::fs::write(folder.path().join("config.txt"), "arm_64bit=1")?;
//! let mut sources = fat_host::Sources::new("card.img".into(), Default::default(), fat_cli::Clock::new(true)?);
//! sources.paths.push(folder.path().into());
//! assert_eq!(sources.gather()?.tree.entry_count(), 1);
//! # Ok::<(), anyhow::Error>(())
//! ```

#[doc(hidden)]
mod compat;

#[doc(hidden)]
pub use compat::*;
