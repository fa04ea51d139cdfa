//! Walks the whole tree once, and claims every cluster for the first entry that leads to it.
//!
//! Directories are visited level by level, in disk order. Each gets the quick scan first. If that gives up,
//! `directory_clusters` decides which clusters are part of the directory, and `entry_scan` goes through their entries.
//! A directory whose `..` does not name the parent that led to it waits until the rest is done, so that its true
//! parent gets it first.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashSet;

use super::name_screen::NameScreen;
use super::quick_scan::{QuickScanner, Scanned, SoundDirectory};
use super::read_ahead::ReadAhead;
use super::scope::Scope;
use super::shared_clusters::{find_shared, find_strayed};
use super::survey::{Dir, DirId, Head, LooseEnd, Orphan, ROOT, Survey};
use crate::dialects::fat::record::plausibility::{DOT_ENTRIES_SIZE, dot_targets};
use crate::dialects::fat::record::slot::{self, ShortEntry};
use crate::dialects::fat::volume::table::End;
use crate::error::Result;
use crate::model::clusters::set::{Run, last_of, single};
use crate::model::observer::tick;
use crate::model::ordered_parallel::in_order;
use crate::model::storage::read_array;

/// The number of intact files that are kept in `Survey::samples`.
pub(super) const MAX_SAMPLES: usize = 64;
/// The number of directories that a thread scans at a time.
const BATCH_SIZE: usize = 32;
/// The quick scan is turned off once it has given up on this many more clusters than it has finished.
const QUICK_SCAN_CREDIT: isize = 8192;

/// Walks the tree. If a directory has strayed into a file, the tree is walked again without those clusters.
pub(crate) fn survey(scope: Scope) -> Result<Survey> {
    let mut survey = Walker::new(scope, HashSet::default()).walk()?;
    let mut shared = find_shared(&survey);
    let strayed = find_strayed(scope, &survey, &shared);
    if !strayed.is_empty() {
        // The first survey can be large, so it must not stay in memory during the second walk.
        drop(survey);
        survey = Walker::new(scope, strayed).walk()?;
        shared = find_shared(&survey);
    }
    survey.contested.extend(shared);
    for &cluster in survey.dir_of.keys() {
        survey.claimed.insert(single(cluster));
    }
    Ok(survey)
}

pub(super) struct Walker<'a> {
    pub(super) scope: Scope<'a>,
    pub(super) survey: Survey,
    /// The clusters that are known to hold no directory.
    pub(super) foreign: HashSet<u32>,
    pub(super) names: NameScreen,
    /// The runs of the file that was traced last. The memory is used again for each file.
    pub(super) runs: Vec<Run>,
    next_level: Vec<DirId>,
    postponed: Vec<DirId>,
    /// The first clusters of all directories that were ever postponed. An entry leads there, so they are no orphans.
    awaited: HashSet<u32>,
    visited: u64,
    quick_scan_credit: isize,
}

/// Some directories of one level, for one thread.
struct Batch<'l> {
    dirs: &'l [DirId],
    /// The first cluster of each directory, or `None` if another directory has that cluster.
    firsts: Vec<Option<u32>>,
}

impl<'a> Walker<'a> {
    fn new(scope: Scope<'a>, foreign: HashSet<u32>) -> Self {
        Self {
            scope,
            survey: Survey::new(scope.geometry),
            foreign,
            names: NameScreen::new(scope.forbid_spaces),
            runs: Vec::new(),
            next_level: Vec::new(),
            postponed: Vec::new(),
            awaited: HashSet::default(),
            visited: 0,
            quick_scan_credit: QUICK_SCAN_CREDIT,
        }
    }

    fn walk(mut self) -> Result<Survey> {
        let reader = &mut ReadAhead::new(self.scope.storage);
        self.visit_tree(ROOT, reader)?;
        for orphan in self.scope.orphans {
            if !self.survey.dir_of.contains_key(&orphan.first) && !self.awaited.contains(&orphan.first) {
                let dir = self.add_orphan(orphan);
                self.visit_tree(dir, reader)?;
            }
        }
        while !self.postponed.is_empty() {
            for dir in self.take_postponed() {
                self.visit_tree(dir, reader)?;
            }
        }
        Ok(self.survey)
    }

    fn add_orphan(&mut self, orphan: &Orphan) -> DirId {
        let name = format!("<lost directory at cluster {}>", orphan.first).into();
        let head = if orphan.has_head { Head::Own } else { Head::Missing };
        self.survey.dirs.push(Dir { parent: ROOT, first: orphan.first, name, entry: None, head, clusters: 0..0 });
        self.survey.dirs.len() - 1
    }

    /// Returns the postponed directories. Those with a sound entry come first, because they have the better claim.
    fn take_postponed(&mut self) -> Vec<DirId> {
        let has_sound_entry =
            |&dir: &DirId| self.survey.dirs[dir].entry.is_none_or(|(_, entry)| is_sound_directory_entry(&entry));
        let (mut dirs, others): (Vec<DirId>, Vec<DirId>) = self.postponed.drain(..).partition(has_sound_entry);
        dirs.extend(others);
        dirs
    }

    fn visit_tree(&mut self, top: DirId, reader: &mut ReadAhead) -> Result<()> {
        self.count_visit()?;
        self.examine_directory(top, reader);
        while !self.next_level.is_empty() {
            let mut level = std::mem::take(&mut self.next_level);
            level.sort_unstable_by_key(|&dir| (self.survey.dirs[dir].first, dir));
            self.visit_level(&level, reader)?;
        }
        Ok(())
    }

    /// Two threads share the quick scans. Their results are used on this thread, in order.
    fn visit_level(&mut self, level: &[DirId], reader: &mut ReadAhead) -> Result<()> {
        let Scope { storage, geometry, table, page, forbid_spaces, watched, .. } = self.scope;
        let batches = self.split_into_batches(level);
        let is_quick_scan_on = &AtomicBool::new(self.quick_scan_credit > 0);
        let new_worker = || {
            // The observer cannot be shared between threads.
            let scope = Scope { storage, geometry, table, observer: &(), page, forbid_spaces, orphans: &[], watched };
            let mut scanner = QuickScanner::new(scope);
            move |batch: &Batch| {
                if is_quick_scan_on.load(Relaxed) { scanner.scan_all(&batch.firsts) } else { Vec::new() }
            }
        };
        in_order(&batches, new_worker, |batch, results| {
            self.visit_batch(batch.dirs, results, reader)?;
            is_quick_scan_on.store(self.quick_scan_credit > 0, Relaxed);
            Ok(())
        })
    }

    fn split_into_batches<'l>(&self, level: &'l [DirId]) -> Vec<Batch<'l>> {
        let mut batches = Vec::with_capacity(level.len().div_ceil(BATCH_SIZE));
        let mut previous = None;
        for dirs in level.chunks(BATCH_SIZE) {
            let mut firsts = Vec::with_capacity(dirs.len());
            for &dir in dirs {
                let first = self.survey.dirs[dir].first;
                let is_taken = previous == Some(first) || self.survey.dir_of.contains_key(&first);
                firsts.push(if is_taken { None } else { Some(first) });
                previous = Some(first);
            }
            batches.push(Batch { dirs, firsts });
        }
        batches
    }

    /// `results` is empty if the quick scan was off.
    fn visit_batch(&mut self, dirs: &[DirId], mut results: Vec<Scanned>, reader: &mut ReadAhead) -> Result<()> {
        results.resize_with(dirs.len(), Scanned::default);
        let given_up = dirs.iter().zip(&results).filter(|(_, scanned)| scanned.sound.is_none());
        reader.plan(self.scope.geometry, given_up.map(|(&dir, _)| self.survey.dirs[dir].first));
        for (&dir, scanned) in dirs.iter().zip(results) {
            if let Some(sound) = scanned.sound
                && self.claim_files_of(dir, &sound)
            {
                self.record_sound_directory(dir, sound);
                self.quick_scan_credit += scanned.clusters as isize;
                self.count_visit()?;
                continue;
            }
            self.quick_scan_credit -= scanned.clusters as isize;
            if self.has_expected_dots(dir, reader) {
                self.count_visit()?;
                self.examine_directory(dir, reader);
            } else {
                self.postpone(dir);
            }
        }
        Ok(())
    }

    /// Claims the clusters of the files in a directory that is sound by itself. Returns false, and claims nothing, if
    /// the directory does not agree with the rest of the tree.
    fn claim_files_of(&mut self, dir: DirId, sound: &SoundDirectory) -> bool {
        if self.expected_dots(dir) != Some(sound.dots)
            || sound.clusters.iter().any(|&cluster| self.is_taken(cluster))
            || self.is_watched(&sound.runs)
        {
            return false;
        }
        self.survey.claimed.insert_if_new(&sound.runs)
    }

    fn record_sound_directory(&mut self, dir: DirId, sound: SoundDirectory) {
        let Scope { geometry, table, .. } = self.scope;
        let survey = &mut self.survey;
        survey.set_clusters(dir, &sound.clusters);
        survey.dir_of.extend(sound.clusters.iter().map(|&cluster| (cluster, dir)));
        survey.entries += sound.entries;
        if sound.is_full {
            survey.loose_ends.push(LooseEnd {
                dir,
                end: Some(End::Proper),
                has_foreign_clusters: false,
                is_full: true,
            });
        }
        for &(first, size) in sound.files.iter().take(MAX_SAMPLES - survey.samples.len()) {
            if let Some(last) = last_of(&table.follow(first, geometry.clusters_for(size))) {
                survey.samples.push((last, size));
            }
        }
        for (offset, entry, name) in sound.subdirectories {
            self.add_directory(dir, offset, entry, name);
        }
    }

    /// Whether a cluster is part of a directory already, or is known to be part of none.
    pub(super) fn is_taken(&self, cluster: u32) -> bool {
        self.foreign.contains(&cluster) || self.survey.dir_of.contains_key(&cluster)
    }

    pub(super) fn is_watched(&self, runs: &[Run]) -> bool {
        self.scope.watched.is_some_and(|watched| runs.iter().any(|run| watched.intersects(run.clone())))
    }

    pub(super) fn add_directory(&mut self, parent: DirId, offset: u64, entry: ShortEntry, name: String) {
        let dir = self.survey.dirs.len();
        self.survey.dirs.push(Dir {
            parent,
            first: entry.first_cluster(self.scope.geometry.fat_type),
            name: name.into(),
            entry: Some((offset, entry)),
            head: Head::Own,
            clusters: 0..0,
        });
        if is_sound_directory_entry(&entry) {
            self.next_level.push(dir);
        } else {
            self.postpone(dir);
        }
    }

    fn count_visit(&mut self) -> Result<()> {
        self.visited += 1;
        tick(self.scope.observer, "Checking directories", self.visited, self.survey.dirs.len() as u64)
    }

    fn postpone(&mut self, dir: DirId) {
        self.postponed.push(dir);
        self.awaited.insert(self.survey.dirs[dir].first);
    }

    /// Returns the clusters that `.` and `..` must name, if the directory must have them and its parent is known.
    pub(super) fn expected_dots(&self, dir: DirId) -> Option<[u32; 2]> {
        let directory = &self.survey.dirs[dir];
        if directory.entry.is_none() || directory.head == Head::Missing {
            return None;
        }
        Some([directory.first, self.survey.parent_mark(directory.parent)])
    }

    fn has_expected_dots(&self, dir: DirId, reader: &mut ReadAhead) -> bool {
        let geometry = self.scope.geometry;
        let first = self.survey.dirs[dir].first;
        let offset = geometry.cluster_offset(first);
        let head: Option<[u8; DOT_ENTRIES_SIZE]> = match reader.get(offset..offset + DOT_ENTRIES_SIZE as u64) {
            Some(bytes) => bytes.try_into().ok(),
            None => read_array(self.scope.storage, offset),
        };
        let targets = head.and_then(|head| dot_targets(slot::slots(&head), geometry));
        geometry.has_cluster(first) && targets.map(<[u32; 2]>::from) == self.expected_dots(dir)
    }
}

fn is_sound_directory_entry(entry: &ShortEntry) -> bool {
    entry.is_directory() && entry.name.illegal_bytes() == 0
}
