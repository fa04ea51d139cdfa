//! The layout that `mformat` gives a volume. The rules come from its manual, and from comparing what it writes.

use anyhow::Result;
use fat_cli::refusal;
use fat_core::FatType;

/// Cylinders, heads and sectors per track; sectors in a cluster, in the root and in a FAT; and the media byte.
pub const FLOPPIES: [([u32; 3], [u32; 3], u8); 11] = [
    ([40, 1, 8], [1, 4, 1], 0xFE),
    ([40, 1, 9], [1, 4, 2], 0xFC),
    ([40, 2, 8], [2, 7, 1], 0xFF),
    ([40, 2, 9], [2, 7, 2], 0xFD),
    ([80, 2, 9], [2, 7, 3], 0xF9),
    ([80, 2, 15], [1, 14, 7], 0xF9),
    ([80, 2, 18], [1, 14, 9], 0xF0),
    ([80, 2, 36], [2, 15, 9], 0xF0),
    ([80, 1, 8], [2, 7, 2], 0xFA),
    ([80, 2, 8], [2, 7, 2], 0xFB),
    ([80, 1, 9], [2, 7, 2], 0xF8),
];

/// Cylinders, heads and sectors per track for a disk of which only the size is known.
pub fn guess_tracks(total: u32) -> [u32; 3] {
    if (40..=8640).contains(&total) && total.is_multiple_of(40) {
        let cylinders = if total <= 1080 { 40 } else { 80 };
        let heads = if total <= 540 { 1 } else { 2 };
        return [cylinders, heads, total / (cylinders * heads)];
    }
    let heads = [16, 32, 64, 128].into_iter().find(|heads| total < heads * 63 * 1024).unwrap_or(255);
    [total.div_ceil(heads * 63), heads, 63]
}

/// What the user has fixed. Lengths count sectors.
#[derive(Clone, Copy, Default)]
pub struct Given {
    pub total: u32,
    pub tracks: [u32; 3],
    pub sector_size: u32,
    pub is_fat32: bool,
    pub cluster: Option<u32>,
    pub root: Option<u32>,
    pub fat: Option<u32>,
    pub fats: Option<u32>,
    pub reserved: Option<u32>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Solved {
    pub fat_type: FatType,
    pub cluster: u32,
    pub root: u32,
    pub fat: u32,
    pub fats: u32,
    pub reserved: u32,
    pub media: u8,
}

impl Given {
    /// `None` unless the count of clusters is one that this type can have.
    fn attempt(&self, fat_type: FatType, cluster: u32, root: u32, fat: Option<u32>, media: u8) -> Option<Solved> {
        let (root, usual_reserved) = if fat_type == FatType::Fat32 { (0, 32) } else { (root, 1) };
        let fats = self.fats.unwrap_or(2);
        let reserved = self.reserved.unwrap_or(usual_reserved);
        let room = u64::from(self.total.checked_sub(reserved)?.checked_sub(root)?);
        let bits = u64::from(fat_type.bits());
        let sector_bits = 8 * u64::from(self.sector_size);
        let size = u64::from(cluster);
        let least = ((room + 2 * size) * bits).div_ceil(size * sector_bits + u64::from(fats) * bits) as u32;
        let fat = fat.unwrap_or(least);
        let clusters = room.checked_sub(u64::from(fats) * u64::from(fat))?.checked_div(size)?;
        let allowed = match fat_type {
            FatType::Fat12 => 1..4085,
            FatType::Fat16 => 4085..65525,
            _ => 65525..0x0FFF_FFF6,
        };
        let fits = allowed.contains(&clusters) && (clusters + 2) * bits <= u64::from(fat) * sector_bits;
        fits.then_some(Solved { fat_type, cluster, root, fat, fats, reserved, media })
    }

    fn as_floppy(&self) -> Option<Solved> {
        let &(_, [cluster, root, fat], media) = FLOPPIES.iter().find(|(tracks, ..)| *tracks == self.tracks)?;
        if self.is_fat32 || self.cluster.unwrap_or(cluster) != cluster || self.root.unwrap_or(root) != root {
            return None;
        }
        self.attempt(FatType::Fat12, cluster, root, Some(fat), media)
    }

    pub fn solve(&self) -> Result<Solved> {
        let total = self.total;
        let [_, heads, sectors] = self.tracks;
        let media = if total.is_multiple_of(heads * sectors) { 0xF0 } else { 0xF8 };
        let root = self.root.unwrap_or(match total {
            0..=1199 if heads == 1 => 4,
            0..=1199 => 7,
            1200..=3840 => 14,
            3841..=7680 => 15,
            _ => 32,
        });
        let sizes = |usual: Vec<u32>| self.cluster.map_or(usual, |cluster| vec![cluster]);
        let doubling = |from: u32, to: u32| {
            sizes((0..8).map(|power| 1 << power).filter(|size| (from..=to).contains(size)).collect())
        };
        let largest = [(64 << 20, 64), (32 << 20, 32), (16 << 20, 16), (260 << 11, 8)]
            .into_iter()
            .find(|(least_total, _)| total >= *least_total)
            .map_or(1, |(_, cluster)| cluster);
        let candidates = [
            (FatType::Fat12, doubling(if heads == 2 && total < 2400 { 2 } else { 1 }, 8)),
            (FatType::Fat16, doubling(1, 64)),
            (FatType::Fat32, doubling(1, largest).into_iter().rev().collect()),
        ];
        let mut candidates =
            candidates.into_iter().filter(|(fat_type, _)| !self.is_fat32 || *fat_type == FatType::Fat32);
        let first_fitting = |(fat_type, sizes): (FatType, Vec<u32>)| {
            sizes.into_iter().find_map(|size| self.attempt(fat_type, size, root, self.fat, media))
        };
        self.as_floppy().or_else(|| candidates.find_map(first_fitting)).ok_or_else(|| match self.is_fat32 {
            true => refusal("Too few clusters for 32 bit fat", "a larger volume, smaller clusters, or leaving out -F"),
            false => refusal("no FAT volume has this size, cluster size and FAT length", "leaving out -c and -L"),
        })
    }
}
