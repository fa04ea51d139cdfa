//! Judges the clusters that both a directory and a file have. The chain of the directory may have strayed into the
//! file, and then the bytes of the file must not be taken for entries.

use foldhash::HashSet;

use super::scope::Scope;
use super::survey::Survey;
use crate::dialects::fat::record::plausibility::{Content, dot_targets, flaws, is_garbage};
use crate::dialects::fat::record::slot::{self, ShortEntry, Slot};
use crate::dialects::fat::volume::table::End;
use crate::model::clusters::set::{ClusterSet, length};
use crate::model::storage::is_zero;

/// Returns the clusters of directories that a file has claimed too, in ascending order.
pub(super) fn find_shared(survey: &Survey) -> Vec<u32> {
    let mut shared: Vec<u32> =
        survey.dir_of.keys().copied().filter(|&cluster| survey.claimed.contains(cluster)).collect();
    shared.sort_unstable();
    shared
}

/// Returns those of the shared clusters that do not clearly belong to their directory.
pub(super) fn find_strayed(scope: Scope, survey: &Survey, shared: &[u32]) -> HashSet<u32> {
    if shared.is_empty() {
        return HashSet::default();
    }
    let judge = Judge {
        scope,
        survey,
        contested: survey.contested.iter().copied().collect(),
        in_damaged_files: clusters_of_damaged_files(scope, survey),
    };
    let has_strayed = |&cluster: &u32| cluster != scope.geometry.root_cluster && !judge.belongs_to_directory(cluster);
    shared.iter().copied().filter(has_strayed).collect()
}

fn clusters_of_damaged_files(scope: Scope, survey: &Survey) -> ClusterSet {
    let mut clusters = ClusterSet::new(scope.geometry.end());
    for file in &survey.files {
        let needed = scope.geometry.clusters_for(file.entry.size.get());
        if file.end != End::Proper || length(&file.runs) != needed {
            for run in &file.runs {
                clusters.insert(run.clone());
            }
        }
    }
    clusters
}

struct Judge<'a> {
    scope: Scope<'a>,
    survey: &'a Survey,
    contested: HashSet<u32>,
    in_damaged_files: ClusterSet,
}

impl Judge<'_> {
    fn belongs_to_directory(&self, cluster: u32) -> bool {
        let geometry = self.scope.geometry;
        let contents = self.scope.read_cluster(cluster);
        let slots = contents.slots();
        if let Some((own, parent)) = dot_targets(slots, geometry) {
            let directory = &self.survey.dirs[self.survey.dir_of[&cluster]];
            return own == cluster || parent == self.survey.parent_mark(directory.parent);
        }
        let has_garbage = slots.iter().any(|slot| slot::is_live(slot) && is_garbage(slot, geometry));
        let is_file_sound = !self.in_damaged_files.contains(cluster);
        if has_garbage && is_file_sound && !slots.iter().any(|slot| self.names_own_file(slot, cluster)) {
            return false;
        }
        !is_zero(&contents.bytes) && matches!(self.scope.classify(&contents.bytes), Content::Entries | Content::Blank)
    }

    /// Whether a slot in `cluster` is the entry of an intact file that no other entry leads to. A disk image that is
    /// stored as a file has entries too, but they name clusters that other files have.
    fn names_own_file(&self, slot: &Slot, cluster: u32) -> bool {
        if !slot::is_live(slot) || slot::is_long(slot) {
            return false;
        }
        let entry = ShortEntry::of(slot);
        let first = entry.first_cluster(self.scope.geometry.fat_type);
        flaws(entry, self.scope.geometry) == 0
            && first != cluster
            && self.scope.fits(entry)
            && !self.contested.contains(&first)
    }
}
