//! FAT12, FAT16 and FAT32. Each part uses only those before it: `record`, `volume`, `locate`, `read`, `change`,
//! `format`, `check`, `repair`.

pub(crate) mod change;
pub(crate) mod check;
pub(crate) mod format;
pub(crate) mod locate;
mod plain;
pub(crate) mod read;
pub(crate) mod record;
mod remains;
pub(crate) mod repair;
mod resize;
pub(crate) mod volume;

use crate::dialects::fat::record::label::Label;
use crate::error::Result;
use crate::model::dialect::Dialect;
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

pub(crate) struct Fat;

impl Dialect for Fat {
    fn name(&self) -> &'static str {
        "FAT"
    }

    fn starts_volume(&self, storage: &dyn Storage) -> bool {
        locate::choice::holds_fat(storage)
    }

    fn find_remains(&self, storage: &dyn Storage) -> Option<Origin> {
        locate::choice::locate(storage).ok().map(|located| located.origin)
    }

    fn open_reader<'a>(&self, storage: &'a dyn Storage, page: CodePage) -> Result<Box<dyn Reader + 'a>> {
        Ok(Box::new(read::reader::Volume::open(storage, page)?))
    }

    fn open_plain(&self, storage: &dyn Storage, options: &CheckOptions) -> Option<Box<dyn PlainDriver>> {
        Some(Box::new(plain::PlainFat::open(storage, options)?))
    }

    fn open_for_repair<'a>(
        &self,
        storage: &'a dyn Storage,
        options: &'a CheckOptions,
        log: FindingLog<'a>,
        observer: &'a dyn Observer,
    ) -> Result<Box<dyn Repairable<'a> + 'a>> {
        Ok(Box::new(repair::FatRepair::open(storage, options, log, observer)?))
    }

    fn remains(&self) -> Option<&'static dyn Remains> {
        Some(&Self)
    }

    fn resizable(&self) -> Option<&dyn Resizable> {
        Some(self)
    }

    fn plan_label(&self, storage: &dyn Storage, text: &str, page: CodePage, now: Timestamp) -> Result<Plan> {
        change::relabel::plan_label(storage, Label::new(text, page)?, now)
    }

    fn plan_serial(&self, storage: &dyn Storage, serial: u32) -> Result<Plan> {
        change::relabel::plan_volume_id(storage, serial)
    }
}
