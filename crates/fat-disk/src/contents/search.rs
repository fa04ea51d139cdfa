//! Finds the volumes of a disk that has lost its partition table.

use fat_core::{Observer, Storage, holds_volume, read_salvaging};

use crate::Disk;

/// Up to here every sector is looked at; beyond, only where partitioning tools start a partition.
const THOROUGH_BYTES: u64 = 2 << 30;
const MIB: u64 = 1 << 20;
const CYLINDER: u64 = 255 * 63 * 512;
const MAX_VOLUMES: usize = 16;

impl Disk {
    /// The stretches that start with a valid boot sector, in ascending order.
    ///
    /// A disk image that is stored as a file has one too. So after a directory that belongs to no volume found,
    /// a boot sector counts only if it states its own place.
    pub fn search_volumes(&self, observer: &dyn Observer) -> Vec<Self> {
        let (mut found, mut has_stray_directory, mut buffer) = (Vec::new(), false, Vec::new());
        let (mut offset, mut looked_at) = (512, 0);
        while offset < self.size() && found.len() < MAX_VOLUMES && !observer.is_cancelled() {
            observer.progress("Looking for a volume", offset, self.size());
            let length = if looked_at < THOROUGH_BYTES { MIB } else { 512 };
            buffer.resize(length.min(self.size() - offset) as usize, 0);
            read_salvaging(self, offset, &mut buffer);
            let volume = (offset..).step_by(512).zip(buffer.as_chunks::<512>().0).find_map(|(at, sector)| {
                has_stray_directory |= sector.starts_with(b".          \x10")
                    || sector[0] == 0x85 && sector[32] == 0xC0 && sector[64] == 0xC1;
                self.volume_at(at, sector, has_stray_directory)
            });
            looked_at += length;
            let end = volume.as_ref().map_or(offset + length, |disk| disk.start() - self.start() + disk.size());
            let end = end.max(self.next_data(end) / 512 * 512).next_multiple_of(512);
            let usual = [
                end.next_multiple_of(MIB),
                end.next_multiple_of(CYLINDER),
                (end - 512).saturating_sub(62 * 512).next_multiple_of(CYLINDER) + 63 * 512,
            ];
            offset = if looked_at < THOROUGH_BYTES { end } else { usual.into_iter().min().unwrap_or(end) };
            found.extend(volume);
        }
        found
    }

    /// Whether the tables are where the boot sector at the start says. A backup boot sector has them elsewhere.
    pub(crate) fn is_usable_volume(&self) -> bool {
        fat_core::Filesystem::open(self, Default::default()).is_ok_and(|volume| {
            let root = volume.layout().root_cluster.and_then(|cluster| volume.link(cluster));
            !volume.origin().is_damaged() && root != Some(fat_core::Link::Free)
        })
    }

    fn volume_at(&self, at: u64, sector: &[u8; 512], must_state_place: bool) -> Option<Self> {
        let rest = matches!(sector[0], 0xEB | 0xE9)
            .then(|| self.stretch(at, None).ok().filter(|rest| holds_volume(rest) && rest.is_usable_volume()))??;
        let volume = fat_core::Filesystem::open(&rest, Default::default()).ok()?;
        let stated = volume.layout().hidden_sectors.saturating_mul(volume.heap().sector_size.into());
        (!must_state_place || stated == rest.start()).then(|| rest.stretch(0, Some(volume.heap().size)).ok())?
    }
}
