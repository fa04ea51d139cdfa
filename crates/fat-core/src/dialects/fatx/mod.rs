//! FATX of the first Xbox, and XTAF of the Xbox 360, which is the same with the other byte order and another epoch.

mod codec;
pub(crate) mod format;
mod geometry;
mod locate;
mod remains;
mod volume;

use geometry::{Console, NAME_AT, VOLUME_ID_AT, name_field};
use volume::Volume;

use crate::dialects::single_slot_driver::Scheme;
use crate::dialects::single_slot_driver::plain::PlainSingleSlot;
use crate::dialects::single_slot_driver::reader::SingleSlotReader;
use crate::dialects::single_slot_driver::repair::SingleSlotRepair;
use crate::dialects::single_slot_driver::table::Table;
use crate::error::{Error, Result};
use crate::model::dialect::Dialect;
use crate::model::dialect::plain::PlainDriver;
use crate::model::dialect::reader::Reader;
use crate::model::dialect::remains::Remains;
use crate::model::dialect::repair::Repairable;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::time::Timestamp;
use crate::model::findings::log::FindingLog;
use crate::model::findings::options::CheckOptions;
use crate::model::observer::Observer;
use crate::model::plan::steps::{Patch, Plan};
use crate::model::storage::{Storage, read_array};

pub(crate) const FATX: Fatx = Fatx(Console::Xbox);
pub(crate) const XTAF: Fatx = Fatx(Console::Xbox360);

pub(crate) struct Fatx(Console);

impl Fatx {
    /// Plans to change one field of the superblock.
    fn plan_field(&self, volume: &Volume, offset: u64, bytes: Vec<u8>) -> Result<Plan> {
        match volume.why_read_only() {
            Some(reason) => Err(Error::refused(reason, "fatdump extract, which reads it")),
            None => Ok(Plan { steps: vec![vec![Patch::Bytes { offset, bytes }]], ..Plan::default() }),
        }
    }
}

impl Dialect for Fatx {
    fn name(&self) -> &'static str {
        self.0.magic()
    }

    fn starts_volume(&self, storage: &dyn Storage) -> bool {
        read_array::<4>(storage, 0).is_some_and(|magic| magic == self.0.magic().as_bytes())
    }

    fn open_reader<'a>(&self, storage: &'a dyn Storage, _: CodePage) -> Result<Box<dyn Reader + 'a>> {
        let table = Table::load(locate::locate(storage, self.0)?, storage)?;
        Ok(Box::new(SingleSlotReader::new(storage, table)))
    }

    fn open_plain(&self, storage: &dyn Storage, _: &CheckOptions) -> Option<Box<dyn PlainDriver>> {
        Some(Box::new(PlainSingleSlot(locate::locate(storage, self.0).ok()?)))
    }

    fn open_for_repair<'a>(
        &self,
        storage: &'a dyn Storage,
        _: &'a CheckOptions,
        log: FindingLog<'a>,
        observer: &'a dyn Observer,
    ) -> Result<Box<dyn Repairable<'a> + 'a>> {
        let table = Table::load(locate::locate(storage, self.0)?, storage)?;
        Ok(Box::new(SingleSlotRepair::new(storage, table, log, observer)))
    }

    fn remains(&self) -> Option<&'static dyn Remains> {
        Some(if self.0 == Console::Xbox { &FATX } else { &XTAF })
    }

    fn plan_label(&self, storage: &dyn Storage, text: &str, _: CodePage, _: Timestamp) -> Result<Plan> {
        let volume = locate::locate(storage, self.0)?;
        self.plan_field(&volume, NAME_AT as u64, name_field(text, volume.geometry.heap.sector_size)?)
    }

    fn plan_serial(&self, storage: &dyn Storage, serial: u32) -> Result<Plan> {
        let volume = locate::locate(storage, self.0)?;
        self.plan_field(&volume, VOLUME_ID_AT as u64, self.0.bytes(serial, size_of::<u32>()))
    }
}
