//! Where a volume keeps its table and its clusters, by its boot sector as that stands.

use std::collections::HashSet;
use std::ops::Range;

use fat_core::Storage;

use crate::medium::Medium;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Fat,
    ExFat,
    Fatx,
    /// As on NEC's 2D floppies.
    Fat8,
}

pub struct Layout {
    pub dialect: Dialect,
    pub cluster_size: u64,
    /// The numbers of the clusters, as the volume stores them.
    pub clusters: Range<u64>,
    data_offset: u64,
    /// Where each copy of the table starts.
    pub tables: Vec<u64>,
    pub link_bits: u64,
    pub fixed_root: Option<Range<u64>>,
    pub root_cluster: u64,
}

impl Layout {
    /// Returns `None` if no driver would mount the volume.
    pub fn read(dialect: Dialect, medium: &Medium) -> Option<Self> {
        let layout = match dialect {
            Dialect::Fat => Self::of_fat(medium)?,
            Dialect::ExFat => Self::of_exfat(medium)?,
            Dialect::Fatx => Self::of_fatx(medium)?,
            Dialect::Fat8 => Self::of_fat8(),
        };
        (layout.cluster_size <= 1 << 20).then_some(layout)
    }

    fn of_fat(medium: &Medium) -> Option<Self> {
        let sector = medium.number(11, 2);
        let cluster_size = sector * medium.number(13, 1);
        let copies = medium.number(16, 1);
        if !(512..=4096).contains(&sector) || !cluster_size.is_power_of_two() || copies == 0 {
            return None;
        }
        let is_fat32 = medium.number(22, 2) == 0;
        let table_size = sector * if is_fat32 { medium.number(36, 4) } else { medium.number(22, 2) };
        let size = sector * if medium.number(19, 2) == 0 { medium.number(32, 4) } else { medium.number(19, 2) };
        let table_at = |copy: u64| sector * medium.number(14, 2) + copy * table_size;
        let root = table_at(copies)..table_at(copies) + 32 * medium.number(17, 2);
        let data_offset = root.end.next_multiple_of(sector);
        let count = size.checked_sub(data_offset)? / cluster_size;
        let small_bits = if count < 4085 { 12 } else { 16 };
        Some(Self {
            dialect: Dialect::Fat,
            cluster_size,
            clusters: 2..2 + count,
            data_offset,
            tables: (0..copies).map(table_at).collect(),
            link_bits: if is_fat32 { 32 } else { small_bits },
            fixed_root: (!is_fat32).then_some(root),
            root_cluster: if is_fat32 { medium.number(44, 4) } else { 0 },
        })
    }

    fn of_exfat(medium: &Medium) -> Option<Self> {
        let sector_shift = medium.number(108, 1);
        let cluster_shift = sector_shift + medium.number(109, 1);
        if medium.bytes(3, 8) != b"EXFAT   " || !(9..=12).contains(&sector_shift) || cluster_shift > 25 {
            return None;
        }
        Some(Self {
            dialect: Dialect::ExFat,
            cluster_size: 1 << cluster_shift,
            clusters: 2..2 + medium.number(92, 4),
            data_offset: medium.number(88, 4) << sector_shift,
            tables: vec![medium.number(80, 4) << sector_shift],
            link_bits: 32,
            fixed_root: None,
            root_cluster: medium.number(96, 4),
        })
    }

    fn of_fatx(medium: &Medium) -> Option<Self> {
        let cluster_size = 512 * medium.number(8, 4);
        if medium.bytes(0, 4) != b"FATX" || !cluster_size.is_power_of_two() {
            return None;
        }
        let entries = medium.size() / cluster_size + 1;
        let link_bits = if entries < 0xFFF0 { 16 } else { 32 };
        let data_offset = 4096 + (entries * link_bits / 8).next_multiple_of(4096);
        Some(Self {
            dialect: Dialect::Fatx,
            cluster_size,
            clusters: 1..1 + (medium.size() - data_offset) / cluster_size,
            data_offset,
            tables: vec![4096],
            link_bits,
            fixed_root: None,
            root_cluster: medium.number(12, 4),
        })
    }

    fn of_fat8() -> Self {
        let directory_track = 37 * 4096;
        Self {
            dialect: Dialect::Fat8,
            cluster_size: 2048,
            clusters: 0..160,
            data_offset: 0,
            tables: [13, 14, 15].map(|sector| directory_track + 256 * sector).into(),
            link_bits: 8,
            fixed_root: Some(directory_track..directory_track + 12 * 256),
            root_cluster: 0,
        }
    }

    pub fn bytes_of(&self, cluster: u64) -> Range<u64> {
        let start = self.data_offset + (cluster - self.clusters.start) * self.cluster_size;
        start..start + self.cluster_size
    }

    /// The bits of a link that count.
    pub fn link_mask(&self) -> u64 {
        (1 << if self.dialect == Dialect::Fat { self.link_bits.min(28) } else { self.link_bits }) - 1
    }

    pub fn link_offset(&self, table: u64, cluster: u64) -> u64 {
        table + cluster * self.link_bits / 8
    }

    /// The value in the first table. Of three tables, two that agree outvote it.
    pub fn link(&self, medium: &Medium, cluster: u64) -> u64 {
        let shift = cluster * self.link_bits % 8;
        let value = |table: u64| medium.number(self.link_offset(table, cluster), 4) >> shift & self.link_mask();
        match self.tables[..] {
            [_, second, third] if self.dialect == Dialect::Fat8 && value(second) == value(third) => value(second),
            _ => value(self.tables[0]),
        }
    }

    pub fn set_link(&self, medium: &mut Medium, table: u64, cluster: u64, value: u64) {
        let offset = self.link_offset(table, cluster);
        let shift = cluster * self.link_bits % 8;
        let word = medium.number(offset, 4) & !(self.link_mask() << shift) | value << shift;
        medium.put(offset, &word.to_le_bytes()[..4]);
    }

    /// At most `limit` clusters of a chain. It stops at a free cluster, and where it loops.
    pub fn chain(&self, medium: &Medium, mut cluster: u64, limit: u64) -> Vec<u64> {
        let free = match self.dialect {
            Dialect::Fat | Dialect::Fatx => Some(0),
            Dialect::Fat8 => Some(0xFF),
            Dialect::ExFat => None,
        };
        let mut chain: Vec<u64> = Vec::new();
        // Every loop has a link that does not lead upwards.
        let mut backward_links = HashSet::new();
        while self.clusters.contains(&cluster) && (chain.len() as u64) < limit {
            let next = self.link(medium, cluster);
            if Some(next) == free {
                break;
            }
            chain.push(cluster);
            if next <= cluster && !backward_links.insert(cluster) {
                break;
            }
            cluster = next;
        }
        if !backward_links.is_empty() {
            let mut seen = HashSet::new();
            chain = chain.into_iter().take_while(|cluster| seen.insert(*cluster)).collect();
        }
        chain
    }
}
