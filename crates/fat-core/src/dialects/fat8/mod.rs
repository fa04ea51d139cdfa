//! The 8-bit FAT of Microsoft's Disk BASIC. It has no magic, label, date, subdirectory or exact size of a file.

mod codec;
pub(crate) mod format;
mod machine;
mod recognise;
mod volume;
mod vote;

use volume::Volume;

use crate::dialects::single_slot_driver::plain::PlainSingleSlot;
use crate::dialects::single_slot_driver::reader::SingleSlotReader;
use crate::dialects::single_slot_driver::repair::SingleSlotRepair;
use crate::dialects::single_slot_driver::table::Table;
use crate::error::{Error, Result};
use crate::model::dialect::Dialect;
use crate::model::dialect::plain::PlainDriver;
use crate::model::dialect::reader::Reader;
use crate::model::dialect::repair::Repairable;
use crate::model::entry::code_page::CodePage;
use crate::model::findings::log::FindingLog;
use crate::model::findings::options::CheckOptions;
use crate::model::observer::Observer;
use crate::model::storage::Storage;

pub(crate) struct Fat8;

fn load(storage: &dyn Storage) -> Result<Table> {
    Table::load(Volume::recognise(storage).ok_or(Error::NotFat("it has no 8-bit FAT".into()))?, storage)
}

impl Dialect for Fat8 {
    fn name(&self) -> &'static str {
        "the 8-bit FAT"
    }

    fn starts_volume(&self, storage: &dyn Storage) -> bool {
        Volume::recognise(storage).is_some()
    }

    fn open_reader<'a>(&self, storage: &'a dyn Storage, _: CodePage) -> Result<Box<dyn Reader + 'a>> {
        Ok(Box::new(SingleSlotReader::new(storage, load(storage)?)))
    }

    fn open_plain(&self, storage: &dyn Storage, _: &CheckOptions) -> Option<Box<dyn PlainDriver>> {
        Some(Box::new(PlainSingleSlot(Volume::recognise(storage)?)))
    }

    fn open_for_repair<'a>(
        &self,
        storage: &'a dyn Storage,
        _: &'a CheckOptions,
        log: FindingLog<'a>,
        observer: &'a dyn Observer,
    ) -> Result<Box<dyn Repairable<'a> + 'a>> {
        Ok(Box::new(SingleSlotRepair::new(storage, load(storage)?, log, observer)))
    }
}
