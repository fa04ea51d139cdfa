//! Makes new images.

use std::path::{Path, PathBuf};

use fat_cli::{Clock, Console};
use fat_core::{CodePage, ExFatRequest, FatType, FormatRequest, Label, Request, System};
use fat_disk::NewImage;
use fat_host::Sources;

use crate::error::{Error, ErrorKind, Result};
use crate::volume::Volume;

/// The settings for a new image. What is not set is chosen to suit the size and the contents.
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
#[must_use = "nothing is made before create is called"]
pub struct Format {
    filesystem: Option<System>,
    size: Option<u64>,
    label: String,
    sources: Vec<PathBuf>,
}

fn refused(problem: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Refused, problem)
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

    /// The size in bytes. By default it is the smallest that holds the contents.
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

    fn request(&self) -> Result<Request> {
        let mut request = FormatRequest::default();
        request.fat_type = match self.filesystem {
            None => None,
            Some(System::Fat12) => Some(FatType::Fat12),
            Some(System::Fat16) => Some(FatType::Fat16),
            Some(System::Fat32) => Some(FatType::Fat32),
            Some(System::ExFat) => {
                let mut request = ExFatRequest::default();
                request.label = self.label.clone();
                return Ok(Request::ExFat(request));
            }
            Some(other) => return Err(refused(format!("{other} cannot be formatted"))),
        };
        request.label = Label::new(&self.label, CodePage::default()).map_err(Error::core)?;
        Ok(Request::Fat(request))
    }

    /// Makes the image file, and opens its volume for writing. The file appears only once it is complete.
    /// If a file has that name already, it is kept, and the call fails.
    pub fn create(&self, path: impl AsRef<Path>) -> Result<Volume> {
        let (path, request, clock) = (path.as_ref(), self.request()?, Clock::new(false).map_err(refused)?);
        if path.symlink_metadata().is_ok() {
            return Err(refused(format!("{} exists already", path.display())));
        }
        let mut sources = Sources::new(path.into(), CodePage::default(), clock);
        sources.paths = self.sources.clone();
        sources.limit = self.size.or_else(|| fat_disk::free_bytes(&std::env::temp_dir())).unwrap_or(u64::MAX);
        let contents = sources.gather().map_err(Error::io)?;
        if let Some((path, reason)) = contents.problems.iter().chain(&request.problems(&contents.tree)).next() {
            return Err(refused(format!("{path}: {reason}")));
        }
        let size = self.size.map_or_else(|| request.smallest_size(&contents.tree, 0, 0), Ok).map_err(Error::core)?;
        let design = request.design(&contents.tree, size).map_err(Error::core)?;
        let build = design.place(&contents.tree, &[]).map_err(Error::core)?;

        let image = NewImage::create(path, size).map_err(Error::io)?;
        let (mut disk, cluster_size) = (image.disk(), design.layout().heap.cluster_size);
        build.write_tables(&mut disk, clock.now(), &()).map_err(Error::core)?;
        fat_host::copy_files(&build.placements(), cluster_size, &contents, &disk, true, None, &Console::silent())
            .map_err(Error::io)?;
        build.write_boot_sector(&mut disk, u32::from_le_bytes(fat_cli::random())).map_err(Error::core)?;
        image.publish(false).map_err(Error::io)?;
        Volume::open_writable(path)
    }
}
