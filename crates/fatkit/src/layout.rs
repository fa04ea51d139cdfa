//! Builds whole disks.

use std::path::{Path, PathBuf};

use crate::disk::Disk;
use crate::error::Result;
use crate::internal::format::{Settings, Size};
use crate::internal::layout::{self, Description};
use crate::internal::{Clock, guards};
use crate::observer::{Observer, SharedObserver};

/// A whole disk with its partitions and their contents, as a TOML file describes it. docs/layouts.md has the format.
///
/// The same layout and the same files always give the same bytes.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let (file, image) = (folder.path().join("disk.toml"), folder.path().join("disk.img"));
/// std::fs::write(&file, "table = 'gpt'\n[[partition]]\nlabel = 'BOOT'\nsize = '4M'\n")?;
/// let disk = fatkit::Layout::read(&file)?.create(&image)?;
/// assert_eq!(disk.into_partition(1)?.label()?.as_deref(), Some("BOOT"));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing is made before create is called"]
pub struct Layout {
    path: PathBuf,
    description: Description,
    size: Option<u64>,
    may_overwrite: bool,
    observer: SharedObserver,
}

impl Layout {
    /// Reads a layout file. The paths in it are relative to its folder.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be read, and with the code `syntax` for a mistake in it. The message names the line.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let description = Description::read(path)?;
        Ok(Self {
            path: path.into(),
            description,
            size: None,
            may_overwrite: false,
            observer: SharedObserver::default(),
        })
    }

    /// The size of the disk in bytes. By default it is that of a device, or else what the layout says or needs.
    pub fn size(self, bytes: u64) -> Self {
        Self { size: Some(bytes), ..self }
    }

    /// Allows destroying what the target holds: an existing file, or a device.
    pub fn overwrite(self, may_overwrite: bool) -> Self {
        Self { may_overwrite, ..self }
    }

    /// Has `observer` follow the work.
    pub fn observer(self, observer: impl Observer + 'static) -> Self {
        Self { observer: SharedObserver::new(observer), ..self }
    }

    /// Builds the disk in an image file, and opens it for writing. The file appears only once it is complete.
    /// With [`Layout::overwrite`], `path` may also be an existing file or a block device.
    ///
    /// # Errors
    ///
    /// Fails as [`Format::create`](crate::Format::create) does, with the code `same-storage` if the target is one of
    /// the sources, and if the partitions overlap. Nothing is written in these cases.
    pub fn create(&self, path: impl AsRef<Path>) -> Result<Disk> {
        let path = path.as_ref();
        let mut settings = Settings::new(path.into(), Clock::invariant()?);
        settings.size = self.size.map_or(Size::Whole, Size::Exactly);
        settings.safety.force = self.may_overwrite;
        settings.safety.must_be_new = !self.may_overwrite;
        if !self.may_overwrite {
            guards::check_file_is_new(path)?;
        }
        guards::check_source_is_apart(&self.path, path)?;
        layout::build(&self.description, &settings, &self.observer)?;
        Disk::open_writable(path)
    }
}
