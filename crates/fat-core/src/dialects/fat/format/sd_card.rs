//! The layout that the SD Association's formatter gives a card. All figures are 512-byte sectors.

use super::request::{Alignment, FormatRequest};
use super::solver::smallest_fat;
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::new_boot::conventional_tracks;
use crate::error::{Error, Result};

/// Capacity in MiB, type, cluster, and boundary unit.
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

impl FormatRequest {
    /// Fills what this request leaves open as the standard for an SD card of `card_size` bytes says.
    /// The partition starts at the resulting `hidden_sectors` and runs to the end of the card.
    pub fn for_sd_card(&self, card_size: u64) -> Result<Self> {
        self.validate()?;
        let card = card_size / 512;
        let class = CLASSES.into_iter().find(|class| card <= class.0 * 2048).filter(|_| self.sector_bytes() == 512);
        let Some((_, usual_type, usual_cluster, usual_boundary)) = class else {
            return Err(Error::refused("an SD card has 512-byte sectors and at most 2 TiB", "leaving out --preset sd"));
        };
        let boundary = match self.alignment {
            Alignment::Boundary(bytes) => (bytes / 512) as u32,
            _ => usual_boundary,
        };
        let open = Self {
            alignment: Alignment::Boundary(u64::from(boundary) * 512),
            hidden_sectors: boundary,
            tracks: self.tracks.or(Some(conventional_tracks(card))),
            ..self.clone()
        };
        let fat_type = self.fat_type.unwrap_or(usual_type);
        // Just above 2 GiB, the usual cluster leaves too few for FAT32.
        let clusters = self.sectors_per_cluster.map_or(vec![usual_cluster, usual_cluster / 2], |cluster| vec![cluster]);
        let standard =
            clusters.into_iter().filter_map(|cluster| open.standard_layout(card, fat_type, cluster, boundary));
        let is_possible = |format_request: &Self| {
            super::layout::solve_bytes(
                format_request,
                card_size.saturating_sub(u64::from(format_request.hidden_sectors) * 512),
                0,
            )
            .is_some()
        };
        Ok(standard.into_iter().find(is_possible).unwrap_or(open))
    }

    /// The smallest FAT whose aligned layout it can address. The slack goes before the partition on FAT12
    /// and FAT16, and into the reserved sectors on FAT32.
    fn standard_layout(&self, card: u64, fat_type: FatType, sectors_per_cluster: u32, boundary: u32) -> Option<Self> {
        let is_fat32 = fat_type == FatType::Fat32;
        let base = Geometry {
            sectors_per_cluster,
            reserved_sectors: self.reserved_sectors.unwrap_or(if is_fat32 { LEAST_FAT32_RESERVED } else { 1 }),
            fats: self.fats.unwrap_or(2),
            root_entries: if is_fat32 { 0 } else { self.root_entries.unwrap_or(512) },
            total_sectors: u32::try_from(card.checked_sub(boundary.into())?).ok()?,
            ..Geometry::blank(fat_type, 512)
        };
        let unaligned = smallest_fat(base);
        (unaligned.saturating_sub(boundary / sectors_per_cluster / 128 + 2).max(1)..=unaligned).find_map(
            |fat_sectors| {
                let mut geometry = Geometry { fat_sectors, ..base };
                let system = (geometry.data_offset() / 512) as u32;
                let mut slack = system.next_multiple_of(boundary) - system;
                if is_fat32 && self.reserved_sectors.is_none() {
                    // The field has 16 bits. What it cannot hold goes to the FATs.
                    let overflow = (geometry.reserved_sectors + slack).saturating_sub(0xFFFF).div_ceil(geometry.fats);
                    geometry.fat_sectors += overflow;
                    geometry.reserved_sectors =
                        geometry.reserved_sectors + std::mem::take(&mut slack) - overflow * geometry.fats;
                }
                geometry.total_sectors = geometry.total_sectors.checked_sub(slack)?;
                (u64::from(geometry.counted_clusters()) <= fat_type.capacity(u64::from(fat_sectors) * 512)).then(|| {
                    Self {
                        fat_type: Some(fat_type),
                        sectors_per_cluster: Some(sectors_per_cluster),
                        reserved_sectors: Some(geometry.reserved_sectors),
                        fat_sectors: Some(geometry.fat_sectors),
                        hidden_sectors: boundary + slack,
                        ..self.clone()
                    }
                })
            },
        )
    }
}
