//! Containers: files that hold a disk in another form than its plain bytes.
//!
//! A container is one file in this folder, and one line in [`CONTAINERS`].

mod d88;
pub(crate) mod medium;
pub(crate) mod stream;

use std::io;

use self::medium::Medium;
use crate::disk::Disk;
use crate::error::{Error, Result};

/// One container format.
struct Container {
    /// What a file of this format is called in a message, such as `a D88 floppy image`.
    description: &'static str,
    /// Whether a file has this format. The contents decide, never the name.
    recognises: fn(&Disk) -> bool,
    /// Returns the disk inside the file. It may write only if the file was opened for writing.
    open: fn(Disk) -> io::Result<Box<dyn Medium>>,
}

const CONTAINERS: &[Container] = &[d88::D88];

impl Disk {
    fn container(&self) -> Option<&'static Container> {
        CONTAINERS.iter().find(|container| (container.recognises)(self))
    }

    pub(crate) fn container_description(&self) -> Option<&'static str> {
        self.container().map(|container| container.description)
    }

    /// The disk inside this file if the file is a container that can be opened, and else the file itself.
    pub fn open_container(self) -> Result<Self> {
        let Some(container) = self.container() else { return Ok(self) };
        let action = format!("read it as {}", container.description);
        let medium = (container.open)(self.clone()).map_err(Error::io(self.path(), &action))?;
        let size = medium.size().map_err(Error::io(self.path(), &action))?;
        Ok(Self::new(medium, self.path(), size, None, self.mounts().into()).writable_if(self.is_writable()))
    }
}
