//! Walks the whole tree once, and claims every cluster for the first entry that leads to it.
//!
//! Directories are visited level by level, in disk order. A cluster counts as part of a directory only if it
//! holds entries, so garbage is never walked. A directory whose `..` does not name the parent that led to it
//! waits until the rest is done, so that its true parent gets it first.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashSet;

use super::name_screen::NameScreen;
use super::plain::{Plain, Screener};
use super::read_ahead::ReadAhead;
use super::scope::Scope;
use super::survey::{Dir, DirId, File, Head, LooseEnd, ROOT, Survey, is_dot_entry};
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::plausibility::{Content, GARBAGE_FLAWS, dot_targets, flaws, parent_named_by};
use crate::dialects::fat::record::slot::{self, ShortEntry, Slot};
use crate::dialects::fat::volume::directory::{Directory, Item, end_of, items, slot_offset};
use crate::dialects::fat::volume::table::End;
use crate::error::Result;
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, single};
use crate::model::observer::tick;
use crate::model::storage::read_array;

const SAMPLES: usize = 64;
/// The directories that a thread screens at a time.
const BATCH: usize = 32;
/// Screening ends once it has read this many more clusters in vain than to some purpose.
const PATIENCE: isize = 8192;

pub(crate) fn survey(scope: Scope) -> Result<Survey> {
    let mut foreign = HashSet::default();
    loop {
        let mut survey = Walker::new(scope, foreign.clone()).walk()?;
        let mut shared: Vec<u32> =
            survey.dir_of.keys().copied().filter(|&cluster| survey.claimed.contains(cluster)).collect();
        shared.sort_unstable();
        let mut suspect = ClusterSet::new(if shared.is_empty() { 0 } else { scope.geometry.end() });
        let is_unsound = |file: &&File| {
            file.end != End::Proper || length(&file.runs) != scope.geometry.clusters_for(file.entry.size.get())
        };
        survey
            .files
            .iter()
            .filter(|_| !shared.is_empty())
            .filter(is_unsound)
            .flat_map(|file| &file.runs)
            .for_each(|run| suspect.insert(run.clone()));
        let contested: HashSet<u32> = survey.contested.iter().copied().collect();
        // A directory that has strayed into a file must not count the file's bytes as its own.
        let strayed: Vec<u32> = shared
            .iter()
            .copied()
            .filter(|&cluster| {
                cluster != scope.geometry.root_cluster
                    && !scope.belongs_to_directory(&survey, &contested, cluster, !suspect.contains(cluster))
            })
            .collect();
        if strayed.is_empty() || !foreign.is_empty() {
            survey.contested.extend(shared);
            survey.dir_of.keys().for_each(|&cluster| survey.claimed.insert(single(cluster)));
            return Ok(survey);
        }
        foreign.extend(strayed);
    }
}

struct Walker<'a> {
    scope: Scope<'a>,
    survey: Survey,
    /// Clusters that are known to hold no directory.
    foreign: HashSet<u32>,
    queue: Vec<DirId>,
    postponed: Vec<DirId>,
    /// The first clusters of all that were ever postponed. An entry leads there, so they are no orphans.
    awaited: HashSet<u32>,
    names: NameScreen,
    runs: Vec<Run>,
    visited: u64,
    patience: isize,
}

impl<'a> Walker<'a> {
    fn new(scope: Scope<'a>, foreign: HashSet<u32>) -> Self {
        let (survey, names) = (Survey::new(scope.geometry), NameScreen::new(scope.forbid_spaces));
        Self {
            scope,
            survey,
            foreign,
            queue: Vec::new(),
            postponed: Vec::new(),
            awaited: HashSet::default(),
            names,
            runs: Vec::new(),
            visited: 0,
            patience: PATIENCE,
        }
    }

    fn walk(mut self) -> Result<Survey> {
        let reader = &mut ReadAhead::new(self.scope.storage);
        self.visit_tree(ROOT, reader)?;
        for orphan in self.scope.orphans {
            if !self.survey.dir_of.contains_key(&orphan.first) && !self.awaited.contains(&orphan.first) {
                let name = format!("<lost directory at cluster {}>", orphan.first).into();
                let head = if orphan.has_head { Head::Own } else { Head::Missing };
                self.survey.dirs.push(Dir {
                    parent: ROOT,
                    first: orphan.first,
                    name,
                    entry: None,
                    head,
                    clusters: 0..0,
                });
                self.visit_tree(self.survey.dirs.len() - 1, reader)?;
            }
        }
        while !self.postponed.is_empty() {
            // An entry that says it is a directory, and has a legal name, has the better claim.
            let is_sound = |(_, entry): (u64, ShortEntry)| entry.is_directory() && entry.name.illegal_bytes() == 0;
            let is_marked = |&dir: &DirId| self.survey.dirs[dir].entry.is_none_or(is_sound);
            let (marked, others): (Vec<DirId>, Vec<DirId>) = self.postponed.drain(..).partition(is_marked);
            marked.into_iter().chain(others).try_for_each(|dir| self.visit_tree(dir, reader))?;
        }
        Ok(self.survey)
    }

    fn visit_tree(&mut self, top: DirId, reader: &mut ReadAhead) -> Result<()> {
        self.visit(top, reader)?;
        while !self.queue.is_empty() {
            let mut level = std::mem::take(&mut self.queue);
            level.sort_unstable_by_key(|&dir| (self.survey.dirs[dir].first, dir));
            self.visit_level(&level, reader)?;
        }
        Ok(())
    }

    fn visit_level(&mut self, level: &[DirId], reader: &mut ReadAhead) -> Result<()> {
        let Scope { storage, geometry, table, page, forbid_spaces, watched, .. } = self.scope;
        let mut previous = None;
        let mut unvisited = |&dir: &DirId| {
            let first = self.survey.dirs[dir].first;
            (previous.replace(first) != Some(first) && !self.survey.dir_of.contains_key(&first)).then_some(first)
        };
        let batches: Vec<(&[DirId], Vec<Option<u32>>)> =
            level.chunks(BATCH).map(|dirs| (dirs, dirs.iter().map(&mut unvisited).collect())).collect();
        let is_wanted = &AtomicBool::new(self.patience > 0);
        let worker = || {
            let scope = Scope { storage, geometry, table, observer: &(), page, forbid_spaces, orphans: &[], watched };
            let mut screener = Screener::new(scope);
            move |(_, firsts): &(_, Vec<_>)| if is_wanted.load(Relaxed) { screener.screen(firsts) } else { Vec::new() }
        };
        crate::model::ordered_parallel::in_order(&batches, worker, |(dirs, _), mut results| {
            results.resize_with(dirs.len(), Default::default);
            let others = dirs.iter().zip(&results).filter(|(_, (_, plain))| plain.is_none());
            reader.plan(geometry, others.map(|(&dir, _)| self.survey.dirs[dir].first));
            for (&dir, (clusters, plain)) in dirs.iter().zip(results) {
                if plain.is_some_and(|plain| self.accept(dir, plain)) {
                    self.patience += clusters as isize;
                    self.count_visit()?;
                    continue;
                }
                self.patience -= clusters as isize;
                if self.has_expected_dots(dir, reader) { self.visit(dir, reader)? } else { self.postpone(dir) }
            }
            is_wanted.store(self.patience > 0, Relaxed);
            Ok(())
        })
    }

    /// Records a directory that is in order by itself, unless it touches anything that was seen before.
    fn accept(&mut self, dir: DirId, plain: Plain) -> bool {
        let Scope { geometry, table, watched, .. } = self.scope;
        let is_taken = |cluster: &u32| self.foreign.contains(cluster) || self.survey.dir_of.contains_key(cluster);
        if self.marks(dir) != Some(plain.dots)
            || plain.clusters.iter().any(is_taken)
            || watched.is_some_and(|set| plain.runs.iter().any(|run| set.intersects(run.clone())))
            || !self.survey.claimed.insert_if_new(&plain.runs)
        {
            return false;
        }
        let survey = &mut self.survey;
        let start = survey.cluster_lists.len() as u32;
        survey.dirs[dir].clusters = start..start + plain.clusters.len() as u32;
        survey.dir_of.extend(plain.clusters.iter().map(|&cluster| (cluster, dir)));
        survey.cluster_lists.extend(plain.clusters);
        survey.entries += plain.entries;
        let loose_end = LooseEnd { dir, end: Some(End::Proper), has_foreign_clusters: false, is_full: true };
        survey.loose_ends.extend(plain.is_full.then_some(loose_end));
        for &(first, size) in plain.files.iter().take(SAMPLES - survey.samples.len()) {
            survey.samples.extend(last_of(&table.follow(first, geometry.clusters_for(size))).map(|last| (last, size)));
        }
        plain.subdirectories.into_iter().for_each(|(offset, entry, name)| self.add_directory(dir, offset, entry, name));
        true
    }

    fn add_directory(&mut self, parent: DirId, offset: u64, entry: ShortEntry, name: String) {
        let (id, first) = (self.survey.dirs.len(), entry.first_cluster(self.scope.geometry.fat_type));
        let (name, head) = (name.into(), Head::Own);
        self.survey.dirs.push(Dir { parent, first, name, entry: Some((offset, entry)), head, clusters: 0..0 });
        if entry.is_directory() && entry.name.illegal_bytes() == 0 { self.queue.push(id) } else { self.postpone(id) }
    }

    fn count_visit(&mut self) -> Result<()> {
        self.visited += 1;
        tick(self.scope.observer, "Checking directories", self.visited, self.survey.dirs.len() as u64)
    }

    fn postpone(&mut self, dir: DirId) {
        self.postponed.push(dir);
        self.awaited.insert(self.survey.dirs[dir].first);
    }

    /// What `.` and `..` should name, if the directory should have them and its parent is known.
    fn marks(&self, dir: DirId) -> Option<[u32; 2]> {
        let directory = &self.survey.dirs[dir];
        (directory.entry.is_some() && directory.head != Head::Missing)
            .then(|| [directory.first, self.survey.parent_mark(directory.parent)])
    }

    fn has_expected_dots(&self, dir: DirId, reader: &mut ReadAhead) -> bool {
        let (geometry, first) = (self.scope.geometry, self.survey.dirs[dir].first);
        let offset = geometry.cluster_offset(first);
        let head = reader
            .get(offset..offset + 64)
            .and_then(|bytes| bytes.try_into().ok())
            .or_else(|| read_array::<64>(self.scope.storage, offset));
        let targets = head.and_then(|head| dot_targets(slot::slots(&head), geometry));
        geometry.has_cluster(first) && targets.map(<[u32; 2]>::from) == self.marks(dir)
    }

    fn visit(&mut self, dir: DirId, reader: &mut ReadAhead) -> Result<()> {
        self.count_visit()?;
        let (Scope { storage, geometry, .. }, first) = (self.scope, self.survey.dirs[dir].first);
        if dir == ROOT && first == 0 {
            let root = Directory::read_fixed_root(storage, geometry);
            self.survey.unreadable.extend(root.has_unread_blocks.then_some(ROOT));
            self.scan(ROOT, &[], root.slots());
            return Ok(());
        }
        let (chain, end) = self.claim_chain(dir);
        if chain.is_empty() {
            self.survey.dirs[dir].head =
                self.survey.dir_of.get(&first).map_or(Head::Missing, |&owner| Head::Shared(owner));
            return Ok(());
        }
        let offset = geometry.cluster_offset(first);
        match reader.get(offset..offset + geometry.bytes_in(1)).filter(|_| chain.len() == 1) {
            Some(bytes) => self.examine(dir, chain, end, bytes, false),
            None => {
                let directory = Directory::read(storage, geometry, chain);
                self.examine(dir, directory.clusters, end, &directory.bytes, directory.has_unread_blocks);
            }
        }
        Ok(())
    }

    /// Follows a directory's chain. A last cluster that is marked free or bad is included, to be judged by its contents.
    fn claim_chain(&mut self, dir: DirId) -> (Vec<u32>, Option<End>) {
        let (geometry, mut chain) = (self.scope.geometry, Vec::new());
        let mut cluster = self.survey.dirs[dir].first;
        let end = loop {
            if !geometry.has_cluster(cluster) {
                break Some(End::Invalid(cluster));
            } else if self.foreign.contains(&cluster) || self.survey.dir_of.contains_key(&cluster) {
                break Some(End::Taken(cluster));
            } else if chain.len() == geometry.max_directory_clusters() {
                break None;
            }
            self.survey.dir_of.insert(cluster, dir);
            chain.push(cluster);
            match self.scope.table.get(cluster) {
                Link::Next(next) => cluster = next,
                Link::End => break Some(End::Proper),
                Link::Free => break Some(End::Free(cluster)),
                Link::Bad => break Some(End::Bad(cluster)),
                Link::Invalid(value) => break Some(End::Invalid(value)),
            }
        };
        (chain, end)
    }

    /// Decides which clusters of the chain are the directory's, and scans those.
    fn examine(&mut self, dir: DirId, chain: Vec<u32>, mut end: Option<End>, bytes: &[u8], is_unread: bool) {
        let (geometry, size) = (self.scope.geometry, self.scope.geometry.cluster_size() as usize);
        let mut contents: Vec<Content> = bytes
            .chunks(size)
            .map(|chunk| if is_unread { Content::Entries } else { self.scope.classify(chunk) })
            .collect();
        let opens_another = |index: &usize| {
            dot_targets(slot::slots(&bytes[index * size..]), geometry).is_some_and(|pair| pair.0 == chain[*index])
        };
        if let Some(index) = (1..chain.len()).find(opens_another) {
            contents.truncate(index);
            end = Some(End::Taken(chain[index]));
        }
        if dir == ROOT {
            contents[0] = Content::Entries;
        } else if contents[0] == Content::Doubtful && self.survey.dirs[dir].entry.is_some() {
            // A directory starts with its dots. Without them, a few doubtful slots are the end of some file.
            contents[0] = Content::Foreign;
        }
        // Blank clusters after foreign ones, or at a broken end, are more likely zeros of a file or free space.
        let last_entries = contents
            .iter()
            .rposition(|content| matches!(content, Content::Entries | Content::Doubtful))
            .map_or(0, |index| index + 1);
        let is_loose = matches!(end, Some(End::Free(_) | End::Bad(_))) && chain.len() > 1;
        let trusted = contents
            .iter()
            .position(|content| *content == Content::Foreign)
            .unwrap_or(contents.len() - usize::from(is_loose));
        let is_kept = |index: usize| index < trusted || index < last_entries && contents[index] != Content::Foreign;
        let mut kept = Vec::new();
        for (index, &cluster) in chain.iter().enumerate() {
            if is_kept(index) {
                kept.push(cluster);
            } else {
                self.survey.dir_of.remove(&cluster);
                self.foreign.extend((contents.get(index) == Some(&Content::Foreign)).then_some(cluster));
            }
        }
        let start = self.survey.cluster_lists.len() as u32;
        self.survey.cluster_lists.extend(&kept);
        let record = &mut self.survey.dirs[dir];
        record.clusters = start..start + kept.len() as u32;
        if !is_kept(0) {
            record.head = Head::Missing;
        } else if last_entries == 0 && record.head == Head::Own {
            record.head = Head::Blank;
        }
        if kept.is_empty() {
            return;
        }
        let has_foreign_clusters = kept.len()
            < contents.len() - usize::from(is_loose && !is_kept(chain.len() - 1) && contents.len() == chain.len());
        let compacted: Vec<u8>;
        let bytes = if kept.len() == chain.len() {
            bytes
        } else {
            compacted = bytes
                .chunks(size)
                .enumerate()
                .filter(|pair| is_kept(pair.0))
                .flat_map(|pair| pair.1)
                .copied()
                .collect();
            &compacted
        };
        self.survey.unreadable.extend(is_unread.then_some(dir));
        let is_full = self.scan(dir, &kept, slot::slots(bytes));
        let loose_end = LooseEnd { dir, end, has_foreign_clusters, is_full };
        if is_full || loose_end.is_broken() {
            self.survey.loose_ends.push(loose_end);
        }
    }

    /// Goes through the entries of a directory. Returns whether it has no end marker.
    fn scan(&mut self, dir: DirId, clusters: &[u32], slots: &[Slot]) -> bool {
        let (geometry, marks, end) = (self.scope.geometry, self.marks(dir), end_of(slots));
        let has_dots = dir != ROOT && self.survey.dirs[dir].head != Head::Missing;
        let (mut is_suspect, mut garbage) = (false, Vec::new());
        self.names.start(end);
        for item in items(slots, 0..end) {
            let (Some(entry), index) = (item.short, item.short_index()) else {
                is_suspect = true;
                continue;
            };
            let follows_garbage = garbage.last().is_some_and(|last| index - last <= 2);
            let flaws = flaws(entry, geometry);
            if is_dot_entry(entry, index, marks, geometry) {
                is_suspect |= !has_dots || index > 1 || !item.long.is_empty();
            } else if flaws >= GARBAGE_FLAWS - usize::from(follows_garbage) && !self.is_borne_out(entry) {
                garbage.push(index);
                is_suspect |= !item.long.is_empty();
            } else if entry.is_pending_delete() {
                self.note(dir, &item, entry, || slot_offset(geometry, clusters, index));
            } else if entry.is_label() && !self.scope.is_mislabelled(entry) {
                self.survey.entries += 1;
                is_suspect |= dir != ROOT || flaws > 0 || item.long.len() != item.bound().len();
            } else {
                is_suspect |=
                    flaws > 0 && entry.name.illegal_bytes() > 0 || !self.names.passes(&item, entry) || entry.is_label();
                self.note(dir, &item, entry, || slot_offset(geometry, clusters, index));
            }
        }
        let are_directories =
            slots.iter().take(2).all(|slot| ShortEntry::of(slot).is_directory() && !slot::is_long(slot));
        if marks.is_some() && (dot_targets(slots, geometry).map(<[u32; 2]>::from) != marks || !are_directories) {
            self.survey.wrong_dots.push(dir);
        }
        self.survey.suspects.extend(is_suspect.then_some(dir));
        self.survey.entries_after_end_marker.extend(slots[end..].iter().any(slot::is_live).then_some(dir));
        if !garbage.is_empty() {
            self.survey.garbage.insert(dir, garbage);
        }
        slots.last().is_some_and(|last| !slot::is_end(last))
    }

    fn is_borne_out(&self, entry: &ShortEntry) -> bool {
        self.scope.fits(entry) || entry.is_directory() && self.leads_to_directory(entry)
    }

    fn leads_to_directory(&self, entry: &ShortEntry) -> bool {
        let Scope { storage, geometry, .. } = self.scope;
        let first = entry.first_cluster(geometry.fat_type);
        geometry.has_cluster(first) && parent_named_by(storage, geometry, first).is_some()
    }

    /// Queues a directory, or claims a file's chain.
    fn note(&mut self, dir: DirId, item: &Item, entry: &ShortEntry, offset: impl Fn() -> u64) {
        let Scope { geometry, table, page, watched, .. } = self.scope;
        let (first, size) = (entry.first_cluster(geometry.fat_type), entry.size.get());
        self.survey.entries += 1;
        let is_directory = match (entry.is_directory(), size) {
            (true, 0) => true,
            (true, _) => self.leads_to_directory(entry) || !self.scope.fits(entry),
            (false, 0) => first != 0 && self.leads_to_directory(entry),
            (false, _) => false,
        };
        if is_directory {
            return self.add_directory(dir, offset(), *entry, item.name(page));
        } else if first == 0 && size == 0 {
            return;
        }
        self.runs.clear();
        let end = table.trace(first, &mut self.survey.claimed, &mut self.runs);
        let is_valid = end == End::Proper && length(&self.runs) == geometry.clusters_for(size) && !entry.is_directory();
        if !is_valid || watched.is_some_and(|set| self.runs.iter().any(|run| set.intersects(run.clone()))) {
            if let End::Taken(cluster) = end {
                self.survey.contested.push(cluster);
            }
            self.survey.files.push(File {
                dir,
                offset: offset(),
                entry: *entry,
                name: item.name(page),
                runs: self.runs.clone(),
                end,
            });
        } else if self.survey.samples.len() < SAMPLES {
            self.survey.samples.extend(last_of(&self.runs).map(|last| (last, size)));
        }
    }
}
