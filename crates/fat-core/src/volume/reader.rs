//! A volume that is open for reading.

use std::cell::RefCell;

use super::chain::{Chain, ChainFault, LazyTable};
use super::deleted::deleted_entries;
use super::directory::{Directory, end_of, label_index, visible_items};
use super::entry::Entry;
use super::geometry::Geometry;
use super::locate::{Located, Origin, locate};
use super::plausibility::{dot_targets, is_garbage};
use crate::record::code_page::CodePage;
use crate::record::fat_type::Link;
use crate::record::label::Label;
use crate::record::short_name::{ShortName, fold_case, looks_the_same};
use crate::record::slot::{ShortEntry, attribute};
use crate::storage::Storage;
use crate::{Error, Result};

/// A volume, open for reading. A damaged one is read as far as it can be.
pub struct Volume<'a> {
    pub(super) storage: &'a dyn Storage,
    pub(crate) located: Located,
    pub(super) page: CodePage,
    /// The live FATs; each is set up when it is first needed.
    tables: RefCell<Vec<Option<LazyTable>>>,
}

/// The contents of a directory.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Listing {
    /// Its files and directories, without `.`, `..` and the label.
    pub entries: Vec<Entry>,
    /// Why there may be more, if the directory is damaged.
    pub damage: Option<String>,
}

impl<'a> Volume<'a> {
    /// Opens the volume on `storage`, from its backup boot sector or its FATs if need be.
    pub fn open(storage: &'a dyn Storage, page: CodePage) -> Result<Self> {
        let located = locate(storage)?;
        let tables = RefCell::new(located.geometry.live_fats().map(|_| None).collect());
        Ok(Self { storage, located, page, tables })
    }

    /// The layout.
    pub fn geometry(&self) -> &Geometry {
        &self.located.geometry
    }

    /// Where the layout was read from.
    pub fn origin(&self) -> Origin {
        self.located.origin
    }

    /// The label in the root directory, which is the one that counts.
    pub fn label(&self) -> Option<Label> {
        let root = self.directory(&self.root(), &mut |_| true).0;
        Label::from_entry(ShortEntry::of(&root.slots()[label_index(root.slots())?]))
    }

    /// The root directory.
    pub fn root(&self) -> Entry {
        let short =
            ShortEntry { attributes: attribute::DIRECTORY, name: ShortName::DOT, ..zerocopy::FromZeros::new_zeroed() };
        let first_cluster = self.geometry().root_cluster;
        Entry { name: String::new(), short, first_cluster, page: self.page, slots: Vec::new(), is_deleted: false }
    }

    fn with_table<T>(&self, index: usize, action: impl FnOnce(&mut LazyTable) -> T) -> T {
        let copy = self.geometry().primary_fat() + index as u32;
        action(self.tables.borrow_mut()[index].get_or_insert_with(|| LazyTable::new(self.geometry(), copy)))
    }

    /// What the FAT in use says of a cluster; `None` if the volume has no such cluster.
    pub fn link(&self, cluster: u32) -> Option<Link> {
        let geometry = self.geometry();
        geometry.has_cluster(cluster).then(|| self.with_table(0, |table| table.get(self.storage, geometry, cluster)))
    }

    /// The first cluster from `from` on that is not free, or one past the last.
    pub fn next_used(&self, from: u32) -> u32 {
        self.with_table(0, |table| table.next_used(self.storage, self.geometry(), from..self.geometry().end()))
    }

    /// The clusters of an entry. Where the FAT in use is broken, a copy that is whole stands in.
    /// A deleted file is taken to be contiguous, as its chain is gone.
    pub fn chain(&self, entry: &Entry) -> Chain {
        let (geometry, first) = (self.geometry(), entry.first_cluster);
        let needed = if entry.is_directory() { 1 } else { geometry.clusters_for(entry.size()) };
        if first == 0 && (needed == 0 || entry.is_root()) || entry.is_deleted && needed == 0 {
            return Chain::default();
        } else if entry.is_deleted {
            let run = first..first.saturating_add(needed);
            return match geometry.has_cluster(first)
                && self.with_table(0, |table| table.next_used(self.storage, geometry, run.clone())) == run.end
            {
                true => Chain { extents: vec![run], fault: None },
                false => Chain { extents: Vec::new(), fault: Some(ChainFault::Overwritten) },
            };
        }
        let limit = if entry.is_directory() { geometry.max_directory_clusters() as u32 } else { needed };
        let follow = |index| {
            let mut chain = self.with_table(index, |table| table.follow(self.storage, geometry, first, limit));
            chain.fault = chain.fault.or((chain.clusters() < needed).then_some(ChainFault::TooShort));
            chain
        };
        let chain = follow(0);
        match chain.fault {
            None | Some(ChainFault::TooLong) => chain,
            Some(_) => (1..geometry.live_fats().len()).map(follow).find(|it| it.fault.is_none()).unwrap_or(chain),
        }
    }

    /// Reads the clusters of a directory up to the first that `admit` refuses.
    pub(crate) fn directory(&self, entry: &Entry, admit: &mut dyn FnMut(u32) -> bool) -> (Directory, Option<String>) {
        if entry.is_root() && entry.first_cluster == 0 {
            return (Directory::read_fixed_root(self.storage, self.geometry()), None);
        } else if !admit(entry.first_cluster) {
            let damage = "it is a directory that has been listed already".to_owned();
            return (Directory::read(self.storage, self.geometry(), Vec::new()), Some(damage));
        }
        let chain = self.chain(entry);
        let all = chain.extents.iter().cloned().flatten();
        let clusters: Vec<u32> = all.take_while(|&it| it == entry.first_cluster || admit(it)).collect();
        let shared = (clusters.len() < chain.clusters() as usize).then(|| "it runs into another directory".to_owned());
        (Directory::read(self.storage, self.geometry(), clusters), chain.fault.map(|it| it.to_string()).or(shared))
    }

    /// The contents of a directory; with `deleted`, also the entries that were deleted from it.
    pub fn list(&self, directory: &Entry, deleted: bool) -> Listing {
        self.list_admitted(directory, deleted, &mut |_| true)
    }

    pub(super) fn list_admitted(&self, parent: &Entry, deleted: bool, admit: &mut dyn FnMut(u32) -> bool) -> Listing {
        let (geometry, page) = (self.geometry(), self.page);
        let (directory, mut damage) = self.directory(parent, admit);
        let slots = directory.slots();
        if parent.is_deleted && dot_targets(slots, geometry).is_none_or(|(own, _)| own != parent.first_cluster) {
            return Listing::default();
        } else if directory.has_unread_blocks {
            damage = Some("some of its sectors cannot be read".into());
        }
        let mut entries = Vec::new();
        for entry in visible_items(slots).filter_map(|item| Entry::new(&directory, item, geometry.fat_type, page)) {
            if is_garbage(&entry.short.slot(), geometry) && (entry.size() == 0 || self.chain(&entry).fault.is_some()) {
                damage = Some("some of its slots hold garbage".into());
            } else if !entry.short.name.is_dot() && !entry.short.is_label() {
                entries.push(Entry { is_deleted: parent.is_deleted, ..entry });
            }
        }
        if deleted {
            entries.extend(deleted_entries(&slots[..end_of(slots)], geometry, page).map(|it| Entry {
                name: it.name(page),
                short: it.short,
                first_cluster: it.short.first_cluster(geometry.fat_type),
                page,
                slots: it.span.map(|index| (directory.offset_of(index), slots[index])).collect(),
                is_deleted: true,
            }));
        }
        Listing { entries, damage: damage.filter(|_| !parent.is_deleted) }
    }

    /// Looks a path up as FAT does: in any letter case, by long or short name. With `deleted`, a deleted entry
    /// is taken where no live one matches. Returns the path as the volume spells it, which is empty for the root.
    pub fn find(&self, path: &str, deleted: bool) -> Result<(String, Entry)> {
        let look_up = |separators: &[char]| {
            let mut trail = vec![self.root()];
            for part in path.split(separators).filter(|part| !matches!(*part, "" | ".")) {
                let parent = trail.last().filter(|it| it.is_directory())?;
                if part == ".." {
                    trail.truncate((trail.len() - 1).max(1));
                    continue;
                }
                let (mut entries, folded) = (self.list(parent, deleted).entries, fold_case(part));
                let exact = entries.iter().position(|it| it.name == part && !it.is_deleted);
                let by_case = || entries.iter().position(|it| it.is_called(&folded));
                let by_looks = || entries.iter().position(|it| looks_the_same(&it.name, part));
                let index = exact.or_else(by_case).or_else(by_looks)?;
                trail.push(entries.swap_remove(index));
            }
            Some((trail[1..].iter().map(|it| format!("/{}", it.name)).collect(), trail.pop()?))
        };
        // A backslash is part of an escape first, and DOS's separator second.
        look_up(&['/']).or_else(|| look_up(&['/', '\\'])).ok_or_else(|| Error::NotFound(path.into()))
    }

    /// The byte ranges of the volume that hold a file, in order, as far as its chain leads.
    pub fn byte_ranges(&self, entry: &Entry, chain: &Chain) -> Vec<std::ops::Range<u64>> {
        let mut left = u64::from(entry.size());
        let range = |run: &std::ops::Range<u32>| {
            let (start, length) =
                (self.geometry().cluster_offset(run.start), left.min(self.geometry().bytes_in(run.end - run.start)));
            left -= length;
            start..start + length
        };
        chain.extents.iter().map(range).filter(|range| !range.is_empty()).collect()
    }
}
