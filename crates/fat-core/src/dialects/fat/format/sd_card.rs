//! The layout that the SD Association's formatter gives a card. All figures are 512-byte sectors.

use super::layout::solve_bytes;
use super::request::{Alignment, FormatRequest};
use super::solver::{pad_reserved_sectors, smallest_fat};
use crate::dialects::fat::record::boot_sector::USUAL_ROOT_ENTRIES;
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::new_boot::{SECTORS_PER_MIB, conventional_tracks};
use crate::error::{Error, Result};

const SECTOR: u64 = 512;
/// Each row has the largest capacity in MiB, the type, the sectors in a cluster, and the boundary unit.
const CLASSES: [(u64, FatType, u32, u32); 9] = [
    (8, FatType::Fat12, 16, 16),
    (64, FatType::Fat12, 32, 32),
    (256, FatType::Fat16, 32, 64),
    (1 << 10, FatType::Fat16, 32, 128),
    (2 << 10, FatType::Fat16, 64, 128),
    (32 << 10, FatType::Fat32, 64, 8192),
    (128 << 10, FatType::Fat32, 128, 32768),
    (512 << 10, FatType::Fat32, 128, 65536),
    (2 << 20, FatType::Fat32, 128, 131_072),
];
/// FAT32 keeps room for the boot sectors and their backups.
const LEAST_FAT32_RESERVED: u32 = 9;
const FAT32_ENTRIES_PER_SECTOR: u32 = 128;

impl FormatRequest {
    /// Fills what this request leaves open as the standard for an SD card of `card_size` bytes says.
    /// The partition starts at the resulting `hidden_sectors` and runs to the end of the card.
    pub fn for_sd_card(&self, card_size: u64) -> Result<Self> {
        self.validate()?;
        let card = card_size / SECTOR;
        let classes = if self.sector_bytes() == SECTOR as u32 { &CLASSES[..] } else { &[] };
        let class = classes.iter().find(|(mebibytes, ..)| card <= mebibytes * SECTORS_PER_MIB);
        let Some(&(_, usual_type, usual_cluster, usual_boundary)) = class else {
            return Err(Error::refused("an SD card has 512-byte sectors and at most 2 TiB", "leaving out --preset sd"));
        };
        let boundary = match self.alignment {
            Alignment::Boundary(bytes) => (bytes / SECTOR) as u32,
            _ => usual_boundary,
        };
        let only_aligned = Self {
            alignment: Alignment::Boundary(u64::from(boundary) * SECTOR),
            hidden_sectors: boundary,
            tracks: self.tracks.or(Some(conventional_tracks(card))),
            ..self.clone()
        };
        let fat_type = self.fat_type.unwrap_or(usual_type);
        // Just above 2 GiB, the usual cluster leaves too few for FAT32.
        let cluster_sizes = match self.sectors_per_cluster {
            Some(sectors) => vec![sectors],
            None => vec![usual_cluster, usual_cluster / 2],
        };
        for sectors_per_cluster in cluster_sizes {
            let Some(standard) = only_aligned.standard_layout(card, fat_type, sectors_per_cluster, boundary) else {
                continue;
            };
            let partition_size = card_size.saturating_sub(u64::from(standard.hidden_sectors) * SECTOR);
            if solve_bytes(&standard, partition_size, 0).is_some() {
                return Ok(standard);
            }
        }
        Ok(only_aligned)
    }

    /// Finds the smallest FAT that holds all clusters once the data area is aligned. The padding goes before the
    /// partition on FAT12 and FAT16, and into the reserved sectors on FAT32.
    fn standard_layout(&self, card: u64, fat_type: FatType, sectors_per_cluster: u32, boundary: u32) -> Option<Self> {
        let is_fat32 = fat_type == FatType::Fat32;
        let base = Geometry {
            sectors_per_cluster,
            reserved_sectors: self.reserved_sectors.unwrap_or(if is_fat32 { LEAST_FAT32_RESERVED } else { 1 }),
            fats: self.fats.unwrap_or(2),
            root_entries: if is_fat32 { 0 } else { self.root_entries.unwrap_or(USUAL_ROOT_ENTRIES) },
            total_sectors: u32::try_from(card.checked_sub(boundary.into())?).ok()?,
            ..Geometry::blank(fat_type, SECTOR as u32)
        };
        // The padding takes up to one boundary unit from the clusters, so the FAT may do without their entries.
        let unaligned_fat = smallest_fat(base);
        let most_saved = boundary / sectors_per_cluster / FAT32_ENTRIES_PER_SECTOR + 2;
        for fat_sectors in unaligned_fat.saturating_sub(most_saved).max(1)..=unaligned_fat {
            let mut geometry = Geometry { fat_sectors, ..base };
            let system_area = (geometry.data_offset() / SECTOR) as u32;
            let padding = system_area.next_multiple_of(boundary) - system_area;
            let mut hidden_sectors = boundary;
            if is_fat32 && self.reserved_sectors.is_none() {
                pad_reserved_sectors(&mut geometry, padding);
            } else if padding <= geometry.total_sectors {
                geometry.total_sectors -= padding;
                hidden_sectors += padding;
            } else {
                continue;
            }
            if u64::from(geometry.counted_clusters()) <= fat_type.capacity(u64::from(fat_sectors) * SECTOR) {
                return Some(Self {
                    fat_type: Some(fat_type),
                    sectors_per_cluster: Some(sectors_per_cluster),
                    reserved_sectors: Some(geometry.reserved_sectors),
                    fat_sectors: Some(geometry.fat_sectors),
                    hidden_sectors,
                    ..self.clone()
                });
            }
        }
        None
    }
}
