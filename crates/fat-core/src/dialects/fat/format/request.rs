//! What a caller asks of a new volume.

use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::label::Label;
use crate::error::{Error, Result};

pub(crate) const MAX_CLUSTER_SIZE: u32 = 64 << 10;

/// Where the data area of a new volume starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Alignment {
    /// On a multiple of the cluster size.
    #[default]
    Cluster,
    /// Right after the root directory, as in the specification.
    None,
    /// On a multiple of this many bytes, counted from the start of the disk (see `hidden_sectors`).
    Boundary(u64),
}

/// The settings for a new volume. Each value that is given is met exactly, and the other values are chosen to fit it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FormatRequest {
    /// By default, what the specification's tables give for the size.
    pub fat_type: Option<FatType>,
    /// Bytes in a sector; 512 by default.
    pub sector_size: Option<u32>,
    /// Sectors in a cluster.
    pub sectors_per_cluster: Option<u32>,
    /// Copies of the FAT; 2 by default.
    pub fats: Option<u32>,
    /// Sectors in each FAT.
    pub fat_sectors: Option<u32>,
    /// Slots in the root directory of FAT12 and FAT16.
    pub root_entries: Option<u32>,
    /// Sectors before the first FAT.
    pub reserved_sectors: Option<u32>,
    /// Where FAT32's backup boot sector goes; 0 for nowhere.
    pub backup_sector: Option<u32>,
    /// Where the data area starts.
    pub alignment: Alignment,
    /// The media byte.
    pub media: Option<u8>,
    /// The BIOS drive number.
    pub drive_number: Option<u8>,
    /// Heads and sectors per track.
    pub tracks: Option<(u16, u16)>,
    /// Sectors before the volume on its disk.
    pub hidden_sectors: u32,
    /// Up to 8 ASCII characters.
    pub oem_name: Option<String>,
    /// The volume label.
    pub label: Option<Label>,
    /// What the boot code prints.
    pub boot_message: Option<Vec<u8>>,
    /// Allows what `mkfs.fat` allows and other systems may reject: FAT32 with too few clusters, counts at the very
    /// edge of a type, sectors above 4,096 bytes and clusters above 64 KiB.
    pub permissive: bool,
    /// Writes an Atari ST's boot sector, which also allows FAT16 with few clusters.
    pub atari: bool,
}

impl FormatRequest {
    pub(crate) fn sector_bytes(&self) -> u32 {
        self.sector_size.unwrap_or(512)
    }

    pub(crate) fn max_sectors_per_cluster(&self) -> u32 {
        let largest = if self.permissive { 1 << 20 } else { MAX_CLUSTER_SIZE };
        (largest / self.sector_bytes()).clamp(1, 128)
    }

    /// Refuses the values that are impossible at any size.
    pub fn validate(&self) -> Result<()> {
        let require = |holds: bool, problem: String, advice: String| {
            if holds { Ok(()) } else { Err(Error::refused(problem, advice)) }
        };
        let (sector, largest) = (self.sector_bytes(), if self.permissive { 32768 } else { 4096 });
        let nearest_power = |value: u32, least: u32, most: u32| value.clamp(least, most).next_power_of_two();
        require(
            sector == nearest_power(sector, 512, largest),
            format!("a sector cannot have {sector} bytes: it has 512, 1024, 2048 or 4096"),
            format!("-S {}", nearest_power(sector, 512, largest)),
        )?;
        if let Some(count) = self.sectors_per_cluster {
            let nearest = nearest_power(count, 1, self.max_sectors_per_cluster());
            let problem = format!("a cluster cannot have {count} sectors: it has a power of two, up to 64 KiB");
            require(count == nearest, problem, format!("-s {nearest}"))?;
        }
        let fats = self.fats.unwrap_or(2);
        require(
            (1..=4).contains(&fats),
            format!("a volume cannot have {fats} FATs"),
            format!("-f {}", fats.clamp(1, 4)),
        )?;
        if let Some(entries) = self.root_entries.filter(|_| self.fat_type != Some(FatType::Fat32)) {
            // Linux refuses to mount a root directory that ends in mid-sector.
            let step = sector / 32;
            let nearest = entries.clamp(1, 65536 - step).next_multiple_of(step);
            let problem =
                format!("the root directory cannot have {entries} entries: it fills whole sectors, below 65536");
            require(entries == nearest, problem, format!("-r {nearest}"))?;
        }
        if let Some(reserved) = self.reserved_sectors {
            let nearest = reserved.clamp(if self.fat_type == Some(FatType::Fat32) { 2 } else { 1 }, 65535);
            require(
                reserved == nearest,
                format!("this volume cannot have {reserved} reserved sectors"),
                format!("-R {nearest}"),
            )?;
        }
        if let Some(backup) = self.backup_sector.filter(|sector| *sector != 0) {
            let is_reserved = (2..self.reserved_sectors.unwrap_or(65534)).contains(&backup);
            let problem = format!("sector {backup} cannot hold the backup: it must be a reserved sector from 2 on");
            require(is_reserved, problem, "another -b, -b 0 for no backup, or a larger -R".into())?;
        }
        let media = self.media.unwrap_or(0xF8);
        require(
            media == 0xF0 || media >= 0xF8,
            format!("{media:#04X} is no media byte"),
            "-M 0xF0, or 0xF8 to 0xFF".into(),
        )?;
        let (heads, sectors) = self.tracks.unwrap_or((1, 1));
        require(
            heads > 0 && sectors > 0,
            format!("a disk cannot have the geometry {heads}/{sectors}"),
            "-g 255/63".into(),
        )?;
        if let Alignment::Boundary(bytes) = self.alignment {
            let is_possible = bytes > 0 && bytes.is_multiple_of(sector.into()) && bytes <= 1 << 30;
            require(
                is_possible,
                format!("cannot align to {bytes} bytes"),
                "a whole number of sectors, up to 1G".into(),
            )?;
        }
        let name = self.oem_name.as_deref().unwrap_or_default();
        let is_printable = name.len() <= 8 && name.bytes().all(|byte| (b' '..0x7F).contains(&byte));
        require(is_printable, format!("{name:?} cannot be the OEM name"), "up to 8 ASCII characters".into())
    }
}
