//! Reads a volume of any dialect.

use std::ops::Range;

use crate::error::Result;
use crate::model::clusters::chain::{Chain, Link, Usage};
use crate::model::clusters::heap::Heap;
use crate::model::dialect::reader::Reader;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::field::Record;
use crate::model::entry::node::Node;
use crate::model::entry::walk::{self, Listing, Visit};
use crate::model::layout::{Origin, State, VolumeLayout};
use crate::model::observer::Observer;
use crate::model::storage::Storage;
use crate::operations::volume::identify::identify;

/// A FAT or exFAT volume, open for reading. A damaged one is read as far as it can be.
pub struct Filesystem<'a> {
    reader: Box<dyn Reader + 'a>,
    layout: VolumeLayout,
}

impl<'a> Filesystem<'a> {
    /// Opens the volume on `storage`, from its backup boot sector or its tables if necessary.
    pub fn open(storage: &'a dyn Storage, page: CodePage) -> Result<Self> {
        let reader = identify(storage)?.open_reader(storage, page)?;
        Ok(Self { layout: reader.layout(), reader })
    }

    /// The layout.
    pub fn layout(&self) -> &VolumeLayout {
        &self.layout
    }

    /// Where the clusters lie.
    pub fn heap(&self) -> &Heap {
        &self.layout.heap
    }

    /// Where the layout was read from.
    pub fn origin(&self) -> Origin {
        self.reader.origin()
    }

    /// The label in the root directory, which is the one that systems show. It is escaped as names are.
    pub fn label(&self) -> Option<String> {
        let [in_root, _] = self.reader.labels();
        in_root
    }

    /// The boot sector's copy of the label. exFAT has none.
    pub fn boot_label(&self) -> Option<String> {
        let [_, in_boot_sector] = self.reader.labels();
        in_boot_sector
    }

    /// The serial number, which boot sectors before DOS 4 lack.
    pub fn volume_id(&self) -> Option<u32> {
        self.reader.volume_id()
    }

    /// The health flags.
    pub fn state(&self) -> State {
        self.reader.state()
    }

    /// Counts the clusters.
    pub fn usage(&self, observer: &dyn Observer) -> Result<Usage> {
        self.reader.usage(observer)
    }

    /// The boot sector and what goes with it, field by field.
    pub fn boot_records(&self) -> Vec<Record> {
        self.reader.boot_records()
    }

    /// The slots of an entry, field by field.
    pub fn records(&self, node: &Node) -> Vec<Record> {
        self.reader.records(node)
    }

    /// The root directory.
    pub fn root(&self) -> Node {
        self.reader.root()
    }

    /// The contents of a directory; with `deleted`, also the entries that were deleted from it.
    pub fn list(&self, directory: &Node, deleted: bool) -> Listing<Node> {
        self.reader.list(directory, deleted, &mut |_| true)
    }

    /// Looks a path up in any letter case, by long or short name. With `deleted`, a deleted entry is taken where no
    /// live one matches. Returns the path as the volume spells it, which is empty for the root.
    pub fn find(&self, path: &str, deleted: bool) -> Result<(String, Node)> {
        walk::find(|parent| self.list(parent, deleted).entries, self.root(), path)
    }

    /// Visits everything below `top`, which is at `path`; with `deleted`, deleted entries too.
    /// For a directory, `visit` returns whether to enter it.
    pub fn walk<E>(
        &self,
        path: &str,
        top: &Node,
        deleted: bool,
        visit: impl FnMut(Visit<Node>) -> std::result::Result<bool, E>,
    ) -> std::result::Result<(), E> {
        walk::walk(|parent, admit| self.reader.list(parent, deleted, admit), path, top, visit)
    }

    /// The clusters of an entry. A deleted file whose chain is gone is taken to be contiguous.
    pub fn chain(&self, node: &Node) -> Chain {
        self.reader.chain(node)
    }

    /// The byte ranges of the volume that hold the written part of a file, in order, as far as its chain leads.
    pub fn byte_ranges(&self, node: &Node, chain: &Chain) -> Vec<Range<u64>> {
        self.heap().byte_ranges(&chain.extents, node.valid_size())
    }

    /// What follows a cluster; `None` if the volume has no such cluster.
    pub fn link(&self, cluster: u32) -> Option<Link> {
        self.reader.link(cluster)
    }

    /// The first cluster from `from` on that is not free, or one past the last.
    pub fn next_used(&self, from: u32) -> u32 {
        self.reader.next_used(from)
    }

    /// The volume's own tables that lie in clusters: exFAT's bitmap and up-case table.
    pub fn structures(&self) -> Vec<(&'static str, Chain)> {
        self.reader.structures()
    }
}
