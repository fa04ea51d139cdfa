//! What the user has ordered, whichever command line said it.

use std::path::PathBuf;

use fat_cli::{Clock, PlaceArgs};
use fat_core::{Alignment, CodePage, ExFatRequest, FormatRequest, Request};

/// Beyond this, the standard for an SD card is exFAT.
pub const SDHC_LIMIT: u64 = 32 << 30;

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

/// Room to add to [`Size::Auto`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Free {
    pub bytes: u64,
    pub percent: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Table {
    Mbr,
    Gpt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preset {
    Sd,
    /// As `Sd`, but exFAT where the standard says so.
    Camera,
    Esp,
    /// With its size in bytes.
    Floppy(u64),
    /// A whole disk for the first Xbox.
    Xbox,
    /// A disk of Disk BASIC.
    Basic(fat_core::Fat8Request),
}

/// The kinds of volume that have settings of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Fat,
    ExFat,
    Fatx,
    Fat8,
}

#[derive(Default)]
pub struct Care {
    pub must_be_new: bool,
    pub force: bool,
    pub dry_run: bool,
    pub discard: bool,
    /// Zero all of a device, so that its bytes do not depend on what it held.
    pub zero_device: bool,
    pub scan: bool,
    pub bad_block_list: Option<PathBuf>,
    pub verify: bool,
    /// Pack a new image as its extension says.
    pub pack: bool,
}

pub struct Order {
    pub target: PathBuf,
    pub place: PlaceArgs,
    pub size: Size,
    pub free: Free,
    /// The bytes of `size` that the volume takes, if not all.
    pub volume_size: Option<u64>,
    /// For exFAT too, as far as that has the fields.
    pub request: FormatRequest,
    pub family: Family,
    pub label: String,
    /// By default, where the volume starts on its disk.
    pub hidden_sectors: Option<u32>,
    pub volume_id: Option<u32>,
    /// Gives the volumes of one disk different IDs, even if their contents are the same.
    pub partition_number: Option<u32>,
    pub code_page: CodePage,
    pub clock: Clock,
    pub preset: Option<Preset>,
    pub table: Option<Table>,
    /// Puts a partition table into the boot sector, whose one partition is the volume itself.
    pub covers_itself: bool,
    pub from: Vec<PathBuf>,
    pub excludes: Vec<glob::Pattern>,
    pub skip_unsupported: bool,
    pub care: Care,
}

impl Order {
    pub fn is_card(&self) -> bool {
        matches!(self.preset, Some(Preset::Sd | Preset::Camera))
    }

    /// The request for a volume that has this many sectors before it.
    pub fn request(&self, hidden_sectors: u64) -> Request {
        let mut fat = self.request.clone();
        fat.hidden_sectors = hidden_sectors.try_into().unwrap_or(0);
        let mut ex_fat_request = ExFatRequest::default();
        (ex_fat_request.sector_size, ex_fat_request.sectors_per_cluster, ex_fat_request.reserved_sectors) =
            (fat.sector_size, fat.sectors_per_cluster, fat.reserved_sectors);
        (ex_fat_request.hidden_sectors, ex_fat_request.drive_number, ex_fat_request.label) =
            (hidden_sectors, fat.drive_number, self.label.clone());
        ex_fat_request.fat_sectors = fat.fat_sectors;
        ex_fat_request.boundary = match fat.alignment {
            Alignment::Boundary(bytes) => Some(bytes),
            Alignment::None => Some(fat.sector_size.unwrap_or(512).into()),
            Alignment::Cluster => None,
        };
        let mut fatx = fat_core::FatxRequest::default();
        (fatx.sector_size, fatx.sectors_per_cluster, fatx.label) =
            (fat.sector_size, fat.sectors_per_cluster, self.label.clone());
        match (self.family, self.preset) {
            (Family::Fat, _) => Request::Fat(fat),
            (Family::ExFat, _) => Request::ExFat(ex_fat_request),
            (Family::Fatx, _) => Request::Fatx(fatx),
            (Family::Fat8, Some(Preset::Basic(request))) => Request::Fat8(request),
            (Family::Fat8, _) => Request::Fat8(Default::default()),
        }
    }

    /// An empty volume with default values on all of `target`.
    pub fn new(target: PathBuf, clock: Clock) -> Self {
        Self {
            target,
            place: PlaceArgs::default(),
            size: Size::Whole,
            free: Free::default(),
            volume_size: None,
            request: FormatRequest::default(),
            family: Family::Fat,
            label: String::new(),
            hidden_sectors: None,
            volume_id: None,
            partition_number: None,
            code_page: CodePage::default(),
            clock,
            preset: None,
            table: None,
            covers_itself: false,
            from: Vec::new(),
            excludes: Vec::new(),
            skip_unsupported: false,
            care: Care::default(),
        }
    }
}
