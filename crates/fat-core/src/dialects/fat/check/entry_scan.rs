//! Goes through the entries of one directory: notes what is odd, queues the subdirectories, and claims the chains
//! of the files.

use super::scope::Scope;
use super::survey::{DirId, File, Head, ROOT, is_dot_entry, starts_with_directory_entries};
use super::walker::{MAX_SAMPLES, Walker};
use crate::dialects::fat::record::plausibility::{GARBAGE_FLAWS, dot_targets, flaws};
use crate::dialects::fat::record::slot::{self, ShortEntry, Slot};
use crate::dialects::fat::volume::directory::{Item, end_of, items, slot_offset};
use crate::dialects::fat::volume::table::End;
use crate::model::clusters::set::{last_of, length};

/// Within this many slots after garbage, one flaw less makes a slot garbage too.
const NEAR_GARBAGE: usize = 2;

impl Walker<'_> {
    /// `clusters` are those that `slots` were read from.
    pub(super) fn scan_entries(&mut self, dir: DirId, clusters: &[u32], slots: &[Slot]) {
        let geometry = self.scope.geometry;
        let expected_dots = self.expected_dots(dir);
        let may_have_dots = dir != ROOT && self.survey.dirs[dir].head != Head::Missing;
        let end = end_of(slots);
        let mut is_suspect = false;
        let mut garbage = Vec::new();
        self.names.start(end);
        for item in items(slots, 0..end) {
            let Some(entry) = item.short else {
                is_suspect = true;
                continue;
            };
            let index = item.short_index();
            let follows_garbage = garbage.last().is_some_and(|last| index - last <= NEAR_GARBAGE);
            let flaws = flaws(entry, geometry);
            if is_dot_entry(entry, index, expected_dots, geometry) {
                is_suspect |= !may_have_dots || index > 1 || !item.long.is_empty();
            } else if flaws >= GARBAGE_FLAWS - usize::from(follows_garbage) && !self.is_confirmed(entry) {
                garbage.push(index);
                is_suspect |= !item.long.is_empty();
            } else if entry.is_pending_delete() {
                self.add_entry(dir, clusters, &item, entry);
            } else if entry.is_label() && !self.scope.is_mislabelled(entry) {
                self.survey.entries += 1;
                is_suspect |= dir != ROOT || flaws > 0 || item.long.len() != item.bound().len();
            } else {
                let has_illegal_name = flaws > 0 && entry.name.illegal_bytes() > 0;
                is_suspect |= has_illegal_name || !self.names.passes(&item, entry) || entry.is_label();
                self.add_entry(dir, clusters, &item, entry);
            }
        }
        if let Some([own, parent]) = expected_dots
            && (dot_targets(slots, geometry) != Some((own, parent)) || !starts_with_directory_entries(slots))
        {
            self.survey.wrong_dots.push(dir);
        }
        if is_suspect {
            self.survey.suspects.push(dir);
        }
        if slots[end..].iter().any(slot::is_live) {
            self.survey.entries_after_end_marker.push(dir);
        }
        if !garbage.is_empty() {
            self.survey.garbage.insert(dir, garbage);
        }
    }

    /// Whether the chain or the first cluster of an entry shows that the entry is real.
    fn is_confirmed(&self, entry: &ShortEntry) -> bool {
        self.scope.fits(entry) || (entry.is_directory() && self.scope.leads_to_directory(entry))
    }

    /// Queues a directory, or claims the chain of a file.
    fn add_entry(&mut self, dir: DirId, clusters: &[u32], item: &Item, entry: &ShortEntry) {
        let Scope { geometry, table, page, .. } = self.scope;
        let offset = || slot_offset(geometry, clusters, item.short_index());
        self.survey.entries += 1;
        if self.is_really_directory(entry) {
            return self.add_directory(dir, offset(), *entry, item.name(page));
        }
        let first = entry.first_cluster(geometry.fat_type);
        let size = entry.size.get();
        if first == 0 && size == 0 {
            return;
        }
        self.runs.clear();
        let end = table.trace(first, &mut self.survey.claimed, &mut self.runs);
        let is_intact =
            end == End::Proper && length(&self.runs) == geometry.clusters_for(size) && !entry.is_directory();
        if !is_intact || self.is_watched(&self.runs) {
            if let End::Taken(cluster) = end {
                self.survey.contested.push(cluster);
            }
            let file =
                File { dir, offset: offset(), entry: *entry, name: item.name(page), runs: self.runs.clone(), end };
            self.survey.files.push(file);
        } else if self.survey.samples.len() < MAX_SAMPLES
            && let Some(last) = last_of(&self.runs)
        {
            self.survey.samples.push((last, size));
        }
    }

    /// A directory has the attribute and no size. If those two disagree, the clusters of the entry decide.
    #[inline]
    fn is_really_directory(&self, entry: &ShortEntry) -> bool {
        match (entry.is_directory(), entry.size.get()) {
            (true, 0) => true,
            (true, _) => self.scope.leads_to_directory(entry) || !self.scope.fits(entry),
            (false, 0) => self.scope.leads_to_directory(entry),
            (false, _) => false,
        }
    }
}
