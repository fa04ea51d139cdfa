//! A volume that is open for reading.

use std::cell::RefCell;

use crate::dialects::fat::locate::choice::{Located, locate};
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::label::Label;
use crate::dialects::fat::record::plausibility::{dot_targets, is_garbage};
use crate::dialects::fat::record::slot::ShortEntry;
use crate::dialects::fat::volume::chain::LazyTable;
use crate::dialects::fat::volume::deleted::deleted_entries;
use crate::dialects::fat::volume::directory::{Directory, end_of, label_index, visible_items};
use crate::error::Result;
use crate::model::clusters::chain::{Chain, ChainFault};
use crate::model::clusters::heap::Heap;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::fat_entry::Entry;
use crate::model::entry::node::Node;
use crate::model::entry::walk::{self, Admit, Listing, Visit};
use crate::model::layout::Origin;
use crate::model::storage::Storage;

/// A volume, open for reading. A damaged one is read as far as it can be.
pub struct Volume<'a> {
    pub(crate) storage: &'a dyn Storage,
    pub(crate) located: Located,
    pub(crate) page: CodePage,
    /// The live FATs; each is set up when it is first needed.
    tables: RefCell<Vec<Option<LazyTable>>>,
}

impl<'a> Volume<'a> {
    /// Opens the volume on `storage`, from its backup boot sector or its FATs if necessary.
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
        let root = self.directory(&self.root().node, &mut |_| true).0;
        Label::from_entry(ShortEntry::of(&root.slots()[label_index(root.slots())?]))
    }

    /// The root directory.
    pub fn root(&self) -> Entry {
        let node = Node::root(self.geometry().root_cluster, Some(String::new()));
        Entry { node, short_slot: Default::default() }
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
        self.chain_of(&entry.node)
    }

    pub(super) fn chain_of(&self, entry: &Node) -> Chain {
        let (geometry, first) = (self.geometry(), entry.metadata.first);
        let needed = if entry.is_directory() { 1 } else { geometry.clusters_for(entry.size() as u32) };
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
            Some(_) => (1..geometry.live_fats().len()).map(follow).find(|chain| chain.fault.is_none()).unwrap_or(chain),
        }
    }

    /// Reads the clusters of a directory up to the first that `admit` refuses.
    pub(crate) fn directory(&self, entry: &Node, admit: Admit) -> (Directory, Option<String>) {
        if entry.is_root() && entry.metadata.first == 0 {
            return (Directory::read_fixed_root(self.storage, self.geometry()), None);
        } else if !admit(entry.metadata.first) {
            let damage = "it is a directory that has been listed already".to_owned();
            return (Directory::read(self.storage, self.geometry(), Vec::new()), Some(damage));
        }
        let chain = self.chain_of(entry);
        let all = chain.extents.iter().cloned().flatten();
        let clusters: Vec<u32> = all.take_while(|&item| item == entry.metadata.first || admit(item)).collect();
        let shared = (clusters.len() < chain.clusters() as usize).then(|| "it runs into another directory".to_owned());
        (
            Directory::read(self.storage, self.geometry(), clusters),
            chain.fault.map(|chain_fault| chain_fault.to_string()).or(shared),
        )
    }

    /// The contents of a directory; with `deleted`, also the entries that were deleted from it.
    pub fn list(&self, directory: &Entry, deleted: bool) -> Listing {
        self.list_admitted(&directory.node, deleted, &mut |_| true)
    }

    pub(crate) fn list_admitted(&self, parent: &Node, deleted: bool, admit: Admit) -> Listing {
        let (geometry, page) = (self.geometry(), self.page);
        let (directory, mut damage) = self.directory(parent, admit);
        let slots = directory.slots();
        if parent.is_deleted && dot_targets(slots, geometry).is_none_or(|(own, _)| own != parent.metadata.first) {
            return Listing::default();
        } else if directory.has_unread_blocks {
            damage = Some("some of its sectors cannot be read".into());
        }
        let mut entries = Vec::new();
        let placed =
            |span: std::ops::Range<usize>| span.map(|index| (directory.offset_of(index), slots[index])).collect();
        for (item, &short) in visible_items(slots).filter_map(|item| Some((item, item.short?))) {
            let span = item.short_index() - item.bound().len()..item.span().end;
            let mut entry = Entry::new(item.name(page), short, placed(span), geometry.fat_type, page);
            if is_garbage(&short.slot(), geometry) && (entry.size() == 0 || self.chain(&entry).fault.is_some()) {
                damage = Some("some of its slots hold garbage".into());
            } else if !short.name.is_dot() && !short.is_label() {
                entry.node.is_deleted = parent.is_deleted;
                entries.push(entry);
            }
        }
        if deleted {
            for deleted in deleted_entries(&slots[..end_of(slots)], geometry, page) {
                let name = deleted.name(page);
                let mut entry = Entry::new(name, deleted.short, placed(deleted.span), geometry.fat_type, page);
                entry.node.is_deleted = true;
                entries.push(entry);
            }
        }
        Listing { entries, damage: damage.filter(|_| !parent.is_deleted) }
    }

    /// Looks a path up as FAT does: in any letter case, by long or short name. With `deleted`, a deleted entry
    /// is taken where no live one matches. Returns the path as the volume spells it, which is empty for the root.
    pub fn find(&self, path: &str, deleted: bool) -> Result<(String, Entry)> {
        walk::find(|parent| self.list_admitted(parent, deleted, &mut |_| true).entries, self.root(), path)
    }

    /// Visits everything below `top`, which is at `path`; with `deleted`, deleted entries too.
    /// For a directory, `visit` returns whether to enter it.
    pub fn walk<E>(
        &self,
        path: &str,
        top: &Entry,
        deleted: bool,
        visit: impl FnMut(Visit) -> std::result::Result<bool, E>,
    ) -> std::result::Result<(), E> {
        walk::walk(|parent, admit| self.list_admitted(parent, deleted, admit), path, &top.node, visit)
    }

    /// The byte ranges of the volume that hold a file, in order, as far as its chain leads.
    pub fn byte_ranges(&self, entry: &Entry, chain: &Chain) -> Vec<std::ops::Range<u64>> {
        Heap::from(self.geometry()).byte_ranges(&chain.extents, entry.size().into())
    }
}
