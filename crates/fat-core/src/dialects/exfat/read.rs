//! A volume that is open for reading. It implements the reader that all dialects share.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::convert::Infallible;

use super::locate::{Located, locate};
use super::record::boot::{BootSector, DIRTY, MEDIA_FAILURE};
use super::record::item::{DirectoryKind, Item, items};
use super::record::label::label_of;
use super::record::set::{self, MAX_DIRECTORY_BYTES, Set, kind};
use super::volume::directory::Directory;
use super::volume::root::Root;
use super::volume::table::Table;
use crate::error::Result;
use crate::model::clusters::chain::{Chain, ChainFault, End, Link, Usage};
use crate::model::clusters::set::{ClusterSet, length, runs_of};
use crate::model::dialect::reader::Reader;
use crate::model::entry::field::Record;
use crate::model::entry::node::{EntryMetadata, Node};
use crate::model::entry::slot::Slot;
use crate::model::entry::walk::{Admit, Listing, Visit, walk};
use crate::model::layout::{Origin, State, VolumeLayout};
use crate::model::observer::Observer;
use crate::model::storage::{Storage, read_array};

pub(crate) struct Volume<'a> {
    storage: &'a dyn Storage,
    pub located: Located,
    pub table: Table,
    pub root: Root,
    allocated: OnceCell<ClusterSet>,
    /// The runs of the entries that have no chain in the FAT. The key is the start of a run, and the value its end.
    unchained: OnceCell<BTreeMap<u32, u32>>,
    /// The clusters of the chain that is being followed. The set is empty between calls.
    visited: RefCell<ClusterSet>,
}

impl<'a> Volume<'a> {
    pub fn open(storage: &'a dyn Storage) -> Result<Self> {
        let located = locate(storage)?;
        let table = Table::new(located.geometry);
        let root = Root::read(storage, &table);
        let visited = RefCell::new(ClusterSet::new(located.geometry.heap.end()));
        Ok(Self { storage, located, table, root, allocated: OnceCell::new(), unchained: OnceCell::new(), visited })
    }

    fn allocated(&self) -> &ClusterSet {
        self.allocated.get_or_init(|| {
            let Some(bitmap) = &self.root.bitmap else { return ClusterSet::new(self.table.geometry.heap.end()) };
            let (allocated, _) = bitmap.as_bitmap(self.storage, &self.table);
            allocated
        })
    }

    /// If a cluster belongs to an entry that has no chain, returns the link that a chain would have there.
    fn implied_link(&self, cluster: u32) -> Option<Link> {
        let runs = self.unchained.get_or_init(|| self.find_unchained_runs());
        let (_, &end) = runs.range(..=cluster).next_back()?;
        if cluster >= end {
            return None;
        }
        Some(if cluster + 1 == end { Link::End } else { Link::Next(cluster + 1) })
    }

    fn find_unchained_runs(&self) -> BTreeMap<u32, u32> {
        let mut runs = BTreeMap::new();
        let note_run = |visit: Visit<Node>| {
            if let Visit::Entry { entry: Node { metadata, .. }, .. } = visit
                && metadata.is_contiguous
            {
                let clusters = self.table.geometry.heap.clusters_for(metadata.size);
                runs.insert(metadata.first, metadata.first.saturating_add(clusters));
            }
            Ok::<_, Infallible>(true)
        };
        let Ok(()) = walk(|parent, admit| self.list(parent, false, admit), "", &Reader::root(self), note_run);
        runs
    }

    /// Reads the clusters of a directory up to the first that `admit` refuses. Also returns what is wrong with it.
    fn read_directory(&self, node: &Node, admit: Admit) -> (Directory, Option<String>) {
        let chain = self.chain(node);
        let runs = runs_of(chain.extents.iter().cloned().flatten().take_while(|&cluster| admit(cluster)));
        let is_shared = length(&runs) < chain.clusters();
        let directory = Directory::read(self.storage, self.table.geometry.heap, runs);
        let damage = if directory.has_unread_blocks {
            Some("some of its sectors cannot be read".to_owned())
        } else if let Some(fault) = chain.fault {
            Some(fault.to_string())
        } else if is_shared {
            Some("it runs into a directory that has been listed already".to_owned())
        } else {
            None
        };
        (directory, damage)
    }

    /// Follows the clusters that `metadata` names for `node`.
    fn trace(&self, node: &Node, metadata: &EntryMetadata) -> Chain {
        let mut visited = self.visited.borrow_mut();
        let (extents, end) = self.table.trace_entry(self.storage, metadata, &mut visited);
        for run in &extents {
            visited.remove(run.clone());
        }
        let has_all_clusters = length(&extents) == self.table.geometry.heap.clusters_for(metadata.size);
        let fault = match end {
            // The root states no size.
            End::Proper if has_all_clusters || node.is_root() => None,
            End::Proper => Some(ChainFault::TooShort),
            _ if has_all_clusters => Some(ChainFault::TooLong),
            End::Taken(cluster) => Some(ChainFault::Loop(cluster)),
            End::Free(cluster) | End::Bad(cluster) | End::Invalid(cluster) => Some(ChainFault::Broken(cluster)),
        };
        Chain { extents, fault }
    }

    /// A deleted entry often still has its chain. If not, it is taken to be contiguous. Its clusters must be free.
    fn deleted_chain(&self, node: &Node, metadata: EntryMetadata) -> Chain {
        let mut chain = self.trace(node, &metadata);
        if chain.fault.is_some() {
            chain = self.trace(node, &EntryMetadata { is_contiguous: true, ..metadata });
        }
        if chain.fault.is_some() || chain.extents.iter().any(|run| self.allocated().intersects(run.clone())) {
            return Chain { extents: Vec::new(), fault: Some(ChainFault::Overwritten) };
        }
        chain
    }
}

/// Returns the set that the slots start with, if it is that of a file and only its count or its checksum is wrong.
fn damaged_set(slots: &[Slot]) -> Option<Set<'_>> {
    if slots[0][0] != kind::FILE {
        return None;
    }
    let secondaries = slots[1..].iter().take(u8::MAX.into()).take_while(|slot| set::is_secondary(slot)).count();
    Set::unsealed(&slots[..=secondaries])
}

impl Reader for Volume<'_> {
    fn layout(&self) -> VolumeLayout {
        self.located.geometry.layout(&self.located.boot.sector())
    }

    fn origin(&self) -> Origin {
        self.located.origin
    }

    fn labels(&self) -> [Option<String>; 2] {
        [self.root.label.and_then(|(_, slot)| label_of(&slot)), None]
    }

    fn volume_id(&self) -> Option<u32> {
        Some(self.located.boot.sector().serial.get())
    }

    fn state(&self) -> State {
        let flags = self.located.boot.sector().flags.get();
        State { is_dirty: flags & DIRTY != 0, had_io_error: flags & MEDIA_FAILURE != 0, cached_free_clusters: None }
    }

    /// Bad clusters count as used: only the whole FAT and the whole tree would tell them apart.
    fn usage(&self, _: &dyn Observer) -> Result<Usage> {
        let used = self.allocated().count();
        Ok(Usage { used, free: self.table.geometry.heap.clusters - used, bad: 0 })
    }

    fn boot_records(&self) -> Vec<Record> {
        let backup = self.table.geometry.backup_offset();
        let sum_at = self.located.boot.checksum_at() as u64;
        let sum_fields = [("BootChecksum", 0, size_of::<u32>())];
        let places = [
            ("boot sector", 0, BootSector::FIELDS),
            ("boot checksum", sum_at, &sum_fields),
            ("backup boot sector", backup, BootSector::FIELDS),
            ("backup boot checksum", backup + sum_at, &sum_fields),
        ];
        let mut records = Vec::new();
        for (name, offset, fields) in places {
            if let Some(bytes) = read_array::<{ size_of::<BootSector>() }>(self.storage, offset) {
                records.push(Record::new(name, offset, &bytes, fields));
            }
        }
        for structure in [&self.root.bitmap, &self.root.upcase].into_iter().flatten() {
            if let Some(offset) = structure.offset {
                records.push(set::dissect(offset, &zerocopy::transmute!(structure.entry)));
            }
        }
        records
    }

    fn records(&self, node: &Node) -> Vec<Record> {
        node.slots.iter().map(|(offset, slot)| set::dissect(*offset, slot)).collect()
    }

    fn root(&self) -> Node {
        Node::root(self.table.geometry.root, None)
    }

    fn list(&self, parent: &Node, deleted: bool, admit: Admit) -> Listing<Node> {
        let (directory, mut damage) = self.read_directory(parent, admit);
        let slots = &directory.slots()[..directory.end()];
        let node_at = |start: usize, set: Set| set.node(directory.placed(start..start + set.0.len()));
        let mut entries = Vec::new();
        for (span, item) in items(slots, 0..slots.len(), DirectoryKind::root_if(parent.is_root())) {
            let set = match item {
                Item::File(set) => Some(set),
                Item::Other(_) => None,
                Item::Stray => {
                    damage = Some("some of its entries are damaged".into());
                    damaged_set(&slots[span.start..])
                }
            };
            if let Some(set) = set {
                entries.push(Node { is_deleted: parent.is_deleted, ..node_at(span.start, set) });
            }
        }
        if deleted {
            for start in 0..slots.len() {
                if let Some(set) = Set::undelete(&slots[start..]) {
                    entries.push(Node { is_deleted: true, ..node_at(start, Set(&set)) });
                }
            }
        }
        // A deleted directory is expected to be incomplete.
        Listing { entries, damage: if parent.is_deleted { None } else { damage } }
    }

    fn chain(&self, node: &Node) -> Chain {
        let mut metadata = node.metadata;
        if node.is_directory() {
            metadata.size = if node.is_root() { MAX_DIRECTORY_BYTES } else { metadata.size.min(MAX_DIRECTORY_BYTES) };
        }
        if node.is_deleted { self.deleted_chain(node, metadata) } else { self.trace(node, &metadata) }
    }

    fn link(&self, cluster: u32) -> Option<Link> {
        if !self.table.geometry.heap.has_cluster(cluster) {
            return None;
        }
        if !self.allocated().contains(cluster) {
            return Some(Link::Free);
        }
        let link = self.implied_link(cluster).unwrap_or_else(|| self.table.get(self.storage, cluster));
        // The bitmap says that the cluster is allocated, so it is not shown as free.
        Some(if link == Link::Free { Link::End } else { link })
    }

    fn next_used(&self, from: u32) -> u32 {
        self.allocated().next_in(from..self.table.geometry.heap.end())
    }

    fn structures(&self) -> Vec<(&'static str, Chain)> {
        let all =
            [("bitmap", &self.root.bitmap), ("bitmap", &self.root.spare_bitmap), ("up-case table", &self.root.upcase)];
        let mut chains = Vec::new();
        for (name, structure) in all {
            if let Some(structure) = structure {
                chains.push((name, Chain { extents: structure.runs.clone(), fault: None }));
            }
        }
        chains
    }
}
