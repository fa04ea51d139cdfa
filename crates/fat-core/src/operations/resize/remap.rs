//! Gives every object its clusters in the new layout.
//!
//! The bad clusters are set aside, and the tables and the root go to the front. Then each object keeps the clusters
//! that it lies in, as far as those exist and are still free. What is left without a place moves to free clusters.

use std::ops::Range;

use super::sizing::Sizing;
use crate::error::{Error, Result};
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{ClusterSet, Run, extend_runs, length, push_run};
use crate::model::dialect::resize::NewLayout;
use crate::operations::edit::allocator::Allocator;
use crate::operations::rearrange::inventory::{Inventory, Object, ROOT};

/// If any part of a file up to this size must move, all of it moves, so that it stays in one piece.
const MOVES_WHOLE: u64 = 32 << 20;
/// A move may go through memory, so none is longer than this.
const BYTES_PER_MOVE: u64 = 1 << 20;

pub(super) struct Move {
    pub from: Range<u64>,
    pub to: u64,
    /// Whether the target holds no data of any file, so that the copy can be made before anything else is written.
    pub is_direct: bool,
}

pub(super) struct Remap {
    /// The new clusters of each object.
    pub runs: Vec<Box<[Run]>>,
    /// The new clusters of each of the volume's own tables.
    pub tables: Vec<Run>,
    pub bad: Vec<Run>,
    /// All the new clusters that are not free.
    pub claimed: ClusterSet,
    pub moves: Vec<Move>,
    pub moved_system_files: u64,
}

/// New clusters that hold a part of an object already, just as they must.
#[derive(Debug, PartialEq, Eq)]
struct KeptRun {
    /// The position of its first cluster in the object's new chain.
    index: u32,
    run: Run,
}

/// An object that needs more clusters than it can keep.
struct Displaced {
    id: usize,
    kept: Vec<KeptRun>,
}

impl Remap {
    pub fn new(inventory: &Inventory, sizing: &Sizing, layout: &dyn NewLayout) -> Result<Self> {
        let objects = &inventory.objects;
        let mut mapper = Mapper::new(objects, sizing, layout.heap());
        for bytes in layout.table_sizes(&sizing.old) {
            let run = mapper.take_at_front(bytes)?;
            mapper.remap.tables.push(run);
        }
        if layout.fixed_root().is_none() {
            mapper.remap.runs[ROOT] = [mapper.take_at_front(sizing.old.root_bytes)?].into();
        }

        // Files choose first, since directories are written anew wherever they go.
        let files = (ROOT + 1..objects.len()).filter(|&id| !objects[id].is_directory());
        let directories = (ROOT + 1..objects.len()).filter(|&id| objects[id].is_directory());
        let mut displaced = Vec::new();
        for id in files.chain(directories) {
            displaced.extend(mapper.keep_in_place(id));
        }

        let mut pool = mapper.free_pool(&displaced);
        for object in displaced {
            mapper.relocate(object, &mut pool)?;
        }
        Ok(mapper.remap)
    }
}

/// A remap that is still being built.
struct Mapper<'a> {
    objects: &'a [Object],
    old_heap: Heap,
    new_heap: Heap,
    /// The new clusters in which data of a file lies before the resize.
    holds_file_data: ClusterSet,
    remap: Remap,
}

impl<'a> Mapper<'a> {
    fn new(objects: &'a [Object], sizing: &Sizing, new_heap: Heap) -> Self {
        let mut claimed = ClusterSet::new(new_heap.end());
        for range in &sizing.bad {
            claimed.insert(clusters_touched(new_heap, range));
        }
        let remap = Remap {
            runs: vec![Box::default(); objects.len()],
            tables: Vec::new(),
            bad: claimed.runs(),
            claimed,
            moves: Vec::new(),
            moved_system_files: 0,
        };
        let holds_file_data = ClusterSet::new(new_heap.end());
        Self { objects, old_heap: sizing.old.layout.heap, new_heap, holds_file_data, remap }
    }

    /// Returns the number of new clusters that an object needs.
    fn cluster_count(&self, object: &Object) -> u32 {
        let count = self.new_heap.clusters_for(object.size);
        if object.is_directory() { count.max(1) } else { count }
    }

    /// Takes the first free run that holds this many bytes.
    fn take_at_front(&mut self, bytes: u64) -> Result<Run> {
        let run = self
            .remap
            .claimed
            .first_gap(self.new_heap.cluster_numbers(), self.new_heap.clusters_for(bytes))
            .ok_or_else(|| Error::refused("the tables do not fit between the bad clusters", "a larger size"))?;
        self.remap.claimed.insert(run.clone());
        Ok(run)
    }

    /// Claims the clusters that an object can keep. Returns the object if it needs others too.
    fn keep_in_place(&mut self, id: usize) -> Option<Displaced> {
        let object = &self.objects[id];
        let count = self.cluster_count(object);
        let size = if object.is_directory() { self.new_heap.bytes_in(count) } else { object.size };
        let ranges = self.old_heap.byte_ranges(&object.runs, size);
        if !object.is_directory() {
            for range in &ranges {
                self.holds_file_data.insert(clusters_touched(self.new_heap, range));
            }
        }
        let mut kept = runs_in_place(&ranges, size, self.new_heap, &self.remap.claimed);
        if kept_count(&kept) < count && size <= MOVES_WHOLE {
            kept = Vec::new();
        }
        for part in &kept {
            self.remap.claimed.insert(part.run.clone());
        }
        if kept_count(&kept) < count {
            return Some(Displaced { id, kept });
        }
        self.remap.runs[id] = kept.into_iter().map(|part| part.run).collect();
        None
    }

    fn free_pool(&self, displaced: &[Displaced]) -> Pool {
        let missing = |object: &Displaced| self.cluster_count(&self.objects[object.id]) - kept_count(&object.kept);
        let wanted = displaced.iter().map(missing).sum();
        let supply =
            |free: Vec<Run>| Supply { left: length(&free), allocator: Allocator::new(self.new_heap, free, wanted) };
        let unclaimed = self.remap.claimed.gaps(self.new_heap.cluster_numbers());
        Pool {
            blank: supply(unclaimed.flat_map(|run| self.holds_file_data.gaps(run)).collect()),
            vacated: supply(self.holds_file_data.without(&self.remap.claimed)),
        }
    }

    /// Gives an object free clusters around those that it keeps, and notes how its data gets there.
    fn relocate(&mut self, displaced: Displaced, pool: &mut Pool) -> Result<()> {
        let object = &self.objects[displaced.id];
        let count = self.cluster_count(object);
        let mut runs = Vec::new();
        let mut next_index = 0;
        for KeptRun { index, run } in displaced.kept {
            pool.take(index - next_index, &mut runs);
            next_index = index + (run.end - run.start);
            push_run(&mut runs, run);
        }
        pool.take(count - next_index, &mut runs);
        if length(&runs) != count {
            return Err(Error::refused("the files do not fit between the bad clusters", "a larger size"));
        }
        if object.is_system_file() {
            self.remap.moved_system_files += 1;
        }
        if !object.is_directory() {
            let old_ranges = self.old_heap.byte_ranges(&object.runs, object.size);
            self.note_moves(old_ranges, self.new_heap.byte_ranges(&runs, object.size));
        }
        self.remap.claimed.insert_all(&runs);
        self.remap.runs[displaced.id] = runs.into();
        Ok(())
    }

    /// Adds a move for each part of a file whose old and new place differ.
    fn note_moves(&mut self, old_ranges: Vec<Range<u64>>, new_ranges: Vec<Range<u64>>) {
        let mut new_ranges = new_ranges.into_iter();
        let mut to = 0..0;
        for mut from in old_ranges {
            while !from.is_empty() {
                if to.is_empty() {
                    let Some(next) = new_ranges.next() else { return };
                    to = next;
                }
                let length = (from.end - from.start).min(to.end - to.start).min(BYTES_PER_MOVE);
                if from.start != to.start {
                    let target = clusters_touched(self.new_heap, &(to.start..to.start + length));
                    let is_direct = !self.holds_file_data.intersects(target);
                    self.remap.moves.push(Move { from: from.start..from.start + length, to: to.start, is_direct });
                }
                from.start += length;
                to.start += length;
            }
        }
    }
}

/// Returns the clusters that any of these bytes lie in.
fn clusters_touched(heap: Heap, bytes: &Range<u64>) -> Run {
    let cluster_size = u64::from(heap.cluster_size);
    let first_index = bytes.start.saturating_sub(heap.data_offset) / cluster_size;
    let end_index = bytes.end.saturating_sub(heap.data_offset).div_ceil(cluster_size);
    let number = |index: u64| index.min(heap.clusters.into()) as u32 + FIRST_CLUSTER;
    number(first_index)..number(end_index)
}

/// Returns the unclaimed clusters of `heap` that each hold one whole cluster of a file already.
/// The file has `size` bytes, which lie in `ranges`.
fn runs_in_place(ranges: &[Range<u64>], size: u64, heap: Heap, claimed: &ClusterSet) -> Vec<KeptRun> {
    let cluster_size = u64::from(heap.cluster_size);
    let mut kept = Vec::new();
    let mut position = 0;
    for range in ranges {
        let in_file = position..position + (range.end - range.start);
        position = in_file.end;
        // These are the clusters of the file that lie wholly in this range, and not before the new data area.
        // Only the last cluster of the file need not be full.
        let before_data_area = heap.data_offset.saturating_sub(range.start);
        let first_index = (in_file.start + before_data_area).div_ceil(cluster_size);
        let end_index = if in_file.end == size { size.div_ceil(cluster_size) } else { in_file.end / cluster_size };
        let offset = range.start + (first_index * cluster_size - in_file.start);
        if first_index >= end_index || !(offset - heap.data_offset).is_multiple_of(cluster_size) {
            continue;
        }
        let aligned = clusters_touched(heap, &(offset..offset + (end_index - first_index) * cluster_size));
        for run in claimed.gaps(aligned.clone()) {
            kept.push(KeptRun { index: first_index as u32 + (run.start - aligned.start), run });
        }
    }
    kept
}

fn kept_count(kept: &[KeptRun]) -> u32 {
    kept.iter().map(|part| part.run.end - part.run.start).sum()
}

/// Free clusters of one kind.
struct Supply {
    allocator: Allocator,
    left: u32,
}

/// The free clusters of the new layout.
struct Pool {
    /// These hold no data of a file. They are taken first, since a copy to them needs no journal.
    blank: Supply,
    /// These hold data of files that move away.
    vacated: Supply,
}

impl Pool {
    /// Appends `count` clusters to `runs`, or as many as are left.
    fn take(&mut self, mut count: u32, runs: &mut Vec<Run>) {
        for supply in [&mut self.blank, &mut self.vacated] {
            let taken = count.min(supply.left);
            extend_runs(runs, supply.allocator.take(taken));
            supply.left -= taken;
            count -= taken;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::test_storage::heap;

    /// Returns what a file in these two pieces keeps, on a volume with 20 clusters of 1 KiB from byte 4096 on.
    fn kept(pieces: [Range<u64>; 2], claimed_clusters: &[u32]) -> Vec<(u32, Run)> {
        let size = pieces.iter().map(|piece| piece.end - piece.start).sum();
        let mut claimed = ClusterSet::new(22);
        claimed.insert_all(&crate::model::clusters::set::runs_of(claimed_clusters.iter().copied()));
        let runs = runs_in_place(&pieces, size, heap(4096, 1024, 20), &claimed);
        runs.into_iter().map(|part| (part.index, part.run)).collect()
    }

    #[test]
    fn a_file_keeps_its_aligned_pieces_and_its_partly_used_last_cluster() {
        assert_eq!(kept([5120..7168, 10_240..10_300], &[]), [(0, 3..5), (2, 8..9)]);
    }

    #[test]
    fn a_file_loses_what_lies_under_the_new_tables_or_beyond_the_new_end() {
        assert_eq!(kept([2048..8192, 23_552..26_624], &[3]), [(2, 2..3), (4, 4..6), (6, 21..22)]);
    }

    #[test]
    fn larger_clusters_keep_only_the_parts_that_start_one() {
        // The first piece ends in the middle of a cluster of the file. The second piece continues in such a middle.
        assert_eq!(kept([4096..5632, 8704..11_264], &[]), [(0, 2..3), (2, 7..9)]);
        assert_eq!(kept([4608..6656, 8704..9728], &[]), []);
    }
}
