//! Writes a new volume, in an order that never lets an unfinished one look complete.

use std::ops::Range;

use fat_core::Build;
use fat_disk::Disk;
use xxhash_rust::xxh3::Xxh3;

use super::{Arrangement, Settings};
use crate::internal::host::{Contents, copy_files};
use crate::internal::{Supervisor, random};
use crate::{ErrorKind, Notice, Result};

/// The identifiers of a new volume and of its partition table.
struct Identity {
    table: [u8; 32],
    volume: [u8; 4],
}

pub(crate) struct Writer<'a> {
    pub settings: &'a Settings,
    pub arrangement: &'a Arrangement,
    pub build: &'a Build<'a>,
    pub contents: &'a Contents,
    pub supervisor: &'a dyn Supervisor,
}

/// The same ranges, with `start` as their byte 0.
pub(super) fn counted_from(start: u64, ranges: &[Range<u64>]) -> Vec<Range<u64>> {
    ranges.iter().map(|range| range.start.saturating_sub(start)..range.end.saturating_sub(start)).collect()
}

impl Writer<'_> {
    /// Writes everything but the `bad` ranges of the disk. Returns the volume ID.
    pub fn write(&self, disk: &mut Disk, bad: &[Range<u64>]) -> Result<u32> {
        let Self { settings, build, supervisor, .. } = *self;
        let start = self.arrangement.start;
        let layout = self.arrangement.design.layout();

        let is_zeroed = self.erase(disk, bad)?;
        let mut volume = disk.stretch(start, Some(layout.heap.size))?;
        if start > 0 && !is_zeroed {
            volume.erase(false, &counted_from(start, bad))?;
        }
        build.write_tables(&mut volume, settings.clock.now(), supervisor)?;
        let mut digest = settings.clock.is_reproducible().then(Xxh3::new);
        let files = &self.contents.files;
        copy_files(
            &build.placements(),
            layout.heap.cluster_size,
            files,
            &volume,
            is_zeroed,
            digest.as_mut(),
            supervisor,
        )
        .map_err(|error| error.with_kind(ErrorKind::Io))?;

        let identity = match digest {
            Some(digest) => self.derive_identity(digest),
            None => Identity { table: random(), volume: random() },
        };
        let volume_id = settings.volume_id.unwrap_or(u32::from_le_bytes(identity.volume));
        if start > 0 {
            self.write_table(disk, &identity)?;
        }
        build.write_boot_sector(&mut volume, volume_id)?;
        if settings.covers_itself {
            if let Some(sector) = layout.backup_sector {
                self.write_table(&mut disk.stretch(u64::from(sector * layout.heap.sector_size), None)?, &identity)?;
            }
            self.write_table(disk, &identity)?;
        }
        if settings.safety.verify {
            disk.verify(supervisor)?;
        }
        Ok(volume_id)
    }

    /// Removes what the disk held. Returns whether all of it reads as zeros now.
    fn erase(&self, disk: &mut Disk, bad: &[Range<u64>]) -> Result<bool> {
        let safety = &self.settings.safety;
        if safety.discard
            && let Err(error) = disk.discard()
        {
            self.supervisor.notice(Notice::warning("not-discarded", error.to_string()));
        }
        if safety.verify {
            disk.remember_writes();
        }
        Ok(disk.erase(safety.zero_device, bad)?)
    }

    /// `digest` has had the contents of all files. Reproducible images depend on every step here.
    fn derive_identity(&self, mut digest: Xxh3) -> Identity {
        self.build.digest(|bytes| digest.update(bytes));
        digest.update(&self.settings.volume_id.unwrap_or(0).to_le_bytes());
        if let Some(number) = self.settings.partition_number {
            digest.update(&number.to_le_bytes());
        }
        let mut identity = Identity { table: [0; 32], volume: [0; 4] };
        for part in identity.table.chunks_mut(16).chain([&mut identity.volume[..]]) {
            digest.update(b"next");
            part.copy_from_slice(&digest.digest128().to_le_bytes()[..part.len()]);
        }
        identity
    }

    fn write_table(&self, disk: &mut Disk, identity: &Identity) -> Result<()> {
        if let Some(table) = &self.arrangement.table {
            table.write(disk, identity.table)?;
        }
        Ok(())
    }
}
