//! A volume that is open for reading.

use std::cell::RefCell;

use super::table::Table;
use crate::error::Result;
use crate::model::clusters::chain::{Chain, ChainFault, End, Link, Usage};
use crate::model::clusters::set::{ClusterSet, last_of, length, push_run, runs_of, single, split};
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

/// The entries in a part of a directory, whatever its end marker says.
pub(crate) fn nodes(codec: &dyn Codec, bytes: &[u8], offset_of: OffsetOf, with_deleted: bool) -> Vec<Node> {
    let node = |(index, slot): (usize, &[u8])| {
        let live = codec.parse(slot, false).pop().and_then(|parsed| parsed.member);
        let deleted = || codec.parse_deleted(slot).pop().filter(|_| with_deleted);
        let (name, metadata, is_deleted) = live
            .map(|member| (member.name, member.metadata, false))
            .or_else(|| deleted().map(|entry| (entry.name, entry.metadata, true)))?;
        let slots = StoredSlots::single(offset_of(index * slot.len()), slot);
        Some(Node { name, short_name: None, metadata, slots, is_deleted })
    };
    bytes.chunks_exact(codec.slot_size()).enumerate().filter_map(node).collect()
}

pub(crate) struct SimpleReader<'a> {
    storage: &'a dyn Storage,
    table: Table,
    /// Empty between calls.
    visited: RefCell<ClusterSet>,
}

impl<'a> SimpleReader<'a> {
    pub fn new(storage: &'a dyn Storage, table: Table) -> Self {
        Self { storage, visited: RefCell::new(ClusterSet::new(table.heap.end())), table }
    }

    fn follow(&self, first: u32, limit: u32) -> Chain {
        let (mut visited, mut extents) = (self.visited.borrow_mut(), Vec::new());
        let end = self.table.trace(first, limit, &mut visited, &mut extents, &|_| true);
        let fault = match end {
            End::Proper => None,
            End::Taken(cluster) if visited.contains(cluster) => Some(ChainFault::Loop(cluster)),
            _ if length(&extents) == limit => Some(ChainFault::TooLong),
            End::Taken(cluster) | End::Free(cluster) | End::Bad(cluster) | End::Invalid(cluster) => {
                Some(ChainFault::Broken(cluster))
            }
        };
        extents.iter().for_each(|run| visited.remove(run.clone()));
        // A cluster whose entry is lost most likely holds the data still, unless a wild link led to it.
        if let (End::Free(cluster), Some(ChainFault::Broken(_))) = (end, fault)
            && last_of(&extents).is_none_or(|last| last + 1 == cluster)
        {
            push_run(&mut extents, single(cluster));
        }
        Chain { extents, fault }
    }

    fn chain_of_deleted(&self, node: &Node) -> Chain {
        let (heap, first) = (self.table.heap, node.metadata.first);
        let run = first..first.saturating_add(if node.is_directory() { 1 } else { heap.clusters_for(node.size()) });
        match run.clone().all(|cluster| heap.has_cluster(cluster) && self.table.is_free(cluster)) {
            true => Chain { extents: runs_of(run), fault: None },
            false => Chain { extents: Vec::new(), fault: Some(ChainFault::Overwritten) },
        }
    }
}

impl Reader for SimpleReader<'_> {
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
        let (scheme, chain) = (&self.table.scheme, self.chain(parent));
        let runs = runs_of(chain.extents.iter().cloned().flatten().take_while(|&cluster| admit(cluster)));
        let is_shared = length(&runs) < chain.clusters();
        let fixed_root = scheme.fixed_root().filter(|_| parent.is_root());
        let directory = match StoredDirectory::read(self.storage, self.table.heap, runs, fixed_root) {
            Ok(directory) => directory,
            Err(error) => return Listing { entries: Vec::new(), damage: Some(error.to_string()) },
        };
        let used = &directory.bytes[..scheme.codec().end(&directory.bytes)];
        let mut entries = nodes(scheme.codec(), used, &|position| directory.offset_of(position), deleted);
        for entry in &mut entries {
            entry.is_deleted |= parent.is_deleted;
            if scheme.last_cluster_marks().is_some() {
                entry.metadata.size = self.table.size_of(&self.chain(entry).extents).unwrap_or(0);
                entry.metadata.valid = entry.metadata.size;
            }
        }
        let is_garbled = !used.chunks(scheme.codec().slot_size()).all(|slot| scheme.is_sound_slot(slot));
        let damage = (is_garbled.then(|| "some of its entries are damaged".to_owned()))
            .or(chain.fault.map(|fault| fault.to_string()))
            .or(is_shared.then(|| "it runs into a directory that has been listed already".into()));
        Listing { entries, damage: damage.filter(|_| !parent.is_deleted) }
    }

    fn chain(&self, node: &Node) -> Chain {
        let (heap, first) = (self.table.heap, node.metadata.first);
        let needed = heap.clusters_for(node.size());
        if node.is_deleted {
            self.chain_of_deleted(node)
        } else if node.is_root() && first == 0 {
            Chain::default()
        } else if node.is_directory() {
            self.follow(first, heap.clusters_for(LONGEST_DIRECTORY))
        } else if self.table.scheme.last_cluster_marks().is_some() {
            self.follow(first, u32::MAX)
        } else if needed == 0 && first == 0 {
            Chain::default()
        } else {
            // Some writers give an empty file a cluster.
            let Chain { extents, fault } = self.follow(first, needed.max(1));
            let is_short = length(&extents) < needed;
            let fault = if needed == 0 { None } else { fault.or(is_short.then_some(ChainFault::TooShort)) };
            Chain { extents: split(&extents, needed.max(fault.is_none().into())).0, fault }
        }
    }

    fn link(&self, cluster: u32) -> Option<Link> {
        self.table.heap.has_cluster(cluster).then(|| match self.table.get(cluster) {
            Link::Bad if self.table.scheme.has_reserved_clusters() => Link::End,
            link => link,
        })
    }

    fn next_used(&self, from: u32) -> u32 {
        let end = self.table.heap.end();
        (from..end).find(|&cluster| !self.table.is_free(cluster)).unwrap_or(end)
    }

    fn structures(&self) -> Vec<(&'static str, Chain)> {
        let extents = self.table.reserved();
        Vec::from_iter((!extents.is_empty()).then_some(("reserved", Chain { extents, fault: None })))
    }
}
