//! Puts every file in one piece, and the free space at the end.
//!
//! Each object gets its place first. Then, as many clusters at a time as are free, what is in the way is moved aside
//! and what belongs there is moved in.

use std::collections::BTreeMap;

use super::inventory::Inventory;
use super::mover::{Move, side_by_side};
use crate::error::{Error, Result};
use crate::model::clusters::set::{ClusterSet, Run, extend_runs, length, push_run, split};
use crate::model::entry::code_page::CodePage;
use crate::model::observer::{Observer, tick};
use crate::model::storage::{Storage, StorageMut};
use crate::operations::rearrange::inventory::{Object, ROOT};

/// The most that one round moves, which bounds its memory and what an interrupt throws away.
const BYTES_PER_ROUND: u64 = 256 << 20;
const PIECES_PER_ROUND: usize = 8192;

/// What is to be defragmented.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DefragOptions {
    /// The code page of short names.
    pub code_page: CodePage,
    /// Only these files and what is in these directories. Others move only if no free space is large enough.
    pub paths: Vec<String>,
    /// Move files that are marked as system too.
    pub move_system: bool,
}

/// A defragmentation that is decided, and its figures.
#[non_exhaustive]
pub struct Defrag {
    /// The files and directories that it looks at.
    pub entries: u64,
    /// Those of them that are in pieces.
    pub fragmented: u64,
    /// Those that will still be: system files, and what fits nowhere between the clusters that cannot move.
    pub left_fragmented: u64,
    /// The bytes that are not where they are to be.
    pub misplaced_bytes: u64,
    inventory: Inventory,
    /// Objects and their places, in the order of those.
    goals: Vec<(usize, Vec<Run>)>,
    /// The objects that were asked for.
    selected: Vec<bool>,
}

/// Takes the first stretch that is long enough.
fn first_fit(gaps: &mut Vec<Run>, count: u32) -> Option<Run> {
    let index = gaps.iter().rposition(|run| run.end - run.start >= count)?;
    let start = gaps[index].start;
    gaps[index].start += count;
    if gaps[index].is_empty() {
        gaps.remove(index);
    }
    Some(start..start + count)
}

impl Defrag {
    /// Checks the volume and decides where everything goes. Nothing is written.
    pub fn plan(storage: &dyn Storage, options: &DefragOptions, observer: &dyn Observer) -> Result<Self> {
        let inventory = Inventory::take(storage, options.code_page, observer)?;
        let (heap, objects, is_whole) = (inventory.writer.heap(), &inventory.objects, options.paths.is_empty());
        let selected = if is_whole { vec![true; objects.len()] } else { inventory.select(storage, &options.paths)? };
        let (mut fixed, mut wanted) = (inventory.unowned(), Vec::new());
        for (id, object) in objects.iter().enumerate().filter(|pair| !pair.1.runs.is_empty()) {
            if object.is_system_file() && !options.move_system || selected[id] && !is_whole && object.runs.len() == 1 {
                object.runs.iter().for_each(|run| fixed.insert(run.clone()));
            } else if selected[id] {
                wanted.push(id);
            }
        }
        wanted.sort_unstable_by_key(|&id| objects[id].runs[0].start);
        let goals = if is_whole { pack(&inventory, &fixed, wanted) } else { gather(&inventory, fixed, wanted) };
        let misplaced = |(id, goal): &(usize, Vec<Run>)| {
            side_by_side(&objects[*id].runs, goal)
                .iter()
                .filter(|pair| pair.0 != pair.1)
                .map(|pair| pair.0.end - pair.0.start)
                .sum()
        };
        let misplaced_bytes = goals.iter().map(|goal| heap.bytes_in(misplaced(goal))).sum();
        if misplaced_bytes > 0 && inventory.writer.free_runs().is_empty() {
            return Err(Error::refused("no cluster is free, and a safe move needs one", "removing a file first"));
        }
        let fragmented = objects
            .iter()
            .zip(&selected)
            .filter(|(object, is_selected)| **is_selected && object.runs.len() > 1)
            .count() as u64;
        let count = |test: &dyn Fn(bool, bool) -> bool| {
            goals.iter().filter(|(id, goal)| test(objects[*id].runs.len() > 1, goal.len() > 1)).count() as u64
        };
        let left_fragmented = fragmented - count(&|was, _| was) + count(&|_, will_be| will_be);
        let entries = selected[1..].iter().filter(|item| **item).count() as u64;
        Ok(Self { entries, fragmented, left_fragmented, misplaced_bytes, inventory, goals, selected })
    }

    /// Moves the clusters, on the storage that this was planned for. After an interrupt the volume is consistent.
    pub fn run(self, storage: &mut dyn StorageMut, observer: &dyn Observer) -> Result<()> {
        let Self { inventory, goals, selected, misplaced_bytes, .. } = self;
        let (heap, free) = (inventory.writer.heap(), length(&inventory.writer.free_runs()));
        let owners = inventory
            .objects
            .iter()
            .enumerate()
            .flat_map(|(id, object)| object.runs.iter().map(move |run| (run.start, (run.end, id))))
            .collect();
        let cursor = goals.iter().flat_map(|goal| &goal.1).map(|run| run.end).max().unwrap_or(heap.end());
        let mut shuffle = Shuffle { used: inventory.used(), inventory, owners, cursor };
        let (mut next, mut done) = (0, 0);
        while next < goals.len() {
            tick(observer, "Moving", done.min(misplaced_bytes), misplaced_bytes)?;
            let (mut budget, mut places) = (free.min(heap.clusters_for(BYTES_PER_ROUND)).max(1), Vec::new());
            let first = next;
            while let Some((id, goal)) = goals.get(next).filter(|_| budget > 0 && places.len() < PIECES_PER_ROUND) {
                for (_, place) in
                    side_by_side(&shuffle.inventory.objects[*id].runs, goal).into_iter().filter(|pair| pair.0 != pair.1)
                {
                    let count = budget.min(place.end - place.start);
                    places.extend(Some(place.start..place.start + count).filter(|run| !run.is_empty()));
                    budget -= count;
                }
                next += usize::from(budget > 0);
            }
            places.sort_unstable_by_key(|run| run.start);
            shuffle.clear(storage, &places, observer)?;
            shuffle.fill(storage, &goals[first..goals.len().min(next + 1)], &places, observer)?;
            done += heap.bytes_in(length(&places));
        }
        // Some readers, such as SdFat, believe only the entry's flag that a file is in one piece.
        let lacks_flag = |(id, object): &(usize, &Object)| {
            *id != ROOT && selected[*id] && !object.is_contiguous && shuffle.inventory.needs_no_chain(&object.runs)
        };
        let flagged = shuffle.inventory.objects.iter().enumerate().filter(lacks_flag);
        let moves = flagged.map(|(id, object)| Move { object: id, runs: object.runs.to_vec(), slots: None }).collect();
        shuffle.inventory.carry_out(storage, moves, observer)
    }
}

/// In the order in which they lie, so that what is packed already stays.
fn pack(inventory: &Inventory, fixed: &ClusterSet, mut wanted: Vec<usize>) -> Vec<(usize, Vec<Run>)> {
    let size = |id: usize| length(&inventory.objects[id].runs);
    let attempt = |order: &[usize]| {
        let mut gaps: Vec<Run> = fixed.gaps(inventory.writer.heap().cluster_numbers()).collect();
        gaps.reverse();
        let mut goals: Vec<(usize, Vec<Run>)> =
            order.iter().map(|&id| (id, first_fit(&mut gaps, size(id)).into_iter().collect())).collect();
        gaps.reverse();
        for (id, goal) in goals.iter_mut().filter(|goal| goal.1.is_empty()) {
            (*goal, gaps) = split(&gaps, size(*id));
        }
        goals.sort_unstable_by_key(|goal| goal.1[0].start);
        (goals.iter().filter(|goal| goal.1.len() > 1).count(), goals)
    };
    let in_order = attempt(&wanted);
    if in_order.0 == 0 {
        return in_order.1;
    }
    wanted.sort_by_key(|&id| std::cmp::Reverse(size(id)));
    std::cmp::min_by_key(in_order, attempt(&wanted), |item| item.0).1
}

/// Into free space where there is enough, and else where the file starts, or wherever it fits.
fn gather(inventory: &Inventory, mut fixed: ClusterSet, wanted: Vec<usize>) -> Vec<(usize, Vec<Run>)> {
    let (heap, mut free, mut goals) = (inventory.writer.heap(), inventory.writer.free_runs(), Vec::new());
    free.reverse();
    let homeless: Vec<usize> = wanted
        .into_iter()
        .filter(|&id| {
            first_fit(&mut free, length(&inventory.objects[id].runs)).map(|run| goals.push((id, vec![run]))).is_none()
        })
        .collect();
    goals.iter().for_each(|goal| fixed.insert(goal.1[0].clone()));
    for id in homeless {
        let (start, count) = (inventory.objects[id].runs[0].start, length(&inventory.objects[id].runs));
        let mut gaps = fixed.gaps(start..heap.end()).chain(fixed.gaps(heap.cluster_numbers()));
        let place = gaps.find(|run| run.end - run.start >= count).map(|run| run.start..run.start + count);
        drop(gaps);
        place.iter().for_each(|run| fixed.insert(run.clone()));
        goals.extend(place.map(|run| (id, vec![run])));
    }
    goals.sort_unstable_by_key(|goal| goal.1[0].start);
    goals
}

struct Shuffle {
    inventory: Inventory,
    used: ClusterSet,
    /// For the start of each run, its end and its object.
    owners: BTreeMap<u32, (u32, usize)>,
    /// Where the search for free clusters goes on.
    cursor: u32,
}

/// The parts of a run, each with whether it lies in one of the sorted places.
fn cut_by(run: Run, places: &[Run]) -> Vec<(Run, bool)> {
    let (mut parts, mut at) = (Vec::new(), run.start);
    for place in places[places.partition_point(|extent| extent.end <= run.start)..]
        .iter()
        .take_while(|extent| extent.start < run.end)
    {
        let inside = place.start.max(at)..place.end.min(run.end);
        parts.extend([(at..inside.start, false), (inside.clone(), true)]);
        at = inside.end;
    }
    parts.push((at..run.end, false));
    parts.retain(|part| !part.0.is_empty());
    parts
}

impl Shuffle {
    /// There are enough, as no more places are cleared than clusters are free.
    fn take_free(&mut self, mut count: u32, runs: &mut Vec<Run>) {
        let all = self.inventory.writer.heap().cluster_numbers();
        while count > 0 {
            let start = Some(self.used.next_out(self.cursor..all.end))
                .filter(|number| *number < all.end)
                .unwrap_or_else(|| self.used.next_out(all.clone()));
            self.cursor = self.used.next_in(start..start.saturating_add(count).min(all.end));
            assert!(start < self.cursor, "the round is larger than the free space");
            self.used.insert(start..self.cursor);
            push_run(runs, start..self.cursor);
            count -= self.cursor - start;
        }
    }

    fn clear(&mut self, storage: &mut dyn StorageMut, places: &[Run], observer: &dyn Observer) -> Result<()> {
        let in_place = |place: &Run| {
            let start = place.start;
            self.owners.range(..place.end).rev().take_while(move |owners| owners.1.0 > start).map(|owner| owner.1.1)
        };
        let mut ids: Vec<usize> = places.iter().flat_map(in_place).collect();
        ids.sort_unstable();
        ids.dedup();
        places.iter().for_each(|run| self.used.insert(run.clone()));
        let mut moves = Vec::new();
        for object in ids {
            let mut runs = Vec::new();
            for (part, is_in_the_way) in
                self.inventory.objects[object].runs.clone().into_iter().flat_map(|run| cut_by(run, places))
            {
                if is_in_the_way { self.take_free(part.end - part.start, &mut runs) } else { push_run(&mut runs, part) }
            }
            moves.push(Move { object, runs, slots: None });
        }
        self.carry_out(storage, moves, observer)
    }

    fn fill(
        &mut self,
        storage: &mut dyn StorageMut,
        goals: &[(usize, Vec<Run>)],
        places: &[Run],
        observer: &dyn Observer,
    ) -> Result<()> {
        let mut moves = Vec::new();
        for (object, goal) in goals {
            let (mut runs, old) = (Vec::new(), &self.inventory.objects[*object].runs);
            for (now, place) in side_by_side(old, goal) {
                let as_now = |part: Run| now.start + (part.start - place.start)..now.start + (part.end - place.start);
                extend_runs(
                    &mut runs,
                    cut_by(place.clone(), places)
                        .into_iter()
                        .map(|(part, is_due)| if is_due { part } else { as_now(part) }),
                );
            }
            moves.extend((runs[..] != old[..]).then_some(Move { object: *object, runs, slots: None }));
        }
        self.carry_out(storage, moves, observer)
    }

    fn carry_out(&mut self, storage: &mut dyn StorageMut, moves: Vec<Move>, observer: &dyn Observer) -> Result<()> {
        for run in moves.iter().flat_map(|other| &self.inventory.objects[other.object].runs) {
            self.owners.remove(&run.start);
            self.used.remove(run.clone());
        }
        for (run, object) in moves.iter().flat_map(|other| other.runs.iter().map(|run| (run, other.object))) {
            self.owners.insert(run.start, (run.end, object));
            self.used.insert(run.clone());
        }
        self.inventory.carry_out(storage, moves, observer)
    }
}
