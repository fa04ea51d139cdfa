//! Settles what depends on the destination, and refuses settings that the filesystem does not have.

use fat_core::{Alignment, CodePage, FatType, Label, System, human_size};

use super::settings::SDHC_LIMIT;
use super::{Destination, Family, Preset, Settings};
use crate::Result;
use crate::internal::label::warn_of_lower_case;
use crate::internal::{Advice, Supervisor, refusal};

/// A setting that only some filesystems have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setting {
    Preset,
    PartitionTable,
    Fats,
    RootEntries,
    ReservedSectors,
    BackupSector,
    Media,
    DriveNumber,
    Geometry,
    OemName,
    Alignment,
    ClusterSize,
    SectorSize,
    Label,
    VolumeId,
}

impl Setting {
    pub fn description(self) -> &'static str {
        match self {
            Self::Preset => "this preset",
            Self::PartitionTable => "a partition table",
            Self::Fats => "the number of FATs",
            Self::RootEntries => "the number of root entries",
            Self::ReservedSectors => "the number of reserved sectors",
            Self::BackupSector => "the place of the backup boot sector",
            Self::Media => "the media byte",
            Self::DriveNumber => "the drive number",
            Self::Geometry => "a geometry",
            Self::OemName => "an OEM name",
            Self::Alignment => "an alignment",
            Self::ClusterSize => "the size of a cluster",
            Self::SectorSize => "the size of a sector",
            Self::Label => "a label",
            Self::VolumeId => "a volume ID",
        }
    }
}

/// The label of a FAT volume. `NO NAME` is what a boot sector says when there is none.
pub fn fat_label(text: Option<&str>, page: CodePage, supervisor: &dyn Supervisor) -> Result<Option<Label>> {
    let text = text.filter(|text| text.trim_end() != "NO NAME").unwrap_or_default();
    let label = Label::new(text, page)?;
    warn_of_lower_case(text, supervisor);
    Ok(label)
}

impl Settings {
    /// Settles the sector size, the filesystem, the label and the cluster size.
    pub(crate) fn resolve(&mut self, destination: &Destination, supervisor: &dyn Supervisor) -> Result<()> {
        let sector_size = *self.request.sector_size.get_or_insert(destination.sector_size());
        self.request.fat_type = self.filesystem.and_then(FatType::of);
        if self.preset == Some(Preset::Esp) {
            self.request.fat_type.get_or_insert(FatType::Fat32);
        }
        self.family = self.choose_family(self.size.bytes().unwrap_or(destination.size()))?;
        match self.family {
            Family::Fat => self.request.label = fat_label(self.label.as_deref(), self.code_page, supervisor)?,
            Family::ExFat => self.refuse_what_exfat_lacks()?,
            Family::Fatx | Family::Fat8 => self.refuse_what_relatives_lack()?,
        }
        if let Some(bytes) = self.cluster_size {
            self.check_cluster_size(bytes, sector_size.into())?;
            self.request.sectors_per_cluster = Some(bytes as u32 / sector_size.max(1));
        }
        Ok(())
    }

    fn choose_family(&self, size: u64) -> Result<Family> {
        match (self.filesystem, self.preset) {
            (Some(System::ExFat), _) => Ok(Family::ExFat),
            (None, Some(Preset::Camera)) if size > SDHC_LIMIT => Ok(Family::ExFat),
            (Some(System::Fatx), _) | (None, Some(Preset::Xbox)) => Ok(Family::Fatx),
            (Some(System::Fat8), _) | (None, Some(Preset::Basic(_))) => Ok(Family::Fat8),
            (_, Some(Preset::Xbox | Preset::Basic(_))) => {
                Err(refusal("this preset has another type", Advice::NoFilesystemChoice))
            }
            _ => Ok(Family::Fat),
        }
    }

    fn check_cluster_size(&self, bytes: u64, sector_size: u64) -> Result<()> {
        let largest = if self.family == Family::ExFat { 32 << 20 } else { 64 << 10 };
        let nearest = bytes.clamp(sector_size, sector_size.max(largest)).next_power_of_two();
        if bytes != nearest {
            let largest = human_size(largest);
            let problem =
                format!("a cluster cannot have {bytes} bytes: it has a power of two, from one sector to {largest}");
            return Err(refusal(problem, Advice::ClusterSize(nearest)));
        }
        Ok(())
    }

    fn refuse_what_exfat_lacks(&self) -> Result<()> {
        let request = &self.request;
        let given = [
            (Setting::Fats, request.fats.is_some_and(|fats| fats != 1)),
            (Setting::RootEntries, request.root_entries.is_some()),
            (Setting::BackupSector, request.backup_sector.is_some()),
            (Setting::Media, request.media.is_some_and(|byte| byte != 0xF8)),
            (Setting::Geometry, request.tracks.is_some()),
            (Setting::OemName, request.oem_name.is_some()),
            (Setting::Preset, self.preset.is_some() && !self.is_card()),
        ];
        self.refuse_first_given(&given, "exFAT")
    }

    fn refuse_what_relatives_lack(&self) -> Result<()> {
        let request = &self.request;
        let is_fat8 = self.family == Family::Fat8;
        let has_own_preset = match self.preset {
            Some(Preset::Xbox) => !is_fat8,
            Some(Preset::Basic(_)) => is_fat8,
            other => other.is_none(),
        };
        let is_fixed = is_fat8 || self.preset == Some(Preset::Xbox);
        let given = [
            (Setting::Preset, !has_own_preset),
            (Setting::PartitionTable, self.table.is_some()),
            (Setting::Fats, request.fats.is_some()),
            (Setting::RootEntries, request.root_entries.is_some()),
            (Setting::ReservedSectors, request.reserved_sectors.is_some()),
            (Setting::BackupSector, request.backup_sector.is_some()),
            (Setting::Media, request.media.is_some()),
            (Setting::DriveNumber, request.drive_number.is_some()),
            (Setting::Geometry, request.tracks.is_some()),
            (Setting::OemName, request.oem_name.is_some()),
            (Setting::Alignment, matches!(request.alignment, Alignment::Boundary(_))),
            (Setting::ClusterSize, is_fixed && (self.cluster_size.is_some() || request.sectors_per_cluster.is_some())),
            (Setting::SectorSize, is_fixed && request.sector_size.is_some_and(|size| size != 512)),
            (Setting::Label, is_fixed && self.label.is_some()),
            (Setting::VolumeId, is_fat8 && self.volume_id.is_some()),
        ];
        self.refuse_first_given(&given, if is_fat8 { "the 8-bit FAT" } else { "this FATX volume" })
    }

    fn refuse_first_given(&self, settings: &[(Setting, bool)], system: &'static str) -> Result<()> {
        let Some(&(setting, _)) = settings.iter().find(|(_, is_given)| *is_given) else { return Ok(()) };
        let advice = Advice::DropSetting { setting, system, works_on_fat: self.family == Family::ExFat };
        Err(refusal(format!("{} has no meaning on {system}", setting.description()), advice))
    }
}
