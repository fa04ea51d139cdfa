//! Decides which clusters of a chain are part of a directory. A cluster counts only if it holds entries, so the
//! walker never follows garbage.

use std::borrow::Cow;

use super::read_ahead::ReadAhead;
use super::scope::Scope;
use super::survey::{DirId, Head, LooseEnd, ROOT};
use super::walker::Walker;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::plausibility::{Content, dot_targets};
use crate::dialects::fat::record::slot;
use crate::dialects::fat::volume::directory::Directory;
use crate::dialects::fat::volume::table::End;

/// The chain of a directory as the FAT gives it, and the bytes of its clusters.
struct StoredChain<'c> {
    clusters: &'c [u32],
    /// Why the chain stops. It is `None` if the chain is longer than a directory can be.
    end: Option<End>,
    bytes: &'c [u8],
    has_unread_blocks: bool,
}

/// Says which clusters of a chain are kept as part of the directory.
struct Selection {
    /// What each cluster holds. The list stops before a cluster that starts another directory.
    contents: Vec<Content>,
    end: Option<End>,
    /// The number of clusters up to and including the last one that has entries.
    up_to_last_entries: usize,
    /// The number of clusters at the start that are kept even if they are blank.
    trusted: usize,
    /// Whether a link leads to a last cluster that is marked as free or bad.
    has_unallocated_end: bool,
}

impl Selection {
    fn new(contents: Vec<Content>, end: Option<End>) -> Self {
        let has_entries = |content: &Content| matches!(content, Content::Entries | Content::Doubtful);
        let up_to_last_entries = contents.iter().rposition(has_entries).map_or(0, |index| index + 1);
        let has_unallocated_end = matches!(end, Some(End::Free(_) | End::Bad(_))) && contents.len() > 1;
        // Blank clusters after foreign ones, or at a broken end, are more likely zeros of a file or free space.
        let first_foreign = contents.iter().position(|content| *content == Content::Foreign);
        let trusted = first_foreign.unwrap_or(contents.len() - usize::from(has_unallocated_end));
        Self { contents, end, up_to_last_entries, trusted, has_unallocated_end }
    }

    fn is_foreign(&self, index: usize) -> bool {
        self.contents.get(index) == Some(&Content::Foreign)
    }

    fn is_kept(&self, index: usize) -> bool {
        index < self.trusted || (index < self.up_to_last_entries && !self.is_foreign(index))
    }

    /// Whether an allocated cluster of the chain is left out.
    fn has_foreign_clusters(&self) -> bool {
        let allocated = self.contents.len() - usize::from(self.has_unallocated_end);
        (0..allocated).any(|index| !self.is_kept(index))
    }
}

impl Walker<'_> {
    /// Reads a directory, decides which clusters are its own, and scans the entries in those.
    pub(super) fn examine_directory(&mut self, dir: DirId, reader: &mut ReadAhead) {
        let Scope { storage, geometry, .. } = self.scope;
        let first = self.survey.dirs[dir].first;
        if dir == ROOT && first == 0 {
            return self.examine_fixed_root();
        }
        let (clusters, end) = self.claim_chain(dir);
        if clusters.is_empty() {
            self.survey.dirs[dir].head = match self.survey.dir_of.get(&first) {
                Some(&owner) => Head::Shared(owner),
                None => Head::Missing,
            };
            return;
        }
        let offset = geometry.cluster_offset(first);
        match reader.get(offset..offset + geometry.bytes_in(1)) {
            Some(bytes) if clusters.len() == 1 => {
                self.examine_chain(dir, &StoredChain { clusters: &clusters, end, bytes, has_unread_blocks: false });
            }
            _ => {
                let Directory { clusters, bytes, has_unread_blocks, .. } = Directory::read(storage, geometry, clusters);
                self.examine_chain(dir, &StoredChain { clusters: &clusters, end, bytes: &bytes, has_unread_blocks });
            }
        }
    }

    fn examine_fixed_root(&mut self) {
        let root = Directory::read_fixed_root(self.scope.storage, self.scope.geometry);
        if root.has_unread_blocks {
            self.survey.unreadable.push(ROOT);
        }
        self.scan_entries(ROOT, &[], root.slots());
    }

    /// Follows the chain of a directory. A last cluster that is marked as free or bad is included, so that it can be
    /// judged by its contents.
    fn claim_chain(&mut self, dir: DirId) -> (Vec<u32>, Option<End>) {
        let geometry = self.scope.geometry;
        let mut chain = Vec::new();
        let mut cluster = self.survey.dirs[dir].first;
        let end = loop {
            if !geometry.has_cluster(cluster) {
                break Some(End::Invalid(cluster));
            } else if self.is_taken(cluster) {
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

    fn examine_chain(&mut self, dir: DirId, chain: &StoredChain) {
        let selection = self.select_clusters(dir, chain);
        let kept = self.keep_selected(dir, chain, &selection);
        if kept.is_empty() {
            return;
        }
        if chain.has_unread_blocks {
            self.survey.unreadable.push(dir);
        }
        let bytes = self.selected_bytes(chain, &selection);
        let slots = slot::slots(&bytes);
        self.scan_entries(dir, &kept, slots);
        let loose_end = LooseEnd {
            dir,
            end: selection.end,
            has_foreign_clusters: selection.has_foreign_clusters(),
            is_full: slots.last().is_some_and(|last| !slot::is_end(last)),
        };
        if loose_end.is_full || loose_end.is_broken() {
            self.survey.loose_ends.push(loose_end);
        }
    }

    fn select_clusters(&self, dir: DirId, chain: &StoredChain) -> Selection {
        let geometry = self.scope.geometry;
        let cluster_size = geometry.cluster_size() as usize;
        let classify = |cluster| if chain.has_unread_blocks { Content::Entries } else { self.scope.classify(cluster) };
        let mut contents: Vec<Content> = chain.bytes.chunks(cluster_size).map(classify).collect();
        let mut end = chain.end;
        let starts_another_directory = |&index: &usize| {
            let slots = slot::slots(&chain.bytes[index * cluster_size..]);
            dot_targets(slots, geometry).is_some_and(|(own, _)| own == chain.clusters[index])
        };
        if let Some(index) = (1..chain.clusters.len()).find(starts_another_directory) {
            contents.truncate(index);
            end = Some(End::Taken(chain.clusters[index]));
        }
        if dir == ROOT {
            contents[0] = Content::Entries;
        } else if contents[0] == Content::Doubtful && self.survey.dirs[dir].entry.is_some() {
            // A directory starts with its dot entries. Without them, a few doubtful slots are the end of some file.
            contents[0] = Content::Foreign;
        }
        Selection::new(contents, end)
    }

    /// Gives the selected clusters to the directory, and returns them. The claim on the others is dropped.
    fn keep_selected(&mut self, dir: DirId, chain: &StoredChain, selection: &Selection) -> Vec<u32> {
        let mut kept = Vec::new();
        for (index, &cluster) in chain.clusters.iter().enumerate() {
            if selection.is_kept(index) {
                kept.push(cluster);
                continue;
            }
            self.survey.dir_of.remove(&cluster);
            if selection.is_foreign(index) {
                self.foreign.insert(cluster);
            }
        }
        self.survey.set_clusters(dir, &kept);
        let head = &mut self.survey.dirs[dir].head;
        if !selection.is_kept(0) {
            *head = Head::Missing;
        } else if selection.up_to_last_entries == 0 && *head == Head::Own {
            *head = Head::Blank;
        }
        kept
    }

    fn selected_bytes<'c>(&self, chain: &StoredChain<'c>, selection: &Selection) -> Cow<'c, [u8]> {
        if (0..chain.clusters.len()).all(|index| selection.is_kept(index)) {
            return Cow::Borrowed(chain.bytes);
        }
        let mut bytes = Vec::new();
        for (index, cluster) in chain.bytes.chunks(self.scope.geometry.cluster_size() as usize).enumerate() {
            if selection.is_kept(index) {
                bytes.extend_from_slice(cluster);
            }
        }
        Cow::Owned(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::Content::{Blank, Entries, Foreign};
    use super::*;

    /// Returns the indices of the clusters that are kept, and whether the chain counts as having foreign ones.
    fn select(contents: &[Content], end: End) -> (Vec<usize>, bool) {
        let selection = Selection::new(contents.to_vec(), Some(end));
        let kept = (0..contents.len()).filter(|&index| selection.is_kept(index)).collect();
        (kept, selection.has_foreign_clusters())
    }

    #[test]
    fn a_blank_cluster_is_kept_only_in_a_sound_chain_or_before_more_entries() {
        assert_eq!(select(&[Entries, Blank], End::Proper), (vec![0, 1], false));
        assert_eq!(select(&[Entries, Blank], End::Free(9)), (vec![0], false));
        assert_eq!(select(&[Entries, Foreign, Blank], End::Proper), (vec![0], true));
        assert_eq!(select(&[Entries, Foreign, Blank, Entries], End::Proper), (vec![0, 2, 3], true));
    }
}
