//! The middle floor: the bytes on disk of each filesystem. Dialects never import each other, but FATX and the 8-bit
//! FAT both stand on `single_slot_driver`.

pub(crate) mod exfat;
pub(crate) mod fat;
pub(crate) mod fat8;
pub(crate) mod fatx;
mod single_slot_driver;

use crate::dialects::exfat::format::layout::ExFatRequest;
use crate::dialects::fat::format::request::FormatRequest;
use crate::model::dialect::Dialect;
use crate::model::dialect::format::Formatter;

/// Every dialect. The first one describes what is wrong with a medium on which none finds a volume.
pub(crate) static DIALECTS: &[&dyn Dialect] = &[&fat::Fat, &exfat::ExFat, &fatx::FATX, &fatx::XTAF, &fat8::Fat8];

/// The settings for a new volume.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Request {
    /// FAT12, FAT16 or FAT32.
    Fat(FormatRequest),
    /// exFAT.
    ExFat(ExFatRequest),
    /// FATX, for the first Xbox.
    Fatx(fatx::format::FatxRequest),
    /// The 8-bit FAT of Disk BASIC.
    Fat8(fat8::format::Fat8Request),
}

impl Request {
    pub(crate) fn formatter(&self) -> &dyn Formatter {
        match self {
            Self::Fat(request) => request,
            Self::ExFat(request) => request,
            Self::Fatx(request) => request,
            Self::Fat8(request) => request,
        }
    }
}
