//! A volume as a check sees it, and the questions that any pass can ask of it.

use fat_content::Format;
use foldhash::HashSet;

use super::survey::{Orphan, Survey};
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::plausibility::{
    Content, classify, dot_targets, flaws, is_garbage, odd_fields, parent_named_by,
};
use crate::dialects::fat::record::slot::{self, ShortEntry};
use crate::dialects::fat::volume::directory::Directory;
use crate::dialects::fat::volume::table::Table;
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::set::{ClusterSet, last_of, length};
use crate::model::entry::code_page::CodePage;
use crate::model::observer::Observer;
use crate::model::storage::{Storage, is_zero, read_array};

/// A chain that holds for this many links is no accident.
const CONVINCING_LINKS: u32 = 256;

/// What to walk.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub storage: &'a dyn Storage,
    pub geometry: &'a Geometry,
    pub table: &'a Table,
    pub observer: &'a dyn Observer,
    pub page: CodePage,
    pub forbid_spaces: bool,
    /// Walked after the tree, unless that leads to them.
    pub orphans: &'a [Orphan],
    /// Files with one of these clusters are recorded even if they are consistent.
    pub watched: Option<&'a ClusterSet>,
}

impl Scope<'_> {
    /// Whether a file entry has exactly the chain that its size calls for.
    pub fn fits(&self, entry: &ShortEntry) -> bool {
        let (first, needed) =
            (entry.first_cluster(self.geometry.fat_type), self.geometry.clusters_for(entry.size.get()));
        if !(1..=self.geometry.clusters).contains(&needed) || !self.geometry.has_cluster(first) {
            return false;
        }
        // Any slot of compressed data can point into the middle of a large file. No other cluster leads to a file's first.
        if self.table.is_reached_in_sequence(first) {
            return false;
        }
        let runs = self.table.follow(first, needed.min(CONVINCING_LINKS));
        let ends = last_of(&runs).is_some_and(|last| self.table.get(last) == Link::End);
        if needed <= CONVINCING_LINKS {
            return length(&runs) == needed && ends;
        }
        // The rest of a long chain is not followed, so the other fields must be those of a real entry.
        length(&runs) == CONVINCING_LINKS
            && !ends
            && !is_garbage(&entry.slot(), self.geometry)
            && odd_fields(entry) == 0
    }

    /// Whether the place that an entry names holds what the entry says, even where the FAT has lost its chain.
    pub fn bears_out(&self, entry: &ShortEntry) -> bool {
        let (Self { storage, geometry, .. }, first) = (*self, entry.first_cluster(self.geometry.fat_type));
        let (size, last) =
            (entry.size.get(), first.saturating_add(geometry.clusters_for(entry.size.get())).saturating_sub(1));
        if !geometry.has_cluster(first) || entry.is_directory() {
            return geometry.has_cluster(first) && parent_named_by(storage, geometry, first).is_some();
        }
        let opening =
            read_array::<32>(storage, geometry.cluster_offset(first)).and_then(|slot| Format::of_opening(&slot));
        self.fits(entry)
            || opening.is_some() && opening == Format::of_name(&entry.name.display(0, self.page))
            || size > 0
                && geometry.has_cluster(last)
                && Endings::new(storage, geometry, &[]).judge(last, size) == Ending::Confirms
    }

    pub fn classify(&self, bytes: &[u8]) -> Content {
        classify(slot::slots(bytes), self.geometry, |entry| self.fits(entry))
    }

    pub fn read_cluster(&self, cluster: u32) -> Directory {
        Directory::read(self.storage, self.geometry, vec![cluster])
    }

    /// Whether an entry with the label bit is really a file or a directory.
    pub fn is_mislabelled(&self, entry: &ShortEntry) -> bool {
        let first = entry.first_cluster(self.geometry.fat_type);
        self.geometry.has_cluster(first) && !self.table.is_free(first) && (entry.size != 0 || entry.is_directory())
    }

    /// Whether a cluster that both a directory and a file have is plainly the directory's.
    pub(crate) fn belongs_to_directory(
        &self,
        survey: &Survey,
        contested: &HashSet<u32>,
        cluster: u32,
        file_is_sound: bool,
    ) -> bool {
        let directory = self.read_cluster(cluster);
        let slots = directory.slots();
        match dot_targets(slots, self.geometry) {
            Some((own, parent)) => {
                own == cluster || parent == survey.parent_mark(survey.dirs[survey.dir_of[&cluster]].parent)
            }
            None => {
                let is_clean = !slots.iter().any(|slot| slot::is_live(slot) && is_garbage(slot, self.geometry));
                // The entries of a disk image that is stored as a file name clusters that other files have.
                let has_own_file =
                    slots.iter().filter(|slot| slot::is_live(slot) && !slot::is_long(slot)).any(|slot| {
                        let entry = ShortEntry::of(slot);
                        let first = entry.first_cluster(self.geometry.fat_type);
                        flaws(entry, self.geometry) == 0
                            && first != cluster
                            && self.fits(entry)
                            && !contested.contains(&first)
                    });
                (is_clean || !file_is_sound || has_own_file)
                    && !is_zero(&directory.bytes)
                    && matches!(self.classify(&directory.bytes), Content::Entries | Content::Blank)
            }
        }
    }
}
