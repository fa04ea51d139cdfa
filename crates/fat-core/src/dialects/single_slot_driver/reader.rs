//! A volume that is open for reading.

use std::cell::RefCell;

use super::member_in;
use super::table::Table;
use crate::error::Result;
use crate::model::clusters::chain::{Chain, ChainFault, End, Link, Usage};
use crate::model::clusters::set::{ClusterSet, last_of, length, push_run, runs_of, single};
use crate::model::dialect::codec::Codec;
use crate::model::dialect::reader::Reader;
use crate::model::dialect::remains::OffsetOf;
use crate::model::entry::directory::StoredDirectory;
use crate::model::entry::field::Record;
use crate::model::entry::node::{Node, StoredSlots};
use crate::model::entry::walk::{Admit, Listing};
use crate::model::layout::{Origin, State, VolumeLayout};
use crate::model::observer::Observer;
use crate::model::storage::Storage;

/// No directory is followed beyond this, which is far more than any dialect here allows.
pub(super) const LONGEST_DIRECTORY: u64 = 4 << 20;

/// Returns the live and the deleted entries in a part of a directory, whatever its end marker says.
pub(crate) fn all_nodes(codec: &dyn Codec, bytes: &[u8], offset_of: OffsetOf) -> Vec<Node> {
    let mut nodes = Vec::new();
    for (index, slot) in bytes.chunks_exact(codec.slot_size()).enumerate() {
        let node = |name, metadata| {
            let slots = StoredSlots::single(offset_of(index * slot.len()), slot);
            Node { name, short_name: None, metadata, slots, is_deleted: false }
        };
        if let Some(member) = member_in(codec, slot) {
            nodes.push(node(member.name, member.metadata));
        } else if let Some(entry) = codec.parse_deleted(slot).pop() {
            nodes.push(Node { is_deleted: true, ..node(entry.name, entry.metadata) });
        }
    }
    nodes
}

pub(crate) struct SingleSlotReader<'a> {
    storage: &'a dyn Storage,
    table: Table,
    /// The clusters of the chain that is being followed. The set is empty between calls.
    visited: RefCell<ClusterSet>,
}

impl<'a> SingleSlotReader<'a> {
    pub fn new(storage: &'a dyn Storage, table: Table) -> Self {
        Self { storage, visited: RefCell::new(ClusterSet::new(table.heap.end())), table }
    }

    fn follow(&self, first: u32, limit: u32) -> Chain {
        let mut visited = self.visited.borrow_mut();
        let mut extents = Vec::new();
        let end = self.table.trace(first, limit, &mut visited, &mut extents, &|_| true);
        let fault = match end {
            End::Proper => None,
            End::Taken(cluster) if visited.contains(cluster) => Some(ChainFault::Loop(cluster)),
            _ if length(&extents) == limit => Some(ChainFault::TooLong),
            End::Taken(cluster) | End::Free(cluster) | End::Bad(cluster) | End::Invalid(cluster) => {
                Some(ChainFault::Broken(cluster))
            }
        };
        for run in &extents {
            visited.remove(run.clone());
        }
        // A cluster whose entry is lost most likely still holds the data, unless a jump in the chain led to it.
        if let End::Free(cluster) = end
            && fault == Some(ChainFault::Broken(cluster))
            && last_of(&extents).is_none_or(|last| last + 1 == cluster)
        {
            push_run(&mut extents, single(cluster));
        }
        Chain { extents, fault }
    }

    /// The chain of a deleted entry is gone. Its clusters are taken to be contiguous, and must all be free still.
    fn chain_of_deleted(&self, node: &Node) -> Chain {
        let heap = self.table.heap;
        let first = node.metadata.first;
        let needed = if node.is_directory() { 1 } else { heap.clusters_for(node.size()) };
        let run = first..first.saturating_add(needed);
        if run.clone().all(|cluster| heap.has_cluster(cluster) && self.table.is_free(cluster)) {
            Chain { extents: runs_of(run), fault: None }
        } else {
            Chain { extents: Vec::new(), fault: Some(ChainFault::Overwritten) }
        }
    }

    /// Follows the chain of a file whose size needs this many clusters.
    fn chain_of_sized_file(&self, first: u32, needed: u32) -> Chain {
        if needed == 0 {
            // Some writers give an empty file a cluster. Whatever its chain is, the file can be read.
            return Chain { fault: None, ..self.follow(first, 1) };
        }
        let mut chain = self.follow(first, needed);
        if chain.fault.is_none() && chain.clusters() < needed {
            chain.fault = Some(ChainFault::TooShort);
        }
        chain
    }
}

impl Reader for SingleSlotReader<'_> {
    fn layout(&self) -> VolumeLayout {
        self.table.scheme.layout()
    }

    fn origin(&self) -> Origin {
        self.table.scheme.origin()
    }

    fn labels(&self) -> [Option<String>; 2] {
        [self.table.scheme.label(), self.table.scheme.label()]
    }

    fn volume_id(&self) -> Option<u32> {
        self.table.scheme.volume_id()
    }

    fn state(&self) -> State {
        State { is_dirty: false, had_io_error: false, cached_free_clusters: None }
    }

    fn usage(&self, _: &dyn Observer) -> Result<Usage> {
        Ok(self.table.usage())
    }

    fn boot_records(&self) -> Vec<Record> {
        self.table.scheme.boot_records(self.storage)
    }

    fn records(&self, node: &Node) -> Vec<Record> {
        let record = |offset| Record::new("entry", offset, node.slots.bytes(), self.table.scheme.entry_fields());
        node.entry_offset().map(record).into_iter().collect()
    }

    fn root(&self) -> Node {
        Node::root(self.layout().root_cluster.unwrap_or(0), None)
    }

    fn list(&self, parent: &Node, deleted: bool, admit: Admit) -> Listing<Node> {
        let scheme = &self.table.scheme;
        let chain = self.chain(parent);
        let runs = runs_of(chain.extents.iter().cloned().flatten().take_while(|&cluster| admit(cluster)));
        let is_shared = length(&runs) < chain.clusters();
        let fixed_root = if parent.is_root() { scheme.fixed_root() } else { None };
        let directory = match StoredDirectory::read(self.storage, self.table.heap, runs, fixed_root) {
            Ok(directory) => directory,
            Err(error) => return Listing { entries: Vec::new(), damage: Some(error.to_string()) },
        };
        let used = &directory.bytes[..scheme.codec().end(&directory.bytes)];
        let mut entries = all_nodes(scheme.codec(), used, &|position| directory.offset_of(position));
        if !deleted {
            entries.retain(|entry| !entry.is_deleted);
        }
        for entry in &mut entries {
            entry.is_deleted |= parent.is_deleted;
            if !self.table.entries_have_sizes() {
                entry.metadata.size = self.table.size_of(&self.chain(entry).extents).unwrap_or(0);
                entry.metadata.valid = entry.metadata.size;
            }
        }
        let is_garbled = !used.chunks(scheme.codec().slot_size()).all(|slot| scheme.is_sound_slot(slot));
        let damage = if parent.is_deleted {
            // A deleted directory is expected to be incomplete.
            None
        } else if is_garbled {
            Some("some of its entries are damaged".to_owned())
        } else if let Some(fault) = chain.fault {
            Some(fault.to_string())
        } else if is_shared {
            Some("it runs into a directory that has been listed already".to_owned())
        } else {
            None
        };
        Listing { entries, damage }
    }

    fn chain(&self, node: &Node) -> Chain {
        let heap = self.table.heap;
        let first = node.metadata.first;
        if node.is_deleted {
            self.chain_of_deleted(node)
        } else if node.is_root() && first == 0 {
            Chain::default()
        } else if node.is_directory() {
            self.follow(first, heap.clusters_for(LONGEST_DIRECTORY))
        } else if self.table.entries_have_sizes() {
            self.chain_of_sized_file(first, heap.clusters_for(node.size()))
        } else {
            self.follow(first, u32::MAX)
        }
    }

    fn link(&self, cluster: u32) -> Option<Link> {
        if !self.table.heap.has_cluster(cluster) {
            return None;
        }
        match self.table.get(cluster) {
            Link::Bad if self.table.scheme.has_reserved_clusters() => Some(Link::End),
            link => Some(link),
        }
    }

    fn next_used(&self, from: u32) -> u32 {
        let end = self.table.heap.end();
        (from..end).find(|&cluster| !self.table.is_free(cluster)).unwrap_or(end)
    }

    fn structures(&self) -> Vec<(&'static str, Chain)> {
        let extents = self.table.reserved();
        if extents.is_empty() { Vec::new() } else { vec![("reserved", Chain { extents, fault: None })] }
    }
}
