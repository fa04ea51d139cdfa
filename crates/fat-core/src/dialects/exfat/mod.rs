//! exFAT. Its modules have the same names and jobs as those of `fat`.
//! Section numbers in comments are those of Microsoft's exFAT specification.

pub(crate) mod change;
pub(crate) mod check;
pub(crate) mod format;
mod infer;
pub(crate) mod locate;
mod plain;
pub(crate) mod read;
pub(crate) mod record;
mod remains;
pub(crate) mod repair;
mod resize;
pub(crate) mod volume;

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

pub(crate) struct ExFat;

impl Dialect for ExFat {
    fn name(&self) -> &'static str {
        "exFAT"
    }

    fn starts_volume(&self, storage: &dyn Storage) -> bool {
        locate::is_named(storage)
    }

    fn find_remains(&self, storage: &dyn Storage) -> Option<Origin> {
        if locate::backup(storage).is_some() {
            Some(Origin::Backup)
        } else if infer::infer(storage).is_some() {
            Some(Origin::Inferred)
        } else {
            None
        }
    }

    fn open_reader<'a>(&self, storage: &'a dyn Storage, _: CodePage) -> Result<Box<dyn Reader + 'a>> {
        Ok(Box::new(read::Volume::open(storage)?))
    }

    fn open_plain(&self, storage: &dyn Storage, _: &CheckOptions) -> Option<Box<dyn PlainDriver>> {
        Some(Box::new(plain::PlainExFat::open(storage)?))
    }

    fn open_for_repair<'a>(
        &self,
        storage: &'a dyn Storage,
        options: &'a CheckOptions,
        log: FindingLog<'a>,
        observer: &'a dyn Observer,
    ) -> Result<Box<dyn Repairable<'a> + 'a>> {
        Ok(Box::new(repair::ExFatRepair::open(storage, options.now, log, observer)?))
    }

    fn remains(&self) -> Option<&'static dyn Remains> {
        Some(&Self)
    }

    fn resizable(&self) -> Option<&dyn Resizable> {
        Some(self)
    }

    fn plan_label(&self, storage: &dyn Storage, text: &str, _: CodePage, _: Timestamp) -> Result<Plan> {
        change::relabel::plan_label(storage, text)
    }

    fn plan_serial(&self, storage: &dyn Storage, serial: u32) -> Result<Plan> {
        change::relabel::plan_serial(storage, serial)
    }
}
