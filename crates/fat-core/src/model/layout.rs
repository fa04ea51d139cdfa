//! What any volume says about itself, in terms that all filesystems share.

use std::fmt;
use std::ops::Range;

use crate::model::clusters::heap::Heap;

/// The filesystem of a volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum System {
    /// FAT12.
    Fat12,
    /// FAT16.
    Fat16,
    /// FAT32.
    Fat32,
    /// exFAT.
    ExFat,
    /// FATX, of the first Xbox.
    Fatx,
    /// XTAF, of the Xbox 360.
    Xtaf,
    /// The 8-bit FAT of Disk BASIC.
    Fat8,
}

impl fmt::Display for System {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Fat12 => "FAT12",
            Self::Fat16 => "FAT16",
            Self::Fat32 => "FAT32",
            Self::ExFat => "exFAT",
            Self::Fatx => "FATX",
            Self::Xtaf => "XTAF",
            Self::Fat8 => "FAT8",
        })
    }
}

/// The layout of a volume, for showing. What its filesystem does not have is `None`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VolumeLayout {
    /// The filesystem.
    pub system: System,
    /// Where the clusters lie.
    pub heap: Heap,
    /// Sectors before the first FAT.
    pub reserved_sectors: u32,
    /// Copies of the FAT.
    pub fats: u32,
    /// Sectors in one FAT.
    pub fat_sectors: u32,
    /// The one FAT in use, counted from 0, if they are not mirrored.
    pub active_fat: Option<u32>,
    /// Slots in the root directory of FAT12 and FAT16; else 0.
    pub root_entries: u32,
    /// The first cluster of the root directory.
    pub root_cluster: Option<u32>,
    /// Where FSInfo is.
    pub fs_info_sector: Option<u32>,
    /// Where the backup boot sector is.
    pub backup_sector: Option<u32>,
    /// The media byte.
    pub media: u8,
    /// Sectors before the volume on its disk.
    pub hidden_sectors: u64,
    /// Heads and sectors per track, for the BIOS.
    pub tracks: Option<(u16, u16)>,
    /// The BIOS drive number.
    pub drive_number: Option<u8>,
    /// The name that the formatter left, escaped where needed.
    pub oem_name: String,
}

impl VolumeLayout {
    /// Returns a layout with one FAT, and without the fields that a BIOS needs.
    pub(crate) fn plain(system: System, heap: Heap) -> Self {
        Self {
            system,
            heap,
            reserved_sectors: 0,
            fats: 1,
            fat_sectors: 0,
            active_fat: None,
            root_entries: 0,
            root_cluster: None,
            fs_info_sector: None,
            backup_sector: None,
            media: 0xF8,
            hidden_sectors: 0,
            tracks: None,
            drive_number: None,
            oem_name: String::new(),
        }
    }

    /// Returns the offset of one copy of the FAT, counted from 0. For `self.fats` it is the end of the last copy.
    fn fat_offset(&self, copy: u32) -> u64 {
        let sector = u64::from(self.reserved_sectors) + u64::from(copy) * u64::from(self.fat_sectors);
        sector * u64::from(self.heap.sector_size)
    }

    /// Returns the bytes of one copy of the FAT, counted from 0.
    pub(crate) fn fat_bytes(&self, copy: u32) -> Range<u64> {
        self.fat_offset(copy)..self.fat_offset(copy + 1)
    }

    /// Returns the bytes of the root directory, if it lies between the FATs and the data area.
    pub(crate) fn fixed_root(&self) -> Option<Range<u64>> {
        let bytes = self.fat_offset(self.fats)..self.heap.data_offset;
        if self.root_entries > 0 && !bytes.is_empty() { Some(bytes) } else { None }
    }

    /// The parts of the volume, each with its bytes.
    pub fn regions(&self) -> Vec<(String, Range<u64>)> {
        let heap = self.heap;
        let after_fats = if self.root_entries > 0 { "root directory" } else { "alignment" };
        let mut regions = vec![("reserved".to_owned(), 0..self.fat_offset(0).min(heap.data_offset))];
        regions.extend((0..self.fats).map(|copy| (format!("FAT {}", copy + 1), self.fat_bytes(copy))));
        regions.push((after_fats.into(), self.fat_offset(self.fats)..heap.data_offset));
        regions.push(("data".into(), heap.data_offset..heap.cluster_offset(heap.end())));
        regions.retain(|(_, bytes)| !bytes.is_empty());
        regions
    }
}

/// Where a volume's geometry came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// The boot sector.
    BootSector,
    /// The media byte and the size, on a floppy from before boot sectors had parameters.
    MediaByte,
    /// The boot sector of an Apricot, which has its parameters elsewhere.
    Apricot,
    /// The backup, because the boot sector is damaged.
    Backup,
    /// The FATs and directories, because no boot sector is left.
    Inferred,
}

impl Origin {
    /// Whether the boot sector is damaged, so that the geometry had to be found elsewhere.
    pub fn is_damaged(self) -> bool {
        matches!(self, Self::Backup | Self::Inferred)
    }
}

/// What the last driver left on a volume about its health.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct State {
    /// It was not unmounted, by the flag in the boot sector or the one in the FAT.
    pub is_dirty: bool,
    /// A driver met an I/O error.
    pub had_io_error: bool,
    /// The free clusters according to FSInfo, if it knows.
    pub cached_free_clusters: Option<u32>,
}
