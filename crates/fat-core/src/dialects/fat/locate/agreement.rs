//! Tests a geometry against a sample of the directory tree.
//!
//! Under the right geometry, chains are as long as sizes say, and directories start with their own
//! `.` entry. Under a wrong one that happens by chance only.

use fat_content::Format;

use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType, Link};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::plausibility::{is_garbage, parent_named_by};
use crate::dialects::fat::record::slot::{self, ShortEntry};
use crate::dialects::fat::volume::directory::{self, read_slots};
use crate::model::storage::{BLOCK, Storage, is_zero, read_array};

/// Entries that confirm a boot sector, and entries that decide between two.
pub(crate) const QUICK_SAMPLE: u32 = 8;
pub(crate) const FULL_SAMPLE: u32 = 64;
/// How much of a directory is sampled.
const SAMPLE_BYTES: u64 = 16 << 10;
/// Longer chains are followed only this far.
const SAMPLE_LINKS: u32 = 256;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Agreement {
    /// Entries that are what the geometry says.
    pub confirmed: u32,
    /// Entries that are not.
    pub refuted: u32,
    /// Files whose data is there and ends where their size says, less those that would be empty.
    pub hints: i32,
    /// Directories that were found in their place, which leaves no doubt about where the data starts.
    pub directories: u32,
    /// Files that start with the signature that their name promises.
    pub signatures: u32,
    /// Whether the root starts with `.` or `..`, as only a subdirectory does.
    pub has_dots_in_root: bool,
    /// Confirmed files of more than one cluster.
    pub long_chains: u32,
    /// The clusters of all confirmed files.
    pub clusters: u64,
    /// Whether something was found in its place beyond the first cluster, whose place fits any size of cluster.
    pub shows_cluster_size: bool,
    /// Confirmed entries whose long name has their checksum.
    pub long_names: u32,
    /// Copies of the FAT that open as a FAT does.
    pub signed_fats: u32,
}

impl Agreement {
    /// Looks at up to `limit` entries.
    pub fn of(storage: &dyn Storage, geometry: &Geometry, limit: u32) -> Self {
        let mut sampler = Sampler { storage, geometry, result: Self::default(), window: (u64::MAX, [0; 2 * BLOCK]) };
        sampler.result.signed_fats = geometry.live_fats().filter(|&copy| sampler.is_signed(copy)).count() as u32;
        let mut queue = vec![geometry.root_cluster];
        let mut next = 0;
        while let Some(&cluster) = queue.get(next).filter(|_| sampler.seen() < limit) {
            sampler.sample_directory(cluster, next == 0, limit, &mut queue);
            next += 1;
        }
        Self { directories: queue.len() as u32 - 1, ..sampler.result }
    }

    pub fn score(&self) -> i64 {
        i64::from(self.confirmed) - i64::from(self.refuted)
    }

    /// What shows where the clusters lie. The length of a chain does not.
    pub fn placements(&self) -> i64 {
        i64::from(self.marks()) + i64::from(self.hints)
    }

    /// The directories and signatures that were found in their places.
    pub fn marks(&self) -> u32 {
        self.directories + self.signatures
    }

    pub fn is_doubtful(&self, geometry: &Geometry) -> bool {
        self.refuted > 0
            || self.signed_fats < geometry.live_fats().len() as u32
            || self.hints < 0 && self.directories == 0
    }
}

/// Whether the bytes open as a FAT of this type does.
pub(crate) fn is_fat_start(bytes: &[u8], fat_type: FatType) -> bool {
    fat_type.is_media_entry(fat_type.read(bytes, 0)) && fat_type.is_state_entry(fat_type.read(bytes, 1))
}

struct Sampler<'a> {
    storage: &'a dyn Storage,
    geometry: &'a Geometry,
    result: Agreement,
    /// The two blocks of a FAT that were read last, and their offset.
    window: (u64, [u8; 2 * BLOCK]),
}

impl Sampler<'_> {
    fn seen(&self) -> u32 {
        self.result.confirmed + self.result.refuted
    }

    fn is_signed(&self, copy: u32) -> bool {
        // Erased flash opens as the FAT of a floppy with the media byte 0xFF does.
        let is_erased = |bytes: &[u8; 8]| bytes[0] == 0xFF && self.geometry.media != 0xFF;
        read_array::<8>(self.storage, self.geometry.fat_offset(copy))
            .is_some_and(|bytes| is_fat_start(&bytes, self.geometry.fat_type) && !is_erased(&bytes))
    }

    fn sample_directory(&mut self, cluster: u32, is_root: bool, limit: u32, queue: &mut Vec<u32>) {
        let geometry = self.geometry;
        let (offset, size) = match cluster {
            0 => (geometry.root_offset(), geometry.root_size()),
            _ => (geometry.cluster_offset(cluster), geometry.cluster_size().into()),
        };
        let mut bytes = vec![0; size.min(SAMPLE_BYTES) as usize];
        read_slots(self.storage, offset, &mut bytes);
        let slots = slot::slots(&bytes);
        // The root has no dot entries. Where it seems to, or holds garbage or a FAT, it is not the root.
        let is_alien = |slot: &slot::Slot| {
            slot::is_live(slot) && (is_garbage(slot, geometry) || ShortEntry::of(slot).name.is_dot())
        };
        let is_fat = bytes.len() >= 8 && is_fat_start(&bytes, geometry.fat_type);
        self.result.refuted += u32::from(is_root && (is_fat || slots.iter().any(is_alien)));
        self.result.has_dots_in_root |= is_root && slots.iter().take(2).any(|slot| ShortEntry::of(slot).name.is_dot());
        for (item, entry) in directory::visible_items(slots).filter_map(|item| Some((item, item.short?))) {
            let first = entry.first_cluster(geometry.fat_type);
            if self.seen() >= limit || first == 0 || entry.name.is_dot() || is_garbage(&entry.slot(), geometry) {
                continue;
            }
            let holds = geometry.has_cluster(first)
                && if entry.is_directory() {
                    parent_named_by(self.storage, geometry, first).inspect(|_| queue.push(first)).is_some()
                } else {
                    self.sample_file(first, entry.size.get())
                };
            *if holds { &mut self.result.confirmed } else { &mut self.result.refuted } += 1;
            if holds {
                let opening = || read_array::<32>(self.storage, geometry.cluster_offset(first));
                let promised = Format::of_name(&item.name(Default::default()));
                let has_signature =
                    promised.is_some() && opening().and_then(|bytes| Format::of_opening(&bytes)) == promised;
                self.result.signatures += u32::from(has_signature);
                self.result.shows_cluster_size |= first > FIRST_CLUSTER && (has_signature || entry.is_directory());
                self.result.clusters += u64::from(geometry.clusters_for(entry.size.get()).max(1));
                self.result.long_chains += u32::from(entry.size.get() > geometry.cluster_size());
                self.result.long_names += u32::from(!item.bound().is_empty());
            }
        }
    }

    /// Returns whether a copy of the FAT has the file's chain. One that is too long still gives hints.
    fn sample_file(&mut self, first: u32, size: u32) -> bool {
        let count = self.geometry.clusters_for(size);
        let mut readable = None;
        for copy in self.geometry.live_fats() {
            let Some(last) = self.last_sampled_cluster(copy, first, count) else { continue };
            if count > SAMPLE_LINKS || self.link(copy, last) == Link::End {
                self.take_hints(first, last, size);
                return true;
            }
            readable = Some(last);
        }
        if let Some(last) = readable {
            self.take_hints(first, last, size);
        } else if count > 0 {
            self.result.hints -= i32::from(is_zero(&self.block(self.geometry.cluster_offset(first))));
        }
        false
    }

    fn last_sampled_cluster(&mut self, copy: u32, first: u32, count: u32) -> Option<u32> {
        let mut last = first;
        for _ in 0..count.min(SAMPLE_LINKS).checked_sub(1)? {
            let Link::Next(next) = self.link(copy, last) else { return None };
            last = next;
        }
        Some(last)
    }

    fn take_hints(&mut self, first: u32, last: u32, size: u32) {
        let geometry = self.geometry;
        let used = (size - 1) % geometry.cluster_size();
        let (ending, last_byte) =
            (self.block(geometry.cluster_offset(last) + u64::from(used) / 512 * 512), used as usize % BLOCK);
        let ends_here = ending[last_byte] != 0 && last_byte < BLOCK - 4 && is_zero(&ending[last_byte + 1..]);
        self.result.shows_cluster_size |= ends_here && last > FIRST_CLUSTER;
        self.result.hints += i32::from(ends_here) - i32::from(is_zero(&self.block(geometry.cluster_offset(first))));
    }

    fn block(&self, offset: u64) -> [u8; BLOCK] {
        read_array(self.storage, offset).unwrap_or([0; BLOCK])
    }

    fn link(&mut self, copy: u32, cluster: u32) -> Link {
        let (fat_type, pair) = (self.geometry.fat_type, cluster & !1);
        let at = self.geometry.fat_offset(copy) + fat_type.cell(pair).start as u64;
        let start = at / BLOCK as u64 * BLOCK as u64;
        if self.window.0 != start {
            self.window = (start, read_array(self.storage, start).unwrap_or([0; 2 * BLOCK]));
        }
        fat_type.decode(fat_type.read(&self.window.1[(at - start) as usize..], cluster - pair), self.geometry.end())
    }
}
