//! A solved request, or a refusal that names the nearest request that can be met.

use super::request::{Alignment, FormatRequest};
use super::solver::solve;
use crate::dialects::fat::read::summary::BootInfo;
use crate::dialects::fat::record::boot_code;
use crate::dialects::fat::record::boot_sector::{ATARI_BRANCH, BootSector, SIGNATURE_AT};
use crate::dialects::fat::record::fat_type::FatType;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::new_boot::new_boot_sector;
use crate::error::{Error, Result};
use crate::model::wording::{counted, human_size};

/// The number of sectors in 2 TiB. That is one more than `BPB_TotSec32` can hold, so the last is left unused.
const MAX_SECTORS: u64 = 1 << 32;

/// Everything about a new volume but its contents.
#[derive(Clone, Debug)]
pub struct Layout {
    geometry: Geometry,
    /// The size that was asked for. The volume can be smaller.
    room: u64,
    pub(crate) request: FormatRequest,
}

impl Layout {
    /// Lays out a volume of `size` bytes.
    pub fn new(request: &FormatRequest, size: u64) -> Result<Self> {
        Self::with_root_slots(request, size, 0)
    }

    pub(crate) fn with_root_slots(request: &FormatRequest, size: u64, root_slots: u32) -> Result<Self> {
        request.validate()?;
        let geometry = solve_bytes(request, size, root_slots).ok_or_else(|| refusal(request, size, root_slots))?;
        let layout = Self { geometry, room: size, request: request.clone() };
        if let Some(message) = &request.boot_message {
            let room = boot_code::message_room(&layout.boot_sector(0), SIGNATURE_AT);
            if message.len() > room {
                return Err(Error::refused(
                    format!("the boot message has {} bytes", message.len()),
                    format!("at most {room}"),
                ));
            }
        }
        Ok(layout)
    }

    /// Where everything will lie.
    pub fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    /// The identity that the boot sector will have, but for its volume ID.
    pub fn boot_info(&self) -> BootInfo {
        BootInfo { volume_id: None, ..BootInfo::of(&self.boot_sector(0)) }
    }

    /// What a user should know about this layout.
    pub fn warnings(&self) -> Vec<String> {
        let geometry = &self.geometry;
        let is_fat32 = geometry.fat_type == FatType::Fat32;
        let unused = self.room / u64::from(geometry.sector_size) - u64::from(geometry.total_sectors);
        let mut warnings = Vec::new();
        if geometry.cluster_size() > 32 << 10 {
            warnings.push("some systems cannot read clusters above 32 KiB".to_owned());
        }
        if geometry.sector_size > 4096 {
            warnings.push("most systems cannot read sectors above 4,096 bytes".to_owned());
        }
        if is_fat32 && !FatType::Fat32.cluster_counts().contains(&geometry.clusters) {
            warnings.push("this FAT32 volume has too few clusters for Windows and some firmware".to_owned());
        }
        if unused > 0 {
            warnings.push(format!("{} at the end cannot be used by {}", counted(unused, "sector"), geometry.fat_type));
        }
        if self.misses_alignment() {
            warnings.push("the values given leave no way to align the data area".to_owned());
        }
        if is_fat32 && self.request.root_entries.is_some() {
            warnings.push("-r has no effect on FAT32, whose root grows".to_owned());
        }
        if !is_fat32 && self.request.backup_sector.is_some() {
            warnings.push("-b has no effect: only FAT32 has a backup".to_owned());
        }
        warnings
    }

    /// Whether the other values of the request kept the data area from the alignment that it asks for.
    fn misses_alignment(&self) -> bool {
        let Self { geometry, request, .. } = self;
        match request.alignment {
            Alignment::Cluster => {
                request.reserved_sectors.is_some()
                    && !geometry.data_offset().is_multiple_of(geometry.cluster_size().into())
            }
            Alignment::Boundary(boundary) => {
                let offset_on_disk = geometry.sector_offset(request.hidden_sectors) + geometry.data_offset();
                !offset_on_disk.is_multiple_of(boundary)
            }
            Alignment::None => false,
        }
    }

    pub(crate) fn boot_sector(&self, volume_id: u32) -> BootSector {
        let request = &self.request;
        let mut boot = new_boot_sector(&self.geometry, request.label);
        if let Some(message) = &request.boot_message {
            boot_code::install(&mut boot, message);
        }
        let identity = boot.identity_mut();
        identity.volume_id.set(volume_id);
        identity.drive = request.drive_number.unwrap_or(identity.drive);
        let bpb = boot.bpb_mut();
        bpb.hidden_sectors.set(request.hidden_sectors);
        if let Some((heads, sectors)) = request.tracks {
            bpb.heads.set(heads);
            bpb.sectors_per_track.set(sectors);
        }
        if let Some(name) = &request.oem_name {
            bpb.oem_name.copy_from_slice(format!("{name:8}").as_bytes());
        }
        if request.atari {
            convert_for_atari(&mut boot, volume_id);
        }
        boot
    }
}

/// The boot sector of an Atari starts with a branch, a name of six letters and a 24-bit serial number. It has no code
/// for the x86.
fn convert_for_atari(boot: &mut BootSector, volume_id: u32) {
    const BRANCH_DISTANCE: u8 = 0x1C;
    let serial = volume_id.to_le_bytes();
    let start = [&[ATARI_BRANCH, BRANCH_DISTANCE][..], b"fatkit", &serial[..3]].concat();
    boot.0[..start.len()].copy_from_slice(&start);
    let end_of_fields = if boot.is_fat32() { boot.code_at() } else { boot.identity_at() };
    boot.0[end_of_fields..].fill(0);
}

pub(crate) fn solve_bytes(request: &FormatRequest, size: u64, root_slots: u32) -> Option<Geometry> {
    let sectors = size / u64::from(request.sector_bytes());
    if sectors > MAX_SECTORS {
        return None;
    }
    solve(request, u32::try_from(sectors).unwrap_or(u32::MAX), root_slots)
}

/// Returns the size nearest to `size` at which the request can be met. It starts at the nearest power of two that
/// works, and halves the distance from there.
pub(crate) fn nearest_size(request: &FormatRequest, size: u64, root_slots: u32) -> Option<u64> {
    let sector = u64::from(request.sector_bytes());
    let works = |sectors: u64| solve_bytes(request, sectors * sector, root_slots).is_some();
    let mut bad = (size / sector).min(1 << 40);
    let powers_of_two = (0..=MAX_SECTORS.ilog2()).map(|shift| 1u64 << shift);
    let mut good = powers_of_two.filter(|&sectors| works(sectors)).min_by_key(|sectors| sectors.abs_diff(bad))?;
    while good.abs_diff(bad) > 1 {
        let middle = good.midpoint(bad);
        if works(middle) {
            good = middle;
        } else {
            bad = middle;
        }
    }
    Some(good * sector)
}

/// A size as an argument, rounded away from `bound` to a whole unit.
pub(crate) fn size_argument(bound: u64, round_up: bool) -> String {
    let shift = [30, 20].into_iter().find(|shift| bound >> shift >= 10).unwrap_or(10);
    let count = if round_up { bound.div_ceil(1 << shift) } else { bound >> shift };
    format!("--size {count}{}", ["K", "M", "G"][shift / 10 - 1])
}

fn refusal(request: &FormatRequest, size: u64, root_slots: u32) -> Error {
    let mut subject = request.fat_type.map_or("FAT".to_owned(), |fat_type| fat_type.to_string());
    match (request.sectors_per_cluster, request.sector_bytes()) {
        (Some(count), sector) => subject += &format!(" with clusters of {}", human_size((count * sector).into())),
        (None, 513..) => subject += &format!(" with {}-byte sectors", request.sector_bytes()),
        _ => {}
    }
    let (problem, resize) = match nearest_size(request, size, root_slots) {
        Some(least) if least > size => (
            format!("is too small for {subject}, which needs at least {}", human_size(least)),
            Some(size_argument(least, true)),
        ),
        Some(most) => (
            format!("is too large for {subject}, which ends at {}", human_size(most)),
            Some(size_argument(most, false)),
        ),
        None => (format!("cannot hold {subject} with the values given"), None),
    };
    let relaxed = |change: fn(&mut FormatRequest)| {
        let mut relaxed = request.clone();
        change(&mut relaxed);
        solve_bytes(&relaxed, size, root_slots)
    };
    let bits = request.fat_type.map_or(0, FatType::bits);
    let other_way = (relaxed(|format_request| format_request.sectors_per_cluster = None)
        .map(|geometry| format!("-s {}", geometry.sectors_per_cluster)))
    .or_else(|| {
        relaxed(|format_request| format_request.fat_type = None)
            .map(|geometry| format!("leave out -F {bits} to get {}", geometry.fat_type))
    })
    .or_else(|| relaxed(|format_request| format_request.reserved_sectors = None).map(|_| "leave out -R".to_owned()))
    .or_else(|| relaxed(|format_request| format_request.sector_size = Some(4096)).map(|_| "-S 4096".to_owned()));
    let advice: Vec<String> = resize.into_iter().chain(other_way).collect();
    let advice = if advice.is_empty() { "fewer options".to_owned() } else { advice.join(", or ") };
    Error::refused(format!("{} {problem}", human_size(size)), advice)
}
