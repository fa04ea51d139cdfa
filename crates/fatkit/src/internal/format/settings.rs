//! Everything that says how a volume is to be formatted.

use std::path::PathBuf;

use fat_core::{Alignment, CodePage, ExFatRequest, Fat8Request, FatxRequest, FormatRequest, Request, System};

use crate::internal::Clock;
use crate::internal::open::Place;
use crate::internal::text::parse_size;

/// Beyond this, the standard for an SD card is exFAT.
pub(crate) const SDHC_LIMIT: u64 = 32 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    /// All that the target has.
    Whole,
    /// So many bytes. An image file is made anew at this size.
    Exactly(u64),
    /// So many bytes of the target, which otherwise stays as it is.
    Part(u64),
    /// The least that holds the files.
    Auto,
}

impl Size {
    /// Reads a size, or `auto`.
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("auto") { Ok(Self::Auto) } else { parse_size(text).map(Self::Exactly) }
    }

    /// The bytes, if they are given.
    pub fn bytes(self) -> Option<u64> {
        match self {
            Self::Exactly(bytes) | Self::Part(bytes) => Some(bytes),
            Self::Whole | Self::Auto => None,
        }
    }
}

/// Room to add to [`Size::Auto`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Free {
    pub bytes: u64,
    pub percent: u32,
}

impl Free {
    /// Reads a size, or a percentage such as `20%`.
    pub fn parse(text: &str) -> Result<Self, String> {
        match text.strip_suffix('%').map(str::parse) {
            Some(Ok(percent @ 0..100)) => Ok(Self { percent, bytes: 0 }),
            Some(_) => Err("expected a whole percentage below 100".into()),
            None => parse_size(text).map(|bytes| Self { bytes, percent: 0 }),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Mbr,
    Gpt,
}

impl Table {
    pub fn name(self) -> &'static str {
        match self {
            Self::Mbr => "mbr",
            Self::Gpt => "gpt",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preset {
    Sd,
    /// As `Sd`, but exFAT where the standard says so.
    Camera,
    Esp,
    /// It has its size in bytes.
    Floppy(u64),
    /// A whole disk for the first Xbox.
    Xbox,
    /// A disk of Disk BASIC.
    Basic(Fat8Request),
}

/// The kinds of volume that have settings of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Fat,
    ExFat,
    Fatx,
    Fat8,
}

/// How the target is treated.
#[derive(Clone, Debug, Default)]
pub struct SafetyOptions {
    pub must_be_new: bool,
    /// Whether a target that is not blank is overwritten without consent.
    pub force: bool,
    pub dry_run: bool,
    pub discard: bool,
    /// Whether all of a device is zeroed, so that its bytes do not depend on what it held.
    pub zero_device: bool,
    pub scan: bool,
    pub bad_block_list: Option<PathBuf>,
    pub verify: bool,
    /// Whether a new image is compressed as its extension says.
    pub compress: bool,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub target: PathBuf,
    pub place: Place,
    pub size: Size,
    pub free: Free,
    /// The bytes of `size` that the volume takes, if not all.
    pub volume_size: Option<u64>,
    /// The filesystem that was asked for. `resolve` derives `family` from it.
    pub filesystem: Option<System>,
    pub family: Family,
    /// `resolve` puts it into `request`.
    pub cluster_size: Option<u64>,
    /// `resolve` puts the label of a FAT volume into `request`.
    pub label: Option<String>,
    /// It counts for the other families too, as far as they have its fields.
    pub request: FormatRequest,
    /// By default, this is where the volume starts on its disk.
    pub hidden_sectors: Option<u32>,
    pub volume_id: Option<u32>,
    /// It gives the volumes of one disk different IDs, even if their contents are the same.
    pub partition_number: Option<u32>,
    pub code_page: CodePage,
    pub clock: Clock,
    pub preset: Option<Preset>,
    pub table: Option<Table>,
    /// Whether the boot sector gets a partition table, whose one partition is the volume itself.
    pub covers_itself: bool,
    pub sources: Vec<PathBuf>,
    /// Whether a source that is a file, but no archive, is copied and not refused.
    pub takes_plain_files: bool,
    pub excludes: Vec<glob::Pattern>,
    pub skip_unsupported: bool,
    pub safety: SafetyOptions,
}

impl Settings {
    /// An empty volume with default values on all of `target`.
    pub fn new(target: PathBuf, clock: Clock) -> Self {
        Self {
            target,
            place: Place::default(),
            size: Size::Whole,
            free: Free::default(),
            volume_size: None,
            filesystem: None,
            family: Family::Fat,
            cluster_size: None,
            label: None,
            request: FormatRequest::default(),
            hidden_sectors: None,
            volume_id: None,
            partition_number: None,
            code_page: CodePage::default(),
            clock,
            preset: None,
            table: None,
            covers_itself: false,
            sources: Vec::new(),
            takes_plain_files: true,
            excludes: Vec::new(),
            skip_unsupported: false,
            safety: SafetyOptions { zero_device: clock.is_reproducible(), ..SafetyOptions::default() },
        }
    }

    pub fn is_card(&self) -> bool {
        matches!(self.preset, Some(Preset::Sd | Preset::Camera))
    }

    /// The request for a volume that has this many sectors before it.
    pub fn request(&self, hidden_sectors: u64) -> Request {
        match (self.family, self.preset) {
            (Family::Fat, _) => {
                let mut request = self.request.clone();
                request.hidden_sectors = hidden_sectors.try_into().unwrap_or(0);
                Request::Fat(request)
            }
            (Family::ExFat, _) => Request::ExFat(self.exfat_request(hidden_sectors)),
            (Family::Fatx, _) => Request::Fatx(self.fatx_request()),
            (Family::Fat8, Some(Preset::Basic(request))) => Request::Fat8(request),
            (Family::Fat8, _) => Request::Fat8(Fat8Request::default()),
        }
    }

    fn exfat_request(&self, hidden_sectors: u64) -> ExFatRequest {
        let given = &self.request;
        let mut request = ExFatRequest::default();
        request.sector_size = given.sector_size;
        request.sectors_per_cluster = given.sectors_per_cluster;
        request.reserved_sectors = given.reserved_sectors;
        request.fat_sectors = given.fat_sectors;
        request.hidden_sectors = hidden_sectors;
        request.drive_number = given.drive_number;
        request.label = self.label.clone().unwrap_or_default();
        request.boundary = match given.alignment {
            Alignment::Boundary(bytes) => Some(bytes),
            Alignment::None => Some(given.sector_size.unwrap_or(512).into()),
            Alignment::Cluster => None,
        };
        request
    }

    fn fatx_request(&self) -> FatxRequest {
        let mut request = FatxRequest::default();
        request.sector_size = self.request.sector_size;
        request.sectors_per_cluster = self.request.sectors_per_cluster;
        request.label = self.label.clone().unwrap_or_default();
        request
    }
}
