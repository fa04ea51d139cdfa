//! The traits that a dialect implements.

pub(crate) mod codec;
pub(crate) mod format;
pub(crate) mod plain;
pub(crate) mod reader;
pub(crate) mod remains;
pub(crate) mod repair;
pub(crate) mod resize;
pub(crate) mod writer;

use crate::error::{Error, Result};
use crate::model::dialect::plain::PlainDriver;
use crate::model::dialect::reader::Reader;
use crate::model::dialect::remains::Remains;
use crate::model::dialect::repair::Repairable;
use crate::model::dialect::resize::Resizable;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::time::Timestamp;
use crate::model::findings::log::FindingLog;
use crate::model::findings::options::CheckOptions;
use crate::model::layout::Origin;
use crate::model::observer::Observer;
use crate::model::plan::steps::Plan;
use crate::model::storage::Storage;

/// One member of the FAT family. Everything that an operation needs from it starts here.
pub(crate) trait Dialect: Sync {
    /// The name of the family of its types, such as `FAT`.
    fn name(&self) -> &'static str;

    /// Whether the storage starts with the boot sector or the superblock of such a volume.
    fn starts_volume(&self, storage: &dyn Storage) -> bool;

    /// If the start of such a volume is destroyed, returns where its layout can still be found.
    fn find_remains(&self, _storage: &dyn Storage) -> Option<Origin> {
        None
    }

    fn open_reader<'a>(&self, storage: &'a dyn Storage, page: CodePage) -> Result<Box<dyn Reader + 'a>>;

    fn open_for_repair<'a>(
        &self,
        storage: &'a dyn Storage,
        options: &'a CheckOptions,
        log: FindingLog<'a>,
        observer: &'a dyn Observer,
    ) -> Result<Box<dyn Repairable<'a> + 'a>>;

    /// Takes the layout as it is stated, for the verifier. Returns `None` if no driver would mount the volume.
    fn open_plain(&self, storage: &dyn Storage, options: &CheckOptions) -> Option<Box<dyn PlainDriver>>;

    /// Returns `None` if volumes of this dialect cannot be resized.
    fn resizable(&self) -> Option<&dyn Resizable> {
        None
    }

    /// Returns `None` if the directories of this dialect cannot be found without their volume.
    fn remains(&self) -> Option<&'static dyn Remains> {
        None
    }

    /// Plans to set the label. Empty text removes it.
    fn plan_label(&self, _storage: &dyn Storage, _text: &str, _page: CodePage, _now: Timestamp) -> Result<Plan> {
        Err(Error::refused(format!("{} has no label", self.name()), "leaving it out"))
    }

    fn plan_serial(&self, _storage: &dyn Storage, _serial: u32) -> Result<Plan> {
        Err(Error::refused(format!("{} has no volume ID", self.name()), "leaving it out"))
    }
}
