//! The layouts. A disk does not describe itself: the machine and the medium fix where everything is.

use std::ops::Range;

use super::codec::Fat8Codec;
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::heap::Heap;
use crate::model::dialect::codec::Codec;
use crate::model::layout::{System, VolumeLayout};

pub(super) const SECTOR: u64 = 256;

/// On the disks of NEC and Toshiba, the directory track ends with the ID sector and three copies of the FAT.
const FAT_COPIES: u64 = 3;

// On the FM-7, the ID sector lies in the first track, and the FAT and the directory lie before the first cluster.
const FUJITSU_ID_SECTOR: u64 = 2;
const FUJITSU_SECTORS_BEFORE_DIRECTORY: u64 = 3;
const FUJITSU_TRACKS_BEFORE_CLUSTERS: u64 = 4;
/// The bytes that come before the entry of cluster 0 in the FAT of the FM-7.
pub(super) const FUJITSU_FAT_HEADER: [u8; 5] = [0, 0xFF, 0xFF, 0xFF, 0xFF];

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
    cylinders: u64,
    /// Many images have spare cylinders. None has more cylinders than this.
    most_cylinders: u64,
    heads: u64,
    /// The number of sectors in a track.
    sectors: u64,
    cluster_sectors: u64,
    /// The numbers of the clusters that files can have. Those below lie where sectors can be shorter.
    pub clusters: Range<u32>,
    directory_track: u64,
}

/// Makes one row of the table below.
const fn machine(
    name: &'static str,
    maker: Maker,
    [cylinders, most_cylinders, heads, sectors, cluster_sectors, directory_track]: [u64; 6],
    clusters: Range<u32>,
) -> Machine {
    Machine { name, maker, cylinders, most_cylinders, heads, sectors, cluster_sectors, clusters, directory_track }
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
        self.cylinders * self.heads * self.track_bytes()
    }

    /// Returns the geometry of an image of this size, if a disk of this machine can have that size.
    pub fn in_image(&'static self, size: u64) -> Option<Geometry> {
        let sizes = self.usual_size()..=self.most_cylinders * self.heads * self.track_bytes();
        let is_whole_disk = |size: u64| sizes.contains(&size) && size.is_multiple_of(self.track_bytes());
        let may_have_short_track = self.clusters.start > 0;
        let half_track = self.track_bytes() / 2;
        if is_whole_disk(size) {
            Some(Geometry { machine: self, size, missing: 0 })
        } else if may_have_short_track && is_whole_disk(size + half_track) {
            Some(Geometry { machine: self, size, missing: half_track })
        } else {
            None
        }
    }

    /// Converts between the number of a cluster on the disk and its position in the image, in both directions.
    /// Toshiba alternates between the heads, which swaps the two lowest bits.
    fn reorder(&self, number: u32) -> u32 {
        if self.maker != Maker::Toshiba {
            return number;
        }
        let lowest_bit = number & 1;
        let second_bit = (number >> 1) & 1;
        (number & !0b11) | (lowest_bit << 1) | second_bit
    }

    /// Returns the cluster that has this number on the disk, if there is one.
    pub fn cluster_of(&self, number: u8) -> Option<u32> {
        let number = u32::from(number);
        if !self.clusters.contains(&number) {
            return None;
        }
        Some(self.reorder(number) - self.clusters.start + FIRST_CLUSTER)
    }

    /// Returns the number that a cluster has on the disk.
    pub fn number_of(&self, cluster: u32) -> Option<u8> {
        let position = cluster.checked_sub(FIRST_CLUSTER)?.checked_add(self.clusters.start)?;
        if self.clusters.contains(&position) { Some(self.reorder(position) as u8) } else { None }
    }

    #[cfg(test)]
    pub fn named(name: &str) -> &'static Self {
        MACHINES.iter().find(|machine| machine.name == name).unwrap()
    }
}

impl Geometry {
    #[cfg(test)]
    pub fn usual(name: &str) -> Self {
        let machine = Machine::named(name);
        machine.in_image(machine.usual_size()).unwrap()
    }

    pub fn heap(&self) -> Heap {
        let machine = self.machine;
        let cluster_size = machine.cluster_sectors * SECTOR;
        let data_offset = match machine.maker {
            Maker::Fujitsu => FUJITSU_TRACKS_BEFORE_CLUSTERS * machine.track_bytes(),
            _ => u64::from(machine.clusters.start) * cluster_size - self.missing,
        };
        Heap {
            sector_size: SECTOR as u32,
            cluster_size: cluster_size as u32,
            clusters: machine.clusters.len() as u32,
            data_offset,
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
            Maker::Fujitsu => track.start + FUJITSU_SECTORS_BEFORE_DIRECTORY * SECTOR..self.heap().data_offset,
            _ => track.start..track.end - (1 + FAT_COPIES) * SECTOR,
        }
    }

    /// Returns the byte offset of the sector that says what the disk is for.
    pub fn id_sector(&self) -> u64 {
        if self.machine.maker == Maker::Fujitsu { FUJITSU_ID_SECTOR * SECTOR } else { self.directory().end }
    }

    /// Returns, for each copy of the FAT, the byte offset of the entry for the cluster with the number 0.
    pub fn fats(&self) -> Vec<u64> {
        let track = self.directory_track();
        match self.machine.maker {
            Maker::Fujitsu => vec![track.start + FUJITSU_FAT_HEADER.len() as u64],
            _ => (0..FAT_COPIES).map(|copy| track.end - (FAT_COPIES - copy) * SECTOR).collect(),
        }
    }

    pub fn is_in_directory_track(&self, cluster: u32) -> bool {
        self.directory_track().contains(&self.heap().cluster_offset(cluster))
    }

    pub fn layout(&self) -> VolumeLayout {
        let fats = self.fats();
        let directory = self.directory();
        let slot_size = Fat8Codec(self.machine).slot_size() as u64;
        VolumeLayout {
            reserved_sectors: (fats[0] / SECTOR) as u32,
            fats: fats.len() as u32,
            fat_sectors: 1,
            root_entries: ((directory.end - directory.start) / slot_size) as u32,
            tracks: Some((self.machine.heads as u16, self.machine.sectors as u16)),
            oem_name: self.machine.name.into(),
            ..VolumeLayout::plain(System::Fat8, self.heap())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn directory_clusters(name: &str) -> Vec<u8> {
        let geometry = Geometry::usual(name);
        let is_in_track = |&number: &u8| {
            geometry.machine.cluster_of(number).is_some_and(|cluster| geometry.is_in_directory_track(cluster))
        };
        (0..=u8::MAX).filter(is_in_track).collect()
    }

    #[test]
    fn the_directory_track_takes_the_clusters_that_each_machine_reserves() {
        assert_eq!(directory_clusters("nec-1d"), [36, 37]);
        assert_eq!(directory_clusters("nec-2d"), [74, 75]);
        assert_eq!(directory_clusters("nec-2dd"), [80]);
        assert_eq!(directory_clusters("nec-2hd"), [70]);
        assert_eq!(directory_clusters("toshiba"), [72, 74]);
    }

    #[test]
    fn the_directory_fills_what_the_id_sector_and_the_fats_leave() {
        let root_entries = |name| Geometry::usual(name).layout().root_entries;
        assert_eq!(["nec-2d", "nec-2hd", "fm7"].map(root_entries), [192, 352, 29 * 8]);
    }
}
