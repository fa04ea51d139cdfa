//! Finds the bitmap and the up-case table.
//!
//! The entries of the two tables have no checksum. So each table is also looked for where formatters put it, and the
//! bitmap is accepted only where it is proven to be.

use super::checker::{Checker, TRY_RECOVERY};
use crate::dialects::exfat::format::layout::UPCASE_BYTES;
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
use crate::dialects::exfat::record::set::{TableEntry, kind as slot_kind};
use crate::dialects::exfat::record::upcase::{RECOMMENDED_CHECKSUM, Upcase};
use crate::dialects::exfat::volume::root::{Root, Structure};
use crate::dialects::exfat::volume::table::Table;
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::set::{ClusterSet, last_of, length};
use crate::model::entry::slot::Slot;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::storage::Storage;

/// A table as it should be.
pub(super) struct Wanted {
    pub structure: Structure,
    /// Whether its entry is missing, or says something else.
    pub needs_entry: bool,
}

/// The volume has no up-case table that can be used.
#[derive(Clone, Copy)]
pub(super) struct UselessUpcase {
    /// The offset of the old entry, if there is one.
    pub entry_offset: Option<u64>,
}

#[derive(Default)]
pub(super) struct Tables {
    pub bitmap: Option<Wanted>,
    pub upcase: Option<Wanted>,
    pub useless_upcase: Option<UselessUpcase>,
}

/// Loads both tables into the checker. If the bitmap cannot be found, all repairs are stopped.
pub(super) fn load(checker: &mut Checker) {
    let storage = &checker.editor.draft.overlay;
    let table = &checker.editor.allocation.table;
    let root = Root::read(storage, table);
    let search = Search { storage, table, root: &root };
    let bitmap = search.find_bitmap();
    let after_bitmap = bitmap.as_ref().map_or(0, Bitmap::cluster_after);
    if let Some((upcase, wanted)) = search.find_upcase(after_bitmap) {
        checker.editor.codec.0 = upcase;
        checker.tables.upcase = Some(wanted);
    } else {
        checker.tables.useless_upcase = Some(UselessUpcase { entry_offset: search.entry_offset(slot_kind::UPCASE) });
        // A new table goes over the old one only if that lies where formatters put it.
        checker.tables.upcase = root.upcase.as_ref().map(as_stated).filter(|wanted| {
            wanted.structure.entry.first == after_bitmap && wanted.structure.entry.size == UPCASE_BYTES
        });
    }
    // The boot regions can be those of an earlier format. Only an entry or a checksum shows that their layout is right.
    let is_layout_confirmed = root.bitmap.is_some()
        || root.upcase.is_some()
        || checker.tables.useless_upcase.is_none()
        || has_hidden_bitmap_entry(&root);
    match bitmap {
        Some(bitmap) if bitmap.is_fully_read && is_layout_confirmed => {
            checker.editor.allocation.allocated = bitmap.allocated;
            checker.editor.allocation.bitmap = bitmap.wanted.structure.runs.clone();
            checker.tables.bitmap = Some(bitmap.wanted);
        }
        _ => stop_without_bitmap(checker),
    }
    let in_use = checker.tables.bitmap.iter().chain(&checker.tables.upcase).map(|wanted| &wanted.structure);
    checker.structures = in_use.chain(&root.spare_bitmap).flat_map(|structure| structure.runs.clone()).collect();
}

fn stop_without_bitmap(checker: &mut Checker) {
    let heap = checker.editor.allocation.table.geometry.heap;
    checker.editor.allocation.allocated = ClusterSet::new(heap.end());
    let finding = Finding::new(&kind::BITMAP, heap.data_offset, "the bitmap cannot be found or read");
    checker.log.leave(finding, TRY_RECOVERY);
    checker.log.freeze("it is not known what is allocated");
}

/// Returns a table as its entry states it.
fn as_stated(structure: &Structure) -> Wanted {
    Wanted { structure: structure.clone(), needs_entry: false }
}

struct Bitmap {
    wanted: Wanted,
    allocated: ClusterSet,
    is_fully_read: bool,
}

impl Bitmap {
    fn cluster_after(&self) -> u32 {
        last_of(&self.wanted.structure.runs).map_or(0, |last| last + 1)
    }
}

struct Search<'a> {
    storage: &'a dyn Storage,
    table: &'a Table,
    root: &'a Root,
}

impl Search<'_> {
    /// Returns the offset of the root's first entry of this type.
    fn entry_offset(&self, entry_type: u8) -> Option<u64> {
        let directory = &self.root.directory;
        let index = directory.slots()[..directory.end()].iter().position(|slot| slot[0] == entry_type)?;
        Some(directory.offset_of(index))
    }

    /// Returns the table that this entry would describe, if it were in the root.
    fn assume(&self, slot: Slot) -> Option<Wanted> {
        let structure = Structure::new(self.storage, self.table, self.entry_offset(slot[0]), &slot)?;
        Some(Wanted { structure, needs_entry: true })
    }

    fn find_bitmap(&self) -> Option<Bitmap> {
        let size = self.table.geometry.bitmap_bytes();
        let in_usual_place = self.assume(TableEntry::slot(slot_kind::BITMAP, FIRST_CLUSTER, size, 0));
        let stated = match &self.root.bitmap {
            Some(structure) if !self.is_oversized_bitmap(structure) => self.read_if_proven(as_stated(structure)),
            _ => None,
        };
        if stated.as_ref().is_some_and(|stated| stated.wanted.structure.entry.first == FIRST_CLUSTER) {
            return stated;
        }
        match in_usual_place.and_then(|wanted| self.read_if_proven(wanted)) {
            // An entry that leads to the last cluster of a file has a chain too. Cluster 2 is then still a bitmap.
            Some(usual) if stated.is_none() || self.is_as_formatted(&usual) => Some(usual),
            _ => stated,
        }
    }

    /// An entry that states too great a size would take the clusters that follow.
    fn is_oversized_bitmap(&self, structure: &Structure) -> bool {
        let geometry = &self.table.geometry;
        length(&structure.runs) > geometry.heap.clusters_for(geometry.bitmap_bytes()) && !structure.is_chained
    }

    fn read_if_proven(&self, wanted: Wanted) -> Option<Bitmap> {
        let geometry = &self.table.geometry;
        let structure = &wanted.structure;
        let (allocated, is_fully_read) = structure.as_bitmap(self.storage, self.table);
        let is_marked = |structure: &Structure| structure.runs.iter().all(|run| allocated.covers(run.clone()));
        let shows_itself = is_marked(structure) && allocated.contains(geometry.root);
        // Any one bit is set in half of all data. So a bitmap needs its entry, its place or its chain as well.
        let is_proven = if structure.entry.first != FIRST_CLUSTER {
            shows_itself && structure.is_chained && self.marks_root_entries(&allocated)
        } else if wanted.needs_entry {
            shows_itself && (structure.is_chained || self.root.upcase.iter().all(is_marked))
        } else {
            true
        };
        let is_large_enough = structure.entry.size.get() >= geometry.bitmap_bytes();
        if is_proven && is_large_enough { Some(Bitmap { wanted, allocated, is_fully_read }) } else { None }
    }

    /// Whether the bitmap has a chain, lies right before the up-case table, and marks all clusters up to that.
    fn is_as_formatted(&self, bitmap: &Bitmap) -> bool {
        let after = bitmap.cluster_after();
        let is_before_upcase = self.root.upcase.as_ref().is_some_and(|upcase| upcase.entry.first == after);
        bitmap.wanted.structure.is_chained && is_before_upcase && bitmap.allocated.covers(FIRST_CLUSTER..after + 1)
    }

    /// Whether the bitmap has the first clusters of most of what the root lists. A power cut can keep a few out.
    fn marks_root_entries(&self, allocated: &ClusterSet) -> bool {
        let directory = &self.root.directory;
        let mut firsts = Vec::new();
        for (_, item) in items(directory.slots(), 0..directory.end(), DirectoryKind::Root) {
            if let Item::File(set) = item
                && set.metadata().first != 0
            {
                firsts.push(set.metadata().first);
            }
        }
        let marked = firsts.iter().filter(|&&first| allocated.contains(first)).count();
        4 * marked >= 3 * firsts.len()
    }

    /// Tries the table that the entry states, and then the recommended table in the entry's place and in the usual one.
    fn find_upcase(&self, after_bitmap: u32) -> Option<(Upcase, Wanted)> {
        let recommended_at =
            |first: u32| self.assume(TableEntry::slot(slot_kind::UPCASE, first, UPCASE_BYTES, RECOMMENDED_CHECKSUM));
        let stated = self.root.upcase.as_ref();
        let candidates = [
            stated.map(as_stated),
            stated.and_then(|structure| recommended_at(structure.entry.first.get())),
            recommended_at(after_bitmap),
        ];
        for wanted in candidates.into_iter().flatten() {
            if let Some(upcase) = wanted.structure.as_upcase(self.storage, self.table) {
                return Some((upcase, wanted));
            }
        }
        None
    }
}

/// Whether the root has the entry of a bitmap in its usual place, even if an end marker hides it.
fn has_hidden_bitmap_entry(root: &Root) -> bool {
    let is_bitmap_entry = |slot: &Slot| slot[0] == slot_kind::BITMAP && TableEntry::of(slot).first == FIRST_CLUSTER;
    root.directory.slots().iter().any(is_bitmap_entry)
}
