//! Makes new images.

use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};

use fat_core::System;

use crate::error::{Error, ErrorKind, Result};
use crate::internal::format::{self, Destination, Settings, Size};
use crate::internal::{Clock, Code, Context, guards};
use crate::observer::{Observer, SharedObserver};
use crate::stream::SharedStream;
use crate::volume::Volume;

/// The settings for a new volume. What is not set is chosen to suit the size and the contents.
///
/// If `SOURCE_DATE_EPOCH` is set, the same settings and files always give the same bytes.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let (path, boot) = (folder.path().join("boot.img"), folder.path().join("boot"));
/// # std::fs::create_dir(&boot)?;
/// # std::fs::write(boot.join("config.txt"), "arm_64bit=1")?;
/// let volume = fatkit::Format::new().label("BOOT").source(&boot).create(&path)?;
/// assert!(volume.metadata("/config.txt")?.is_file());
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "nothing is made before create or create_in is called"]
pub struct Format {
    filesystem: Option<System>,
    size: Option<u64>,
    label: String,
    sources: Vec<PathBuf>,
    may_overwrite: bool,
    observer: SharedObserver,
}

impl Format {
    /// An empty volume without a label.
    pub fn new() -> Self {
        Self::default()
    }

    /// The filesystem. By default it is FAT12, FAT16 or FAT32, as the size suggests.
    pub fn filesystem(self, filesystem: System) -> Self {
        Self { filesystem: Some(filesystem), ..self }
    }

    /// The size in bytes. By default an image file is the smallest that holds the contents, and all of a device
    /// or a stream is used.
    pub fn size(self, bytes: u64) -> Self {
        Self { size: Some(bytes), ..self }
    }

    /// The label, of up to 11 characters.
    pub fn label(self, label: &str) -> Self {
        Self { label: label.into(), ..self }
    }

    /// Fills the volume with what is in a directory, or in a tar or ZIP archive. Later sources replace earlier files.
    pub fn source(mut self, path: impl AsRef<Path>) -> Self {
        self.sources.push(path.as_ref().into());
        self
    }

    /// Allows destroying what the target holds: an existing file, a device, or a filesystem in a stream.
    pub fn overwrite(self, may_overwrite: bool) -> Self {
        Self { may_overwrite, ..self }
    }

    /// Has `observer` follow the work, and all later work on the new volume.
    pub fn observer(self, observer: impl Observer + 'static) -> Self {
        Self { observer: SharedObserver::new(observer), ..self }
    }

    fn settings(&self, target: &Path, default_size: Size) -> Result<Settings> {
        if let Some(system) = self.filesystem
            && !matches!(system, System::Fat12 | System::Fat16 | System::Fat32 | System::ExFat)
        {
            return Err(Error::new(ErrorKind::Refused, Code::Refused, format!("{system} cannot be formatted")));
        }
        let mut settings = Settings::new(target.into(), Clock::from_environment()?);
        settings.filesystem = self.filesystem;
        settings.size = self.size.map_or(default_size, Size::Exactly);
        settings.label = Some(self.label.clone());
        settings.sources = self.sources.clone();
        settings.takes_plain_files = false;
        settings.safety.force = self.may_overwrite;
        Ok(settings)
    }

    /// Makes the volume in an image file, and opens it for writing. The file appears only once it is complete.
    /// With [`Format::overwrite`], `path` may also be an existing file or a block device.
    ///
    /// # Errors
    ///
    /// Fails with the code `already-exists` if something has that name and may not be overwritten, with `in-use` if it
    /// is mounted or locked, with `no-space` if the contents do not fit, and with `unsupported-files` if the filesystem
    /// cannot hold some of them. Nothing is written in these cases.
    pub fn create(&self, path: impl AsRef<Path>) -> Result<Volume> {
        let path = path.as_ref();
        let is_device = path.metadata().is_ok_and(|metadata| !metadata.is_file());
        let mut settings = self.settings(path, if is_device { Size::Whole } else { Size::Auto })?;
        if !self.may_overwrite {
            guards::check_file_is_new(path)?;
            // Another program can take the name before the target is opened.
            settings.safety.must_be_new = true;
        }
        format::format(&mut settings, &self.observer)?;
        let mut volume = Volume::open_writable(path)?;
        volume.observer = self.observer.clone();
        Ok(volume)
    }

    /// Makes the volume at the start of a stream, and opens it for writing. [`Volume::into_inner`] gives the stream back.
    ///
    /// A stream that is too short is extended. All bytes of the volume are written, the free ones as zeros.
    /// [`Disk::from_stream`](crate::Disk::from_stream) says what a stream must do for changes to survive a power cut.
    ///
    /// ```
    /// let volume = fatkit::Format::new().size(1 << 20).create_in(std::io::Cursor::new(Vec::new()))?;
    /// let image: Vec<u8> = volume.into_inner().into_inner();
    /// assert_eq!(image.len(), 1 << 20);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails as [`Format::create`] does for the contents, and with the code `consent-needed` if the stream holds a
    /// filesystem, a partition table or other known data that may not be overwritten.
    pub fn create_in<S: Read + Write + Seek + Send + 'static>(&self, stream: S) -> Result<Volume<S>> {
        let stream = SharedStream::new(stream);
        let mut destination = Destination::in_place(stream.disk()?);
        destination.may_grow = true;
        let default_size = if destination.size() == 0 { Size::Auto } else { Size::Whole };
        // No file of the host is the target, so none is left out of the sources.
        let mut settings = self.settings(Path::new(""), default_size)?;
        settings.resolve(&destination, &self.observer)?;
        let extend = |size| {
            stream.extend_to(size).context("cannot extend the stream")?;
            stream.disk()
        };
        format::format_in(&settings, &destination, &extend, &self.observer)?;
        Volume::new(stream.disk()?, stream, self.observer.clone())
    }
}
