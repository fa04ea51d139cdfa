//! The quick way through a subdirectory in which nothing is wrong or unusual, as in nearly all.
//!
//! It needs no knowledge of other directories, so two threads can share the work. It decides nothing: at the first
//! doubt it gives up and returns `None`, and the walker then takes the directory entry by entry.

use super::name_screen::NameScreen;
use super::read_ahead::ReadAhead;
use super::scope::Scope;
use super::survey::starts_with_directory_entries;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::long_name::MAX_LONG_SLOTS;
use crate::dialects::fat::record::plausibility::{Content, dot_targets, flaws};
use crate::dialects::fat::record::slot::{self, SLOT, ShortEntry, Slot};
use crate::dialects::fat::volume::directory::{Item, slot_offset};
use crate::model::clusters::set::{Run, runs_of};

/// A long directory is read in pieces of this size, which stay in the processor's cache.
const PIECE_SIZE: u32 = 128 << 10;
/// These two limit the work on chains, because the entries of a damaged volume may all share one long chain.
const STEPS_PER_SLOT: usize = 16;
const SPARE_STEPS: usize = 4096;
/// Room for at most this many files and runs is reserved in advance.
const MAX_RESERVED: usize = 1024;

/// A directory in which the quick scan found nothing unusual.
#[derive(Default)]
pub(super) struct SoundDirectory {
    pub clusters: Vec<u32>,
    /// The clusters that `.` and `..` name.
    pub dots: [u32; 2],
    /// Whether it has no end marker.
    pub is_full: bool,
    pub entries: u64,
    /// The offset, the entry and the name of each subdirectory.
    pub subdirectories: Vec<(u64, ShortEntry, String)>,
    /// The first cluster and the size of each file that is not empty.
    pub files: Vec<(u32, u32)>,
    /// The clusters of those files, in any order.
    pub runs: Vec<Run>,
}

/// The result of the quick scan of one directory.
#[derive(Default)]
pub(super) struct Scanned {
    /// The number of clusters in its chain, as a measure of the work.
    pub clusters: usize,
    pub sound: Option<SoundDirectory>,
}

pub(super) struct QuickScanner<'a> {
    scope: Scope<'a>,
    reader: ReadAhead<'a>,
    names: NameScreen,
    /// Holds the long slots that the last piece ended with, and then the next piece.
    buffer: Vec<u8>,
}

impl<'a> QuickScanner<'a> {
    pub fn new(scope: Scope<'a>) -> Self {
        let reader = ReadAhead::new(scope.storage);
        let names = NameScreen::new(scope.forbid_spaces);
        Self { scope, reader, names, buffer: Vec::new() }
    }

    /// Scans the directories that start at these clusters, which are in ascending order. `None` is skipped.
    pub fn scan_all(&mut self, firsts: &[Option<u32>]) -> Vec<Scanned> {
        self.reader.plan(self.scope.geometry, firsts.iter().flatten().copied());
        firsts.iter().map(|first| first.map(|cluster| self.scan(cluster)).unwrap_or_default()).collect()
    }

    fn scan(&mut self, first: u32) -> Scanned {
        let mut chain = Vec::new();
        let has_end_mark = self.follow_chain(first, &mut chain);
        Scanned { clusters: chain.len(), sound: if has_end_mark { self.read(chain) } else { None } }
    }

    /// Returns whether the chain has an end mark within the size that a directory may have.
    fn follow_chain(&self, mut cluster: u32, chain: &mut Vec<u32>) -> bool {
        while self.scope.geometry.has_cluster(cluster) && chain.len() < self.scope.geometry.max_directory_clusters() {
            chain.push(cluster);
            match self.scope.table.get(cluster) {
                Link::Next(next) => cluster = next,
                link => return link == Link::End,
            }
        }
        false
    }

    fn read(&mut self, clusters: Vec<u32>) -> Option<SoundDirectory> {
        let geometry = self.scope.geometry;
        let slot_count = clusters.len() * geometry.cluster_size() as usize / SLOT;
        let files = Vec::with_capacity(slot_count.min(MAX_RESERVED));
        let mut directory = SoundDirectory { clusters, is_full: true, files, ..SoundDirectory::default() };
        self.names.start(slot_count);
        let unfinished_slots = if let [cluster] = directory.clusters[..] {
            let bytes = self.reader.get(geometry.cluster_offset(cluster)..geometry.cluster_offset(cluster + 1))?;
            if !holds_only_entries(&self.scope, bytes) {
                return None;
            }
            directory.add_slots(&self.scope, &mut self.names, slot::slots(bytes), 0)?
        } else {
            self.read_in_pieces(&mut directory)?
        };
        if unfinished_slots > 0 {
            return None;
        }
        let chains = directory.files.iter().map(|&(first, size)| (first, geometry.clusters_for(size)));
        directory.runs.reserve(MAX_RESERVED.min(4 * directory.files.len()));
        let budget = SPARE_STEPS + STEPS_PER_SLOT * slot_count;
        if self.scope.table.follow_all(chains, budget, &mut directory.runs) { Some(directory) } else { None }
    }

    /// Returns the number of long slots at the end of the directory that no short entry follows.
    fn read_in_pieces(&mut self, directory: &mut SoundDirectory) -> Option<usize> {
        let geometry = self.scope.geometry;
        let piece_clusters = (PIECE_SIZE / geometry.cluster_size()).max(1);
        let mut finished_slots = 0;
        let mut unfinished_slots = 0;
        for run in runs_of(directory.clusters.iter().copied()) {
            for first in run.clone().step_by(piece_clusters as usize) {
                let carried = unfinished_slots * SLOT;
                let length = carried + geometry.bytes_in(piece_clusters.min(run.end - first)) as usize;
                if self.buffer.len() < length {
                    self.buffer.resize(length, 0);
                }
                let piece = &mut self.buffer[carried..length];
                self.scope.storage.read_at(geometry.cluster_offset(first), piece).ok()?;
                if !holds_only_entries(&self.scope, piece) {
                    return None;
                }
                let slots = slot::slots(&self.buffer[..length]);
                unfinished_slots = directory.add_slots(&self.scope, &mut self.names, slots, finished_slots)?;
                if unfinished_slots > MAX_LONG_SLOTS {
                    return None;
                }
                finished_slots += slots.len() - unfinished_slots;
                self.buffer.copy_within(length - unfinished_slots * SLOT..length, 0);
            }
        }
        Some(unfinished_slots)
    }
}

fn holds_only_entries(scope: &Scope, clusters: &[u8]) -> bool {
    let cluster_size = scope.geometry.cluster_size() as usize;
    clusters.chunks(cluster_size).all(|cluster| matches!(scope.classify(cluster), Content::Entries | Content::Blank))
}

impl SoundDirectory {
    /// Takes the next slots of the directory. The first of them has the index `base`. Returns the number of long
    /// slots at their end whose short entry is still to come.
    fn add_slots(&mut self, scope: &Scope, names: &mut NameScreen, slots: &[Slot], base: usize) -> Option<usize> {
        let mut item_start = 0;
        if base == 0 {
            self.dots = dot_targets(slots, scope.geometry)?.into();
            if !starts_with_directory_entries(slots) {
                return None;
            }
            item_start = self.dots.len();
        }
        for (index, current) in slots.iter().enumerate().skip(item_start) {
            let is_after_end_marker = !self.is_full;
            if is_after_end_marker || !slot::is_live(current) {
                let follows_orphaned_long_slots = item_start != index;
                if follows_orphaned_long_slots || (is_after_end_marker && !slot::is_end(current)) {
                    return None;
                }
                self.is_full &= !slot::is_end(current);
            } else if slot::is_long(current) {
                continue;
            } else {
                let entry = ShortEntry::of(current);
                let item = Item { start: item_start, long: &slots[item_start..index], short: Some(entry) };
                let is_usual = !entry.is_label() && entry.name.0[0] != b'.' && flaws(entry, scope.geometry) == 0;
                if !is_usual || !names.passes(&item, entry) {
                    return None;
                }
                self.add_entry(scope, &item, entry, base + index)?;
            }
            item_start = index + 1;
        }
        Some(slots.len() - item_start)
    }

    /// Gives up on a file that has a size and no cluster, or a cluster and no size.
    #[inline]
    fn add_entry(&mut self, scope: &Scope, item: &Item, entry: &ShortEntry, index: usize) -> Option<()> {
        self.entries += 1;
        if entry.is_directory() {
            let offset = slot_offset(scope.geometry, &self.clusters, index);
            self.subdirectories.push((offset, *entry, item.name(scope.page)));
            return Some(());
        }
        match (entry.first_cluster(scope.geometry.fat_type), entry.size.get()) {
            (0, 0) => {}
            (0, _) | (_, 0) => return None,
            (first, size) => self.files.push((first, size)),
        }
        Some(())
    }
}
