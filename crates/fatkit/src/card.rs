//! Writes images to cards.

use std::path::Path;

use crate::error::Result;
use crate::internal::card::{self, WriteRequest};
use crate::observer::{Observer, SharedObserver};

/// An image that is to be written to cards. It may be compressed, or be that of a virtual machine.
///
/// All of the image is verified before the first write, and all that is written is read back. The free clusters of
/// consistent volumes are skipped, and so is what a `.bmap` file beside the image allows.
///
/// ```no_run
/// let written = fatkit::CardImage::new("os.img.xz").overwrite(true).write_to("/dev/sdb")?;
/// println!("{} bytes are written and verified", written.written_bytes);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing is written before write_to is called"]
pub struct CardImage {
    request: WriteRequest,
    observer: SharedObserver,
}

/// What was written to a card, and read back from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Written {
    /// The size of the image once it is decompressed, in bytes.
    pub size: u64,
    /// The bytes that were written and verified.
    pub written_bytes: u64,
    /// The bytes that were left out, since no filesystem uses them.
    pub skipped_bytes: u64,
    /// Whether the backup of a GPT was moved to the end of the card.
    pub moved_backup_gpt: bool,
}

impl CardImage {
    /// The image in the file at `path`.
    pub fn new(path: impl AsRef<Path>) -> Self {
        let request = WriteRequest { image: path.as_ref().into(), ..WriteRequest::default() };
        Self { request, observer: SharedObserver::default() }
    }

    /// The SHA-256 that the file must have, as 64 hexadecimal digits, or the path of a file of checksums that lists it.
    pub fn sha256(mut self, hash: &str) -> Self {
        self.request.sha256 = Some(hash.into());
        self
    }

    /// Has every byte written, those of free clusters too.
    pub fn exact(mut self, is_exact: bool) -> Self {
        self.request.exact = is_exact;
        self
    }

    /// Allows destroying what a card holds. By default, only a blank card is written to.
    pub fn overwrite(mut self, may_overwrite: bool) -> Self {
        self.request.force = may_overwrite;
        self
    }

    /// Has `observer` follow the work.
    pub fn observer(self, observer: impl Observer + 'static) -> Self {
        Self { observer: SharedObserver::new(observer), ..self }
    }

    /// Writes the image to a block device, or into an existing file.
    ///
    /// # Errors
    ///
    /// Fails with the code `consent-needed` if the card is not blank and may not be overwritten, with `in-use` if it
    /// is mounted or locked, with `no-space` if it is too small, with `same-storage` if the image lies on it, and with
    /// `corrupt-image` if the image is not whole. Nothing is written in these cases. It also fails if a write fails,
    /// or the card gives back other bytes.
    pub fn write_to(&self, card: impl AsRef<Path>) -> Result<Written> {
        card::write(&WriteRequest { card: card.as_ref().into(), ..self.request.clone() }, &self.observer)
    }
}
