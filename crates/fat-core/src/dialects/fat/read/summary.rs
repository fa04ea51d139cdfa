//! What a volume says about itself: its identity, its state and its use of space.

use super::reader::Volume;
use crate::dialects::fat::record::boot_sector::BootSector;
use crate::dialects::fat::record::fs_info::FsInfo;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::label::Label;
use crate::dialects::fat::volume::table_io;
use crate::error::Result;
use crate::model::clusters::chain::Usage;
use crate::model::entry::code_page::escaped;
use crate::model::entry::field::Record;
use crate::model::layout::State;
use crate::model::observer::Observer;
use crate::model::storage::{Storage, read_array};

/// The fields of a boot sector that have no bearing on the layout.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BootInfo {
    /// The name that the formatter left, escaped where needed.
    pub oem_name: String,
    /// The serial number, which boot sectors before DOS 4 lack.
    pub volume_id: Option<u32>,
    /// The boot sector's copy of the label.
    pub label: Option<Label>,
    /// The BIOS drive number.
    pub drive_number: Option<u8>,
    /// Sectors before the volume on its disk.
    pub hidden_sectors: u32,
    /// Heads, for the BIOS.
    pub heads: u16,
    /// Sectors per track, for the BIOS.
    pub sectors_per_track: u16,
}

impl BootInfo {
    pub(crate) fn of(boot: &BootSector) -> Self {
        let bpb = boot.bpb();
        let oem_name = bpb.oem_name.split(|&byte| byte == 0).next().unwrap_or_default();
        // Before DOS 3.31 the field for hidden sectors had 16 bits, and code follows it.
        let has_wide_fields = boot.identity().is_some() || bpb.total_sectors_16 == 0;
        let hidden_sectors = bpb.hidden_sectors.get();
        Self {
            oem_name: escaped(None, oem_name),
            volume_id: boot.identity().map(|identity| identity.volume_id.get()),
            label: boot.label().and_then(Label::from_boot_field),
            drive_number: boot.identity().map(|identity| identity.drive),
            hidden_sectors: if has_wide_fields { hidden_sectors } else { hidden_sectors & 0xFFFF },
            heads: bpb.heads.get(),
            sectors_per_track: bpb.sectors_per_track.get(),
        }
    }
}

/// Reads FAT[0] and FAT[1] of the FAT in use.
pub(crate) fn reserved_entries(storage: &dyn Storage, geometry: &Geometry) -> Option<[u32; 2]> {
    let bytes = read_array::<8>(storage, geometry.fat_offset(geometry.primary_fat()))?;
    Some([0, 1].map(|index| geometry.fat_type.read(&bytes, index)))
}

pub(crate) fn read_fs_info(storage: &dyn Storage, geometry: &Geometry) -> Option<FsInfo> {
    let bytes = read_array::<{ size_of::<FsInfo>() }>(storage, geometry.sector_offset(geometry.fs_info_sector?))?;
    Some(zerocopy::transmute!(bytes)).filter(FsInfo::is_valid)
}

impl State {
    pub(crate) fn of(storage: &dyn Storage, geometry: &Geometry, boot: &BootSector) -> Self {
        let (clean, no_error) = geometry.fat_type.health_bits();
        let flags = reserved_entries(storage, geometry)
            .map(|[_, state]| state)
            .filter(|&state| geometry.fat_type.is_state_entry(state) && !boot.is_tfat());
        let is_cleared = |bit: u32| flags.is_some_and(|flags| flags & bit != bit);
        let cached = read_fs_info(storage, geometry).map(|fs_info| fs_info.free_count.get());
        Self {
            is_dirty: boot.is_dirty() || is_cleared(clean),
            had_io_error: is_cleared(no_error),
            cached_free_clusters: cached.filter(|&count| count != FsInfo::UNKNOWN),
        }
    }
}

impl Volume<'_> {
    /// The identity in the boot sector.
    pub fn boot_info(&self) -> BootInfo {
        BootInfo::of(&self.located.boot)
    }

    /// The health flags.
    pub fn state(&self) -> State {
        State::of(self.storage, self.geometry(), &self.located.boot)
    }

    /// Counts the clusters in the FAT in use.
    pub fn usage(&self, observer: &dyn Observer) -> Result<Usage> {
        let primary = self.geometry().primary_fat();
        let (table, _) = table_io::load(self.storage, self.geometry(), primary..primary + 1, observer)?;
        Ok(table.usage())
    }

    /// The boot sector, FSInfo and their backups as they are on the medium, field by field.
    pub fn boot_records(&self) -> Vec<Record> {
        let geometry = self.geometry();
        let mut records = Vec::new();
        let names = [("boot sector", "FSInfo"), ("backup boot sector", "backup FSInfo")];
        for (offset, (boot_name, info_name)) in geometry.boot_offsets().zip(names) {
            if let Some(bytes) = read_array(self.storage, offset) {
                records.push(BootSector(bytes).dissect(boot_name, offset));
            }
            let Some(info_sector) = geometry.fs_info_sector else { continue };
            let info_offset = offset + geometry.sector_offset(info_sector);
            if info_offset < geometry.fat_offset(0)
                && let Some(bytes) = read_array::<{ size_of::<FsInfo>() }>(self.storage, info_offset)
            {
                records.push(Record::new(info_name, info_offset, &bytes, FsInfo::FIELDS));
            }
        }
        records
    }
}
