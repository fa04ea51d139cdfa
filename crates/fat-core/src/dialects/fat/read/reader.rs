//! A volume that is open for reading.

use std::cell::RefCell;

use super::listing::Include;
use crate::dialects::fat::locate::choice::{Located, locate};
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::label::Label;
use crate::dialects::fat::record::slot::ShortEntry;
use crate::dialects::fat::volume::chain::LazyTable;
use crate::dialects::fat::volume::directory::label_index;
use crate::error::Result;
use crate::model::clusters::chain::Chain;
use crate::model::clusters::heap::Heap;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::fat_entry::Entry;
use crate::model::entry::node::Node;
use crate::model::entry::walk::{self, Listing, Visit};
use crate::model::layout::Origin;
use crate::model::storage::Storage;

/// A volume, open for reading. A damaged one is read as far as it can be.
pub struct Volume<'a> {
    pub(crate) storage: &'a dyn Storage,
    pub(crate) located: Located,
    pub(crate) page: CodePage,
    /// The FATs that are in use. Each is set up when it is first needed.
    tables: RefCell<Vec<Option<LazyTable>>>,
}

impl<'a> Volume<'a> {
    /// Opens the volume on `storage`, from its backup boot sector or its FATs if necessary.
    pub fn open(storage: &'a dyn Storage, page: CodePage) -> Result<Self> {
        let located = locate(storage)?;
        let tables = RefCell::new(located.geometry.live_fats().map(|_copy| None).collect());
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
        let (root, _) = self.directory(&self.root().node, &mut |_| true);
        let index = label_index(root.slots())?;
        Label::from_entry(ShortEntry::of(&root.slots()[index]))
    }

    /// The root directory.
    pub fn root(&self) -> Entry {
        let node = Node::root(self.geometry().root_cluster, Some(String::new()));
        Entry { node, short_slot: Default::default() }
    }

    /// Runs `action` on one of the FATs that are in use. Index 0 is the one that a driver reads.
    pub(super) fn with_table<T>(&self, index: usize, action: impl FnOnce(&mut LazyTable) -> T) -> T {
        let copy = self.geometry().primary_fat() + index as u32;
        let mut tables = self.tables.borrow_mut();
        action(tables[index].get_or_insert_with(|| LazyTable::new(self.geometry(), copy)))
    }

    /// What the FAT in use says of a cluster; `None` if the volume has no such cluster.
    pub fn link(&self, cluster: u32) -> Option<Link> {
        let geometry = self.geometry();
        if !geometry.has_cluster(cluster) {
            return None;
        }
        Some(self.with_table(0, |table| table.get(self.storage, geometry, cluster)))
    }

    /// The first cluster from `from` on that is not free, or one past the last.
    pub fn next_used(&self, from: u32) -> u32 {
        self.with_table(0, |table| table.next_used(self.storage, self.geometry(), from..self.geometry().end()))
    }

    /// The clusters of an entry. If its chain is broken in the FAT in use, an intact copy is used instead.
    /// A deleted file is taken to be contiguous, as its chain is gone.
    pub fn chain(&self, entry: &Entry) -> Chain {
        self.chain_of(&entry.node)
    }

    /// The contents of a directory; with `deleted`, also the entries that were deleted from it.
    pub fn list(&self, directory: &Entry, deleted: bool) -> Listing {
        self.list_admitted(&directory.node, Include::from_flag(deleted), &mut |_| true)
    }

    /// Looks a path up as FAT does: in any letter case, by long or short name. With `deleted`, a deleted entry
    /// is taken where no live one matches. Returns the path as the volume spells it, which is empty for the root.
    pub fn find(&self, path: &str, deleted: bool) -> Result<(String, Entry)> {
        let include = Include::from_flag(deleted);
        walk::find(|parent| self.list_admitted(parent, include, &mut |_| true).entries, self.root(), path)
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
        let include = Include::from_flag(deleted);
        walk::walk(|parent, admit| self.list_admitted(parent, include, admit), path, &top.node, visit)
    }

    /// The byte ranges of the volume that hold a file, in order, as far as its chain leads.
    pub fn byte_ranges(&self, entry: &Entry, chain: &Chain) -> Vec<std::ops::Range<u64>> {
        Heap::from(self.geometry()).byte_ranges(&chain.extents, entry.size().into())
    }
}
