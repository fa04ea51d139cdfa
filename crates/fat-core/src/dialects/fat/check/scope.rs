//! A volume as a check sees it, and the questions that any pass can ask of it.

use fat_content::Format;

use super::survey::Orphan;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::plausibility::{Content, classify, is_garbage, odd_fields, parent_named_by};
use crate::dialects::fat::record::slot::{self, ShortEntry};
use crate::dialects::fat::volume::directory::Directory;
use crate::dialects::fat::volume::table::Table;
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::set::{ClusterSet, last_of, length};
use crate::model::entry::code_page::CodePage;
use crate::model::observer::Observer;
use crate::model::storage::{Storage, read_array};

/// A chain that holds for this many links is no accident.
const CONVINCING_LINKS: u32 = 256;

/// The number of bytes at the start of a file by which its format is recognised.
const SIGNATURE_LENGTH: usize = 32;

/// The volume that a check walks, and the settings of that walk.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub storage: &'a dyn Storage,
    pub geometry: &'a Geometry,
    pub table: &'a Table,
    pub observer: &'a dyn Observer,
    pub page: CodePage,
    pub forbid_spaces: bool,
    /// These directories are walked after the tree, unless the tree leads to them.
    pub orphans: &'a [Orphan],
    /// Files with one of these clusters are recorded even if they are consistent.
    pub watched: Option<&'a ClusterSet>,
}

impl Scope<'_> {
    /// Whether a file entry has exactly the chain that its size calls for.
    pub fn fits(&self, entry: &ShortEntry) -> bool {
        let first = entry.first_cluster(self.geometry.fat_type);
        let needed = self.geometry.clusters_for(entry.size.get());
        if !(1..=self.geometry.clusters).contains(&needed) || !self.geometry.has_cluster(first) {
            return false;
        }
        // Any slot of compressed data can point into the middle of a large file. But no cluster leads to the first
        // cluster of a real file.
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
        if entry.is_directory() {
            return self.leads_to_directory(entry);
        }
        let first = entry.first_cluster(self.geometry.fat_type);
        if !self.geometry.has_cluster(first) {
            return false;
        }
        let signature = read_array::<SIGNATURE_LENGTH>(self.storage, self.geometry.cluster_offset(first));
        let format = signature.and_then(|bytes| Format::of_opening(&bytes));
        let has_format_of_name = || format.is_some() && format == Format::of_name(&entry.name.display(0, self.page));
        self.fits(entry) || has_format_of_name() || self.ends_at_size(first, entry.size.get())
    }

    /// Whether the contents of a contiguous file from cluster `first` end where its size says.
    fn ends_at_size(&self, first: u32, size: u32) -> bool {
        let last = first.saturating_add(self.geometry.clusters_for(size)).saturating_sub(1);
        size > 0
            && self.geometry.has_cluster(last)
            && Endings::new(self.storage, self.geometry, &[]).judge(last, size) == Ending::Confirms
    }

    /// Whether the first cluster of an entry starts with its own dot entries.
    pub fn leads_to_directory(&self, entry: &ShortEntry) -> bool {
        let first = entry.first_cluster(self.geometry.fat_type);
        self.geometry.has_cluster(first) && parent_named_by(self.storage, self.geometry, first).is_some()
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
}
