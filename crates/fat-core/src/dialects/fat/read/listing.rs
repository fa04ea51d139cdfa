//! Reads a directory for a reader, and turns its slots into entries.

use std::ops::Range;

use super::reader::Volume;
use crate::dialects::fat::record::plausibility::{dot_targets, is_garbage};
use crate::dialects::fat::record::slot::ShortEntry;
use crate::dialects::fat::volume::deleted::deleted_entries;
use crate::dialects::fat::volume::directory::{Directory, end_of, visible_items};
use crate::model::entry::fat_entry::Entry;
use crate::model::entry::node::Node;
use crate::model::entry::walk::{Admit, Listing};

/// The entries that a listing has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Include {
    Live,
    LiveAndDeleted,
}

impl Include {
    /// Translates the parameter `deleted` of the public methods.
    pub fn from_flag(deleted: bool) -> Self {
        if deleted { Self::LiveAndDeleted } else { Self::Live }
    }
}

impl Volume<'_> {
    /// Reads the clusters of a directory up to the first that `admit` refuses. Also returns what is wrong with it.
    pub(crate) fn directory(&self, node: &Node, admit: Admit) -> (Directory, Option<String>) {
        let geometry = self.geometry();
        let first = node.metadata.first;
        if node.is_root() && first == 0 {
            return (Directory::read_fixed_root(self.storage, geometry), None);
        }
        if !admit(first) {
            let damage = "it is a directory that has been listed already".to_owned();
            return (Directory::read(self.storage, geometry, Vec::new()), Some(damage));
        }
        let chain = self.chain_of(node);
        let all_clusters = chain.extents.iter().cloned().flatten();
        let clusters: Vec<u32> = all_clusters.take_while(|&cluster| cluster == first || admit(cluster)).collect();
        let damage = match chain.fault {
            Some(fault) => Some(fault.to_string()),
            None if clusters.len() < chain.clusters() as usize => Some("it runs into another directory".to_owned()),
            None => None,
        };
        (Directory::read(self.storage, geometry, clusters), damage)
    }

    pub(super) fn list_admitted(&self, parent: &Node, include: Include, admit: Admit) -> Listing {
        let geometry = self.geometry();
        let (directory, mut damage) = self.directory(parent, admit);
        let slots = directory.slots();
        // The cluster of a deleted directory may have been used for something else since.
        if parent.is_deleted && dot_targets(slots, geometry).is_none_or(|(own, _)| own != parent.metadata.first) {
            return Listing::default();
        }
        if directory.has_unread_blocks {
            damage = Some("some of its sectors cannot be read".into());
        }
        let mut entries = Vec::new();
        for item in visible_items(slots) {
            let Some(&short) = item.short else { continue };
            let mut entry = self.entry_in(&directory, item.bound_span(), item.name(self.page), short);
            if is_garbage(&short.slot(), geometry) && (entry.size() == 0 || self.chain(&entry).fault.is_some()) {
                damage = Some("some of its slots hold garbage".into());
            } else if !short.name.is_dot() && !short.is_label() {
                entry.node.is_deleted = parent.is_deleted;
                entries.push(entry);
            }
        }
        if include == Include::LiveAndDeleted {
            for deleted in deleted_entries(&slots[..end_of(slots)], geometry, self.page) {
                let name = deleted.name(self.page);
                let mut entry = self.entry_in(&directory, deleted.span, name, deleted.short);
                entry.node.is_deleted = true;
                entries.push(entry);
            }
        }
        // A deleted directory is expected to be incomplete.
        Listing { entries, damage: if parent.is_deleted { None } else { damage } }
    }

    fn entry_in(&self, directory: &Directory, span: Range<usize>, name: String, short: ShortEntry) -> Entry {
        let slots = span.map(|index| (directory.offset_of(index), directory.slots()[index])).collect();
        Entry::new(name, short, slots, self.geometry().fat_type, self.page)
    }
}
