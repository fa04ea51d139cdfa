//! The quick way through a subdirectory in which nothing is wrong or unusual, as in nearly all.
//!
//! It needs no knowledge of other directories, so two threads can share the work. It decides nothing: at the first
//! doubt it gives up, and the walker takes the directory entry by entry.

use super::name_screen::NameScreen;
use super::read_ahead::ReadAhead;
use super::scope::Scope;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::long_name::MAX_LONG_SLOTS;
use crate::dialects::fat::record::plausibility::{Content, dot_targets, flaws};
use crate::dialects::fat::record::slot::{self, SLOT, ShortEntry, Slot};
use crate::dialects::fat::volume::directory::{Item, slot_offset};
use crate::model::clusters::set::{Run, runs_of};

/// A long directory is read in pieces that stay in the processor's cache.
const PIECE: u32 = 128 << 10;
/// Bounds the work on chains, which entries of a damaged volume may share.
const STEPS_PER_SLOT: usize = 16;
const SPARE_STEPS: usize = 4096;

#[derive(Default)]
pub(super) struct Plain {
    pub clusters: Vec<u32>,
    /// What `.` and `..` name.
    pub dots: [u32; 2],
    pub is_full: bool,
    pub entries: u64,
    /// The offset, the entry and the name of each.
    pub subdirectories: Vec<(u64, ShortEntry, String)>,
    /// The first cluster and the size of each file that is not empty.
    pub files: Vec<(u32, u32)>,
    /// The clusters of those files, in any order.
    pub runs: Vec<Run>,
}

pub(super) struct Screener<'a> {
    scope: Scope<'a>,
    reader: ReadAhead<'a>,
    names: NameScreen,
    /// The long slots that the last piece ended with, and the next piece.
    bytes: Vec<u8>,
}

impl<'a> Screener<'a> {
    pub fn new(scope: Scope<'a>) -> Self {
        let (reader, names) = (ReadAhead::new(scope.storage), NameScreen::new(scope.forbid_spaces));
        Self { scope, reader, names, bytes: Vec::new() }
    }

    /// For the directories that start at these ascending clusters: how many clusters each has, and what it holds.
    pub fn screen(&mut self, firsts: &[Option<u32>]) -> Vec<(usize, Option<Plain>)> {
        self.reader.plan(self.scope.geometry, firsts.iter().flatten().copied());
        let screen = |first: &Option<u32>| {
            let mut plain = Plain::default();
            let is_plain = first
                .and_then(|cluster| self.follow(cluster, &mut plain.clusters))
                .and_then(|()| self.read(&mut plain));
            (plain.clusters.len(), is_plain.map(|()| plain))
        };
        firsts.iter().map(screen).collect()
    }

    fn follow(&self, mut cluster: u32, chain: &mut Vec<u32>) -> Option<()> {
        while self.scope.geometry.has_cluster(cluster) && chain.len() < self.scope.geometry.max_directory_clusters() {
            chain.push(cluster);
            match self.scope.table.get(cluster) {
                Link::Next(next) => cluster = next,
                link => return (link == Link::End).then_some(()),
            }
        }
        None
    }

    fn read(&mut self, plain: &mut Plain) -> Option<()> {
        let Self { scope, reader, names, bytes } = self;
        let (geometry, size) = (scope.geometry, scope.geometry.cluster_size());
        let (step, count) = ((PIECE / size).max(1), plain.clusters.len() * size as usize / SLOT);
        let pieces = runs_of(plain.clusters.iter().copied())
            .into_iter()
            .flat_map(|run| run.clone().step_by(step as usize).map(move |start| start..run.end.min(start + step)));
        let (mut done, mut carried) = (0, 0);
        names.start(count);
        (plain.is_full, plain.files) = (true, Vec::with_capacity(count.min(1024)));
        for piece in pieces {
            let range = geometry.cluster_offset(piece.start)..geometry.cluster_offset(piece.end);
            let (length, is_alone) = (carried + (range.end - range.start) as usize, plain.clusters.len() == 1);
            let held = match is_alone.then(|| reader.get(range.clone())) {
                Some(held) => held?,
                None => {
                    bytes.resize(length.max(bytes.len()), 0);
                    scope.storage.read_at(range.start, &mut bytes[carried..length]).ok()?;
                    &bytes[..length]
                }
            };
            let is_own = |cluster| matches!(scope.classify(cluster), Content::Entries | Content::Blank);
            held[carried..].chunks(size as usize).all(is_own).then_some(())?;
            let slots = slot::slots(held);
            let rest = plain.take(scope, names, slots, done)?;
            (done, carried) = (done + slots.len() - rest, rest * SLOT);
            if rest > 0 {
                (!is_alone && rest <= MAX_LONG_SLOTS).then_some(())?;
                bytes.copy_within(length - carried..length, 0);
            }
        }
        let chains = plain.files.iter().map(|&(first, size)| (first, geometry.clusters_for(size)));
        plain.runs.reserve(1024.min(4 * plain.files.len()));
        let budget = SPARE_STEPS + STEPS_PER_SLOT * count;
        (carried == 0 && scope.table.follow_all(chains, budget, &mut plain.runs)).then_some(())
    }
}

impl Plain {
    /// Takes the slots from index `base` on. Returns how many long ones at their end still await their entry.
    fn take(&mut self, scope: &Scope, names: &mut NameScreen, slots: &[Slot], base: usize) -> Option<usize> {
        let (geometry, mut start) = (scope.geometry, 0);
        if base == 0 {
            self.dots = dot_targets(slots, geometry)?.into();
            slots[..2].iter().all(|slot| ShortEntry::of(slot).is_directory() && !slot::is_long(slot)).then_some(())?;
            start = 2;
        }
        for (index, value) in slots.iter().enumerate().skip(start) {
            if !self.is_full || !slot::is_live(value) {
                (start == index && (self.is_full || slot::is_end(value))).then_some(())?;
                self.is_full &= !slot::is_end(value);
            } else if slot::is_long(value) {
                continue;
            } else {
                let entry = ShortEntry::of(value);
                let item = Item { start, long: &slots[start..index], short: Some(entry) };
                let is_usual = !entry.is_label() && entry.name.0[0] != b'.' && flaws(entry, geometry) == 0;
                (is_usual && names.passes(&item, entry)).then_some(())?;
                self.entries += 1;
                match (entry.first_cluster(geometry.fat_type), entry.size.get()) {
                    _ if entry.is_directory() => {
                        let offset = slot_offset(geometry, &self.clusters, base + index);
                        self.subdirectories.push((offset, *entry, item.name(scope.page)));
                    }
                    (0, 0) => {}
                    (0, _) | (_, 0) => return None,
                    file => self.files.push(file),
                }
            }
            start = index + 1;
        }
        Some(slots.len() - start)
    }
}
