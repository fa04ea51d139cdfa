//! Tests a geometry against a sample of the directory tree.
//!
//! Under the right geometry, chains are as long as sizes say, and directories start with their own
//! `.` entry. Under a wrong one that happens by chance only.

use fat_content::Format;

use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType, Link};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::plausibility::{is_garbage, parent_named_by};
use crate::dialects::fat::record::slot::{self, ShortEntry, Slot};
use crate::dialects::fat::volume::directory::{self, Item, read_slots};
use crate::model::storage::{BLOCK, Storage, is_zero, read_array};

/// How many entries are looked at to confirm a boot sector.
pub(crate) const QUICK_SAMPLE: u32 = 8;
/// How many entries are looked at to decide between two geometries.
pub(crate) const FULL_SAMPLE: u32 = 64;
/// How much of a directory is sampled.
const SAMPLE_BYTES: u64 = 16 << 10;
/// Longer chains are followed only this far.
const SAMPLE_LINKS: u32 = 256;

/// Counts of what speaks for a geometry and against it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Agreement {
    /// Entries that are what the geometry says.
    pub confirmed: u32,
    /// Entries that contradict the geometry.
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
    /// Copies of the FAT that start with valid reserved entries.
    pub signed_fats: u32,
}

impl Agreement {
    /// Looks at up to `limit` entries.
    pub fn of(storage: &dyn Storage, geometry: &Geometry, limit: u32) -> Self {
        let mut sampler = Sampler {
            storage,
            geometry,
            limit,
            result: Self::default(),
            directories: vec![geometry.root_cluster],
            window_offset: u64::MAX,
            window: [0; 2 * BLOCK],
        };
        sampler.result.signed_fats = geometry.live_fats().filter(|&copy| sampler.is_signed(copy)).count() as u32;
        let mut next = 0;
        while next < sampler.directories.len() && !sampler.has_seen_enough() {
            sampler.sample_directory(next);
            next += 1;
        }
        Self { directories: sampler.directories.len() as u32 - 1, ..sampler.result }
    }

    pub fn score(&self) -> i64 {
        i64::from(self.confirmed) - i64::from(self.refuted)
    }

    /// Counts the evidence for where the clusters lie. The length of a chain is no such evidence.
    pub fn placements(&self) -> i64 {
        i64::from(self.marks()) + i64::from(self.hints)
    }

    /// Counts the directories and signatures that were found in their places.
    pub fn marks(&self) -> u32 {
        self.directories + self.signatures
    }

    pub fn has_all_fats_signed(&self, geometry: &Geometry) -> bool {
        self.signed_fats == geometry.live_fats().len() as u32
    }

    pub fn is_doubtful(&self, geometry: &Geometry) -> bool {
        let misses_the_data = self.hints < 0 && self.directories == 0;
        self.refuted > 0 || !self.has_all_fats_signed(geometry) || misses_the_data
    }
}

/// Whether each cluster number means the same bytes in both geometries.
pub(super) fn places_clusters_alike(one: &Geometry, other: &Geometry) -> bool {
    one.cluster_size() == other.cluster_size() && one.data_offset() == other.data_offset()
}

/// Whether the bytes start as a FAT of this type does.
pub(crate) fn is_fat_start(bytes: &[u8], fat_type: FatType) -> bool {
    fat_type.is_media_entry(fat_type.read(bytes, 0)) && fat_type.is_state_entry(fat_type.read(bytes, 1))
}

struct Sampler<'a> {
    storage: &'a dyn Storage,
    geometry: &'a Geometry,
    /// How many entries are looked at.
    limit: u32,
    result: Agreement,
    /// The first clusters of the root, and of the directories that were found in their places.
    directories: Vec<u32>,
    window_offset: u64,
    /// The two blocks of a FAT that were read last.
    window: [u8; 2 * BLOCK],
}

impl Sampler<'_> {
    fn has_seen_enough(&self) -> bool {
        self.result.confirmed + self.result.refuted >= self.limit
    }

    fn is_signed(&self, copy: u32) -> bool {
        // Erased flash starts as the FAT of a floppy with the media byte 0xFF does.
        let is_erased = |bytes: &[u8; 8]| bytes[0] == 0xFF && self.geometry.media != 0xFF;
        read_array::<8>(self.storage, self.geometry.fat_offset(copy))
            .is_some_and(|bytes| is_fat_start(&bytes, self.geometry.fat_type) && !is_erased(&bytes))
    }

    /// `index` is a position in `directories`.
    fn sample_directory(&mut self, index: usize) {
        let geometry = self.geometry;
        let (offset, size) = match self.directories[index] {
            0 => (geometry.root_offset(), geometry.root_size()),
            cluster => (geometry.cluster_offset(cluster), geometry.cluster_size().into()),
        };
        let mut bytes = vec![0; size.min(SAMPLE_BYTES) as usize];
        read_slots(self.storage, offset, &mut bytes);
        if index == 0 {
            self.judge_root(&bytes);
        }
        for item in directory::visible_items(slot::slots(&bytes)) {
            if let Some(entry) = item.short {
                self.sample_entry(&item, entry);
            }
        }
    }

    /// The root has no dot entries. Where it seems to, or holds garbage or a FAT, it is not the root.
    fn judge_root(&mut self, bytes: &[u8]) {
        let geometry = self.geometry;
        let slots = slot::slots(bytes);
        let is_dot = |slot: &Slot| ShortEntry::of(slot).name.is_dot();
        let is_out_of_place = |slot: &Slot| slot::is_live(slot) && (is_garbage(slot, geometry) || is_dot(slot));
        let is_fat = bytes.len() >= 8 && is_fat_start(bytes, geometry.fat_type);
        if is_fat || slots.iter().any(is_out_of_place) {
            self.result.refuted += 1;
        }
        self.result.has_dots_in_root = slots.iter().take(2).any(is_dot);
    }

    fn sample_entry(&mut self, item: &Item, entry: &ShortEntry) {
        let geometry = self.geometry;
        let first = entry.first_cluster(geometry.fat_type);
        if self.has_seen_enough() || first == 0 || entry.name.is_dot() || is_garbage(&entry.slot(), geometry) {
            return;
        }
        let is_confirmed = if !geometry.has_cluster(first) {
            false
        } else if entry.is_directory() {
            parent_named_by(self.storage, geometry, first).is_some()
        } else {
            self.sample_file(first, entry.size.get())
        };
        if !is_confirmed {
            self.result.refuted += 1;
            return;
        }
        if entry.is_directory() {
            self.directories.push(first);
        }
        let has_signature = self.has_promised_signature(item, first);
        self.result.confirmed += 1;
        self.result.signatures += u32::from(has_signature);
        self.result.shows_cluster_size |= first > FIRST_CLUSTER && (has_signature || entry.is_directory());
        self.result.clusters += u64::from(geometry.clusters_for(entry.size.get()).max(1));
        self.result.long_chains += u32::from(entry.size.get() > geometry.cluster_size());
        self.result.long_names += u32::from(!item.bound().is_empty());
    }

    /// Whether the cluster `first` starts with the signature of the format that the item's name promises.
    fn has_promised_signature(&self, item: &Item, first: u32) -> bool {
        let Some(promised) = Format::of_name(&item.name(Default::default())) else { return false };
        let start = read_array::<32>(self.storage, self.geometry.cluster_offset(first));
        start.and_then(|bytes| Format::of_opening(&bytes)) == Some(promised)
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
        } else if count > 0 && self.starts_with_zeros(first) {
            self.result.hints -= 1;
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

    /// Data that ends where the size says speaks for the geometry, and a file that starts with zeros against it.
    fn take_hints(&mut self, first: u32, last: u32, size: u32) {
        let in_cluster = ((size - 1) % self.geometry.cluster_size()) as usize;
        let last_byte = in_cluster % BLOCK;
        let last_block = self.block(self.geometry.cluster_offset(last) + (in_cluster - last_byte) as u64);
        let ends_here = last_block[last_byte] != 0 && last_byte < BLOCK - 4 && is_zero(&last_block[last_byte + 1..]);
        if ends_here {
            self.result.hints += 1;
            self.result.shows_cluster_size |= last > FIRST_CLUSTER;
        }
        if self.starts_with_zeros(first) {
            self.result.hints -= 1;
        }
    }

    fn starts_with_zeros(&self, cluster: u32) -> bool {
        is_zero(&self.block(self.geometry.cluster_offset(cluster)))
    }

    fn block(&self, offset: u64) -> [u8; BLOCK] {
        read_array(self.storage, offset).unwrap_or([0; BLOCK])
    }

    fn link(&mut self, copy: u32, cluster: u32) -> Link {
        let fat_type = self.geometry.fat_type;
        // Only an entry with an even number is sure to start at a whole byte.
        let even = cluster & !1;
        let offset = self.geometry.fat_offset(copy) + fat_type.cell(even).start as u64;
        let block_offset = offset / BLOCK as u64 * BLOCK as u64;
        if self.window_offset != block_offset {
            self.window_offset = block_offset;
            self.window = read_array(self.storage, block_offset).unwrap_or([0; 2 * BLOCK]);
        }
        let value = fat_type.read(&self.window[(offset - block_offset) as usize..], cluster - even);
        fat_type.decode(value, self.geometry.end())
    }
}
