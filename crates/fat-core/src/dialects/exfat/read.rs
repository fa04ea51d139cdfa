//! A volume that is open for reading, after the neutral view.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;

use super::locate::{Located, locate};
use super::record::boot::{BootSector, DIRTY, MEDIA_FAILURE};
use super::record::item::{Item, items};
use super::record::set::{self, MAX_DIRECTORY_BYTES, Set, kind};
use super::volume::directory::Directory;
use super::volume::root::Root;
use super::volume::table::Table;
use crate::error::Result;
use crate::model::clusters::chain::{Chain, ChainFault, End, Link, Usage};
use crate::model::clusters::set::{ClusterSet, length, runs_of};
use crate::model::dialect::reader::Reader;
use crate::model::entry::field::Record;
use crate::model::entry::node::Node;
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
    /// The end of each run that the FAT knows nothing about, by its start.
    unchained: OnceCell<BTreeMap<u32, u32>>,
    /// Empty between calls.
    visited: RefCell<ClusterSet>,
}

impl<'a> Volume<'a> {
    pub fn open(storage: &'a dyn Storage) -> Result<Self> {
        let located = locate(storage)?;
        let (table, visited) =
            (Table::new(located.geometry), RefCell::new(ClusterSet::new(located.geometry.heap.end())));
        Ok(Self {
            storage,
            located,
            root: Root::read(storage, &table),
            table,
            allocated: OnceCell::new(),
            unchained: OnceCell::new(),
            visited,
        })
    }

    fn allocated(&self) -> &ClusterSet {
        self.allocated.get_or_init(|| match &self.root.bitmap {
            Some(bitmap) => bitmap.as_bitmap(self.storage, &self.table).0,
            None => ClusterSet::new(self.table.geometry.heap.end()),
        })
    }

    fn is_unchained(&self, cluster: u32) -> Option<Link> {
        let runs = self.unchained.get_or_init(|| {
            let mut runs = BTreeMap::new();
            let _ = walk::<Node, ()>(
                |parent, admit| self.list(parent, false, admit),
                "",
                &Reader::root(self),
                |visit| {
                    if let Visit::Entry { entry: Node { metadata, .. }, .. } = visit
                        && metadata.is_contiguous
                    {
                        runs.insert(
                            metadata.first,
                            metadata.first.saturating_add(self.table.geometry.heap.clusters_for(metadata.size)),
                        );
                    }
                    Ok(true)
                },
            );
            runs
        });
        let (_, &end) = runs.range(..=cluster).next_back().filter(|run| cluster < *run.1)?;
        Some(if cluster + 1 == end { Link::End } else { Link::Next(cluster + 1) })
    }
}

impl Reader for Volume<'_> {
    fn layout(&self) -> VolumeLayout {
        self.located.geometry.layout(&self.located.boot.sector())
    }

    fn origin(&self) -> Origin {
        self.located.origin
    }

    fn labels(&self) -> [Option<String>; 2] {
        [self.root.label.and_then(|label| set::label_of(&label.1)), None]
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
        let (backup, sum_at) = (self.table.geometry.backup_offset(), self.located.boot.checksum_at() as u64);
        let sum = [("BootChecksum", 0, 4)];
        let places = [
            ("boot sector", 0, BootSector::FIELDS),
            ("boot checksum", sum_at, &sum),
            ("backup boot sector", backup, BootSector::FIELDS),
            ("backup boot checksum", backup + sum_at, &sum),
        ];
        let sectors = places.into_iter().filter_map(|(name, at, fields)| {
            Some(Record::new(name, at, &read_array::<512>(self.storage, at)?, fields))
        });
        let entries = [&self.root.bitmap, &self.root.upcase]
            .into_iter()
            .flatten()
            .filter_map(|structure| Some(set::dissect(structure.offset?, &zerocopy::transmute!(structure.entry))));
        sectors.chain(entries).collect()
    }

    fn records(&self, node: &Node) -> Vec<Record> {
        node.slots.iter().map(|(offset, slot)| set::dissect(*offset, slot)).collect()
    }

    fn root(&self) -> Node {
        Node::root(self.table.geometry.root, None)
    }

    fn list(&self, parent: &Node, deleted: bool, admit: Admit) -> Listing<Node> {
        let chain = self.chain(parent);
        let runs = runs_of(chain.extents.iter().cloned().flatten().take_while(|&extent| admit(extent)));
        let shared = (length(&runs) < chain.clusters())
            .then(|| "it runs into a directory that has been listed already".to_owned());
        let directory = Directory::read(self.storage, self.table.geometry.heap, runs, false);
        let unread = directory.has_unread_blocks.then(|| "some of its sectors cannot be read".into());
        let (slots, end, mut entries) = (directory.slots(), directory.end(), Vec::new());
        let mut damage = unread.or(chain.fault.map(|chain_fault| chain_fault.to_string())).or(shared);
        for (span, item) in items(slots, 0..end, parent.is_root()) {
            let set = match item {
                Item::File(set) => Some(set),
                Item::Other(_) => None,
                Item::Stray => {
                    damage = Some("some of its entries are damaged".into());
                    let count =
                        slots[span.end..end].iter().take(255).take_while(|slot| set::is_secondary(slot)).count();
                    Set::unsealed(&slots[span.start..span.end + count]).filter(|set| set.0[0][0] == kind::FILE)
                }
            };
            entries.extend(
                set.map(|set| set.node(directory.placed(span.start..span.start + set.0.len()), parent.is_deleted)),
            );
        }
        let undeleted = (0..end).filter(|_| deleted).filter_map(|at| Some((at, Set::undelete(&slots[at..end])?)));
        entries.extend(undeleted.map(|(at, set)| Set(&set).node(directory.placed(at..at + set.len()), true)));
        Listing { entries, damage: damage.filter(|_| !parent.is_deleted) }
    }

    fn chain(&self, node: &Node) -> Chain {
        let (heap, mut visited, mut metadata) = (self.table.geometry.heap, self.visited.borrow_mut(), node.metadata);
        if node.is_directory() {
            metadata.size = if node.is_root() { MAX_DIRECTORY_BYTES } else { metadata.size.min(MAX_DIRECTORY_BYTES) };
        }
        let mut trace = |metadata| {
            let (runs, end) = self.table.trace_entry(self.storage, &metadata, &mut visited);
            runs.iter().for_each(|run| visited.remove(run.clone()));
            let fault = match (end, length(&runs) == heap.clusters_for(metadata.size)) {
                (End::Proper, is_whole) => (!is_whole && !node.is_root()).then_some(ChainFault::TooShort),
                (_, true) => Some(ChainFault::TooLong),
                (End::Taken(cluster), _) => Some(ChainFault::Loop(cluster)),
                (End::Free(cluster) | End::Bad(cluster) | End::Invalid(cluster), _) => {
                    Some(ChainFault::Broken(cluster))
                }
            };
            Chain { extents: runs, fault }
        };
        let chain = trace(metadata);
        if !node.is_deleted {
            return chain;
        }
        metadata.is_contiguous = true;
        let chain = if chain.fault.is_none() { chain } else { trace(metadata) };
        match chain.fault.is_none() && !chain.extents.iter().any(|run| self.allocated().intersects(run.clone())) {
            true => chain,
            false => Chain { extents: Vec::new(), fault: Some(ChainFault::Overwritten) },
        }
    }

    fn link(&self, cluster: u32) -> Option<Link> {
        self.table.geometry.heap.has_cluster(cluster).then(|| match self.allocated().contains(cluster) {
            true => self
                .is_unchained(cluster)
                .or_else(|| Some(self.table.get(self.storage, cluster)).filter(|link| *link != Link::Free))
                .unwrap_or(Link::End),
            false => Link::Free,
        })
    }

    fn next_used(&self, from: u32) -> u32 {
        self.allocated().next_in(from..self.table.geometry.heap.end())
    }

    fn structures(&self) -> Vec<(&'static str, Chain)> {
        let all =
            [("bitmap", &self.root.bitmap), ("bitmap", &self.root.spare_bitmap), ("up-case table", &self.root.upcase)];
        all.into_iter()
            .filter_map(|(name, structure)| {
                Some((name, Chain { extents: structure.as_ref()?.runs.clone(), fault: None }))
            })
            .collect()
    }
}
