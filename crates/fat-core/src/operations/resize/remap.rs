//! Gives every object its clusters in the new layout: those that it lies in, wherever they can be had.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{ClusterSet, Run, extend_runs, length, push_run};
use crate::model::dialect::resize::NewLayout;
use crate::operations::edit::allocator::Allocator;
use crate::operations::rearrange::inventory::{Inventory, Object, ROOT};
use crate::operations::resize::sizing::Sizing;

/// A file up to this size moves whole if any of it has to, and so stays in one piece.
const MOVES_WHOLE: u64 = 32 << 20;
const BYTES_PER_MOVE: u64 = 1 << 20;

pub(super) struct Move {
    pub from: Range<u64>,
    pub to: u64,
    /// Whether no file is where it goes.
    pub is_direct: bool,
}

pub(super) struct Remap {
    /// For each object.
    pub runs: Vec<Box<[Run]>>,
    /// For each of the volume's own tables.
    pub tables: Vec<Run>,
    pub bad: Vec<Run>,
    pub claimed: ClusterSet,
    pub moves: Vec<Move>,
    pub moved_system_files: u64,
}

/// The clusters that any of these bytes lie in.
fn touched(heap: Heap, bytes: &Range<u64>) -> Run {
    let (size, clip) =
        (u64::from(heap.cluster_size), |index: u64| index.min(heap.clusters.into()) as u32 + FIRST_CLUSTER);
    clip(bytes.start.saturating_sub(heap.data_offset) / size)
        ..clip(bytes.end.saturating_sub(heap.data_offset).div_ceil(size))
}

/// The stretches of a file that lie just as the new clusters would hold them, each with its index in the chain.
fn stays(old: &[Range<u64>], size: u64, heap: Heap, claimed: &ClusterSet) -> Vec<(u32, Run)> {
    let (cluster, mut done, mut found) = (u64::from(heap.cluster_size), 0u64, Vec::new());
    for range in old {
        let before = done;
        done = before + (range.end - range.start);
        let first = (before + heap.data_offset.saturating_sub(range.start)).div_ceil(cluster);
        let (last, offset) = (
            if done == size { done.div_ceil(cluster) } else { done / cluster },
            range.start + (first * cluster - before),
        );
        if first < last && (offset - heap.data_offset).is_multiple_of(cluster) {
            let run = touched(heap, &(offset..offset + (last - first) * cluster));
            found.extend(claimed.gaps(run.clone()).map(|extent| (first as u32 + (extent.start - run.start), extent)));
        }
    }
    found
}

/// Free clusters, of which those that hold no file yet go first.
struct Pool([(Allocator, u32); 2]);

impl Pool {
    fn take(&mut self, mut count: u32, runs: &mut Vec<Run>) {
        for (allocator, left) in &mut self.0 {
            let taken = count.min(*left);
            extend_runs(runs, allocator.take(taken));
            (count, *left) = (count - taken, *left - taken);
        }
    }
}

impl Remap {
    pub fn new(inventory: &Inventory, sizing: &Sizing, layout: &dyn NewLayout) -> Result<Self> {
        let (old, heap, objects) = (sizing.old.layout.heap, layout.heap(), &inventory.objects);
        let mut claimed = ClusterSet::new(heap.end());
        sizing.bad.iter().for_each(|range| claimed.insert(touched(heap, range)));
        let bad = claimed.without(&ClusterSet::new(heap.end()));
        let mut at_front = |bytes: u64| {
            let count = heap.clusters_for(bytes);
            let gap = claimed.gaps(heap.cluster_numbers()).find(|run| run.end - run.start >= count);
            let run = gap
                .map(|run| run.start..run.start + count)
                .ok_or_else(|| Error::refused("the tables do not fit between the bad clusters", "a larger size"))?;
            claimed.insert(run.clone());
            Ok::<_, Error>(run)
        };
        let tables = layout.table_sizes(&sizing.old).into_iter().map(&mut at_front).collect::<Result<_>>()?;
        let mut runs: Vec<Box<[Run]>> = vec![Box::default(); objects.len()];
        if layout.fixed_root().is_none() {
            runs[ROOT] = [at_front(sizing.old.root_bytes)?].into();
        }
        let count = |object: &Object| heap.clusters_for(object.size).max(object.is_directory().into());
        let (mut occupied, mut homeless, mut wanted) = (ClusterSet::new(heap.end()), Vec::new(), 0);
        let files_first = (1..objects.len())
            .filter(|&id| !objects[id].is_directory())
            .chain((1..objects.len()).filter(|&id| objects[id].is_directory()));
        for (id, object) in files_first.map(|id| (id, &objects[id])) {
            let size = if object.is_directory() { heap.bytes_in(count(object)) } else { object.size };
            let ranges = old.byte_ranges(&object.runs, size);
            ranges.iter().filter(|_| !object.is_directory()).for_each(|range| occupied.insert(touched(heap, range)));
            let mut kept = stays(&ranges, size, heap, &claimed);
            let staying = |kept: &[(u32, Run)]| kept.iter().map(|pair| pair.1.end - pair.1.start).sum::<u32>();
            if staying(&kept) < count(object) && size <= MOVES_WHOLE {
                kept = Vec::new();
            }
            kept.iter().for_each(|pair| claimed.insert(pair.1.clone()));
            wanted += count(object) - staying(&kept);
            if staying(&kept) == count(object) {
                runs[id] = kept.into_iter().map(|pair| pair.1).collect()
            } else {
                homeless.push((id, kept))
            }
        }
        let blank: Vec<Run> = claimed.gaps(heap.cluster_numbers()).flat_map(|run| occupied.gaps(run)).collect();
        let mut pool = Pool([blank, occupied.without(&claimed)].map(|free| {
            let left = length(&free);
            (Allocator::new(heap, free, wanted), left)
        }));
        let mut remap = Self { runs, tables, bad, claimed, moves: Vec::new(), moved_system_files: 0 };
        for (id, kept) in homeless {
            let (object, mut runs, mut done) = (&objects[id], Vec::new(), 0);
            for (index, run) in kept.into_iter().chain([(count(object), 0..0)]) {
                pool.take(index - done, &mut runs);
                done = index + (run.end - run.start);
                push_run(&mut runs, run);
            }
            if length(&runs) != count(object) {
                return Err(Error::refused("the files do not fit between the bad clusters", "a larger size"));
            } else if !object.is_directory() {
                remap.moved_system_files += u64::from(object.is_system_file());
                remap.note_moves(
                    old.byte_ranges(&object.runs, object.size),
                    heap.byte_ranges(&runs, object.size),
                    |bytes| !occupied.intersects(touched(heap, bytes)),
                );
            }
            runs.iter().for_each(|run| remap.claimed.insert(run.clone()));
            remap.runs[id] = runs.into();
        }
        Ok(remap)
    }

    fn note_moves(&mut self, old: Vec<Range<u64>>, new: Vec<Range<u64>>, is_blank: impl Fn(&Range<u64>) -> bool) {
        let (mut new, mut to) = (new.into_iter(), 0..0);
        for mut from in old {
            while !from.is_empty() {
                if to.is_empty() {
                    let Some(next) = new.next() else { return };
                    to = next;
                }
                let length = (from.end - from.start).min(to.end - to.start).min(BYTES_PER_MOVE);
                if from.start != to.start {
                    self.moves.push(Move {
                        from: from.start..from.start + length,
                        to: to.start,
                        is_direct: is_blank(&(to.start..to.start + length)),
                    });
                }
                (from.start, to.start) = (from.start + length, to.start + length);
            }
        }
    }
}
