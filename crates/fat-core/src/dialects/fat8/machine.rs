//! The layouts. A disk does not describe itself: the machine and the medium fix where everything is.

use std::ops::Range;

use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::heap::Heap;
use crate::model::layout::{System, VolumeLayout};

pub(super) const SECTOR: u64 = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Maker {
    Nec,
    /// Its clusters alternate between the heads.
    Toshiba,
    /// It has one FAT and longer entries, and both lie before the clusters.
    Fujitsu,
}

pub(super) struct Machine {
    pub name: &'static str,
    pub maker: Maker,
    /// The least and the most that an image has. Many have a spare one.
    cylinders: (u64, u64),
    heads: u64,
    sectors: u64,
    cluster_sectors: u64,
    /// The numbers of the clusters that files can have. Those below lie where sectors can be shorter.
    pub clusters: Range<u32>,
    directory_track: u64,
}

const fn machine(
    name: &'static str,
    maker: Maker,
    [least, most, heads, sectors, cluster_sectors, directory_track]: [u64; 6],
    clusters: Range<u32>,
) -> Machine {
    Machine { name, maker, cylinders: (least, most), heads, sectors, cluster_sectors, clusters, directory_track }
}

/// The PC-6601SR's 80 tracks on one side have the same bytes in the same order as `nec-2d`.
pub(super) static MACHINES: [Machine; 7] = [
    machine("nec-2d", Maker::Nec, [40, 42, 2, 16, 8, 37], 0..160),
    machine("nec-1d", Maker::Nec, [35, 37, 1, 16, 8, 18], 0..70),
    machine("pc6601", Maker::Nec, [40, 42, 1, 16, 8, 18], 0..80),
    machine("nec-2dd", Maker::Nec, [80, 82, 2, 16, 16, 80], 0..160),
    machine("nec-2hd", Maker::Nec, [77, 79, 2, 26, 26, 70], 2..154),
    machine("toshiba", Maker::Toshiba, [35, 42, 2, 16, 8, 36], 4..140),
    machine("fm7", Maker::Fujitsu, [40, 42, 2, 16, 8, 2], 0..152),
];

/// A machine's layout in one image.
#[derive(Clone, Copy)]
pub(super) struct Geometry {
    pub machine: &'static Machine,
    size: u64,
    /// The bytes that the image lacks, because the sectors of its first track have 128 bytes and are not padded.
    pub missing: u64,
}

impl Machine {
    fn track_bytes(&self) -> u64 {
        self.sectors * SECTOR
    }

    pub fn usual_size(&self) -> u64 {
        self.cylinders.0 * self.heads * self.track_bytes()
    }

    pub fn in_image(&'static self, size: u64) -> Option<Geometry> {
        let sizes = self.usual_size()..=self.cylinders.1 * self.heads * self.track_bytes();
        let mut choices = std::iter::once(0).chain((self.clusters.start > 0).then(|| self.track_bytes() / 2));
        let fits =
            |missing: &u64| sizes.contains(&(size + missing)) && (size + missing).is_multiple_of(self.track_bytes());
        choices.find(fits).map(|missing| Geometry { machine: self, size, missing })
    }

    /// Between the numbers on the disk and the order of the clusters in the image, in both directions.
    fn reorder(&self, number: u32) -> u32 {
        if self.maker == Maker::Toshiba { number & !3 | (number & 1) << 1 | number >> 1 & 1 } else { number }
    }

    /// The cluster that has this number on the disk, if there is one.
    pub fn cluster_of(&self, number: u8) -> Option<u32> {
        let number = u32::from(number);
        self.clusters.contains(&number).then(|| self.reorder(number) - self.clusters.start + FIRST_CLUSTER)
    }

    pub fn number_of(&self, cluster: u32) -> Option<u8> {
        let position = cluster.checked_sub(FIRST_CLUSTER)?.checked_add(self.clusters.start)?;
        self.clusters.contains(&position).then(|| self.reorder(position) as u8)
    }
}

impl Geometry {
    pub fn heap(&self) -> Heap {
        let machine = self.machine;
        let (cluster_size, clusters) = (machine.cluster_sectors * SECTOR, machine.clusters.len() as u32);
        let before = match machine.maker {
            Maker::Fujitsu => 4 * machine.track_bytes(),
            _ => u64::from(machine.clusters.start) * cluster_size - self.missing,
        };
        Heap {
            sector_size: SECTOR as u32,
            cluster_size: cluster_size as u32,
            clusters,
            data_offset: before,
            size: self.size,
        }
    }

    pub fn directory_track(&self) -> Range<u64> {
        let start = self.machine.directory_track * self.machine.track_bytes() - self.missing;
        start..start + self.machine.track_bytes()
    }

    pub fn directory(&self) -> Range<u64> {
        let track = self.directory_track();
        match self.machine.maker {
            Maker::Fujitsu => track.start + 3 * SECTOR..self.heap().data_offset,
            _ => track.start..track.end - 4 * SECTOR,
        }
    }

    /// The sector that says what the disk is for.
    pub fn id_sector(&self) -> u64 {
        if self.machine.maker == Maker::Fujitsu { 2 * SECTOR } else { self.directory().end }
    }

    /// Where the entry of the disk's cluster 0 is, in each copy of the FAT.
    pub fn fats(&self) -> Vec<u64> {
        let track = self.directory_track();
        match self.machine.maker {
            Maker::Fujitsu => vec![track.start + 5],
            _ => [3, 2, 1].map(|back| track.end - back * SECTOR).into(),
        }
    }

    pub fn is_in_directory_track(&self, cluster: u32) -> bool {
        self.directory_track().contains(&self.heap().cluster_offset(cluster))
    }

    pub fn layout(&self) -> VolumeLayout {
        let (fats, directory) = (self.fats(), self.directory());
        VolumeLayout {
            reserved_sectors: (fats[0] / SECTOR) as u32,
            fats: fats.len() as u32,
            fat_sectors: 1,
            root_entries: ((directory.end - directory.start) / if fats.len() == 1 { 32 } else { 16 }) as u32,
            tracks: Some((self.machine.heads as u16, self.machine.sectors as u16)),
            oem_name: self.machine.name.into(),
            ..VolumeLayout::plain(System::Fat8, self.heap())
        }
    }
}
