//! Moves objects to their goals, in rounds.
//!
//! A round has as many target clusters as the volume has free ones. It first moves away all that lies in the targets,
//! and then moves in what belongs there. So each copy goes to free clusters, and one free cluster is enough.

use std::collections::BTreeMap;

use super::defrag_goals::Goal;
use super::inventory::Inventory;
use super::mover::{Move, side_by_side};
use crate::error::Result;
use crate::model::clusters::set::{ClusterSet, Run, length, push_run};
use crate::model::observer::{Observer, tick};
use crate::model::storage::StorageMut;

// These limits bound the memory of a round, and the work that is lost if it is cancelled.
const BYTES_PER_ROUND: u64 = 256 << 20;
const PIECES_PER_ROUND: usize = 8192;

/// Moves each object to its goal. `total_bytes` is only for the progress.
pub(super) fn move_to_goals(
    inventory: &mut Inventory,
    goals: &[Goal],
    total_bytes: u64,
    storage: &mut dyn StorageMut,
    observer: &dyn Observer,
) -> Result<()> {
    let heap = inventory.writer.heap();
    let free_clusters = length(&inventory.writer.free_runs());
    let clusters_per_round = free_clusters.min(heap.clusters_for(BYTES_PER_ROUND)).max(1);
    let mut map = ClusterMap::new(inventory, goals);
    let mut remaining = goals;
    let mut bytes_done = 0;
    while !remaining.is_empty() {
        tick(observer, "Moving", bytes_done.min(total_bytes), total_bytes)?;
        let Round { targets, finished_goals } = Round::next(map.inventory, remaining, clusters_per_round);
        let evictions = map.moves_out_of(&targets);
        map.carry_out(storage, evictions, observer)?;
        // The round may also have done a part of the first goal that it does not finish.
        let arrivals = map.moves_into(&targets, &remaining[..remaining.len().min(finished_goals + 1)]);
        map.carry_out(storage, arrivals, observer)?;
        remaining = &remaining[finished_goals..];
        bytes_done += heap.bytes_in(length(&targets));
    }
    Ok(())
}

struct Round {
    /// The clusters that get their final contents, in ascending order.
    targets: Vec<Run>,
    /// The number of goals that are certainly reached after this round.
    finished_goals: usize,
}

impl Round {
    /// Chooses the first `budget` clusters of the goals that do not have their final contents yet.
    fn next(inventory: &Inventory, goals: &[Goal], mut budget: u32) -> Self {
        let mut targets = Vec::new();
        let mut finished_goals = 0;
        for goal in goals {
            for piece in goal.misplaced_pieces(inventory) {
                let count = budget.min(piece.cluster_count());
                if count > 0 {
                    targets.push(piece.new.start..piece.new.start + count);
                }
                budget -= count;
            }
            if budget == 0 {
                break;
            }
            finished_goals += 1;
            if targets.len() >= PIECES_PER_ROUND {
                break;
            }
        }
        targets.sort_unstable_by_key(|run| run.start);
        Self { targets, finished_goals }
    }
}

/// A run of clusters that belongs to an object.
struct OwnedRun {
    end: u32,
    object: usize,
}

/// Knows which clusters are in use, and by which object, while objects move.
struct ClusterMap<'a> {
    inventory: &'a mut Inventory,
    used: ClusterSet,
    /// The runs of all objects, by their starts.
    owners: BTreeMap<u32, OwnedRun>,
    /// The cluster at which the search for free ones continues.
    cursor: u32,
}

impl<'a> ClusterMap<'a> {
    fn new(inventory: &'a mut Inventory, goals: &[Goal]) -> Self {
        let owners = inventory
            .objects
            .iter()
            .enumerate()
            .flat_map(|(id, object)| {
                object.runs.iter().map(move |run| (run.start, OwnedRun { end: run.end, object: id }))
            })
            .collect();
        // What is moved aside goes behind all the goals if it can, so that it is not in the way again.
        let end_of_goals = goals.iter().flat_map(|goal| &goal.runs).map(|run| run.end).max();
        let cursor = end_of_goals.unwrap_or(inventory.writer.heap().end());
        Self { used: inventory.used(), inventory, owners, cursor }
    }

    /// Appends `count` free clusters to `runs`. There are enough, since a round has no more targets than free clusters.
    fn take_free(&mut self, mut count: u32, runs: &mut Vec<Run>) {
        let all = self.inventory.writer.heap().cluster_numbers();
        while count > 0 {
            let mut start = self.used.next_out(self.cursor..all.end);
            if start >= all.end {
                start = self.used.next_out(all.clone());
            }
            let end = self.used.next_in(start..start.saturating_add(count).min(all.end));
            assert!(start < end, "the round is larger than the free space");
            self.used.insert(start..end);
            push_run(runs, start..end);
            count -= end - start;
            self.cursor = end;
        }
    }

    /// Returns the objects that have a cluster in one of the targets.
    fn objects_in(&self, targets: &[Run]) -> Vec<usize> {
        let mut objects = Vec::new();
        for target in targets {
            let earlier_runs = self.owners.range(..target.end).rev().map(|(_, run)| run);
            objects.extend(earlier_runs.take_while(|run| run.end > target.start).map(|run| run.object));
        }
        objects.sort_unstable();
        objects.dedup();
        objects
    }

    /// Reserves the targets, and returns the moves that take all present contents out of them.
    fn moves_out_of(&mut self, targets: &[Run]) -> Vec<Move> {
        self.used.insert_all(targets);
        let mut moves = Vec::new();
        for object in self.objects_in(targets) {
            let old_runs = self.inventory.objects[object].runs.clone();
            let mut runs = Vec::new();
            for part in old_runs.into_iter().flat_map(|run| cut_at_targets(run, targets)) {
                match part {
                    Part::InTarget(run) => self.take_free(run.end - run.start, &mut runs),
                    Part::Outside(run) => push_run(&mut runs, run),
                }
            }
            moves.push(Move { object, runs, slots: None });
        }
        moves
    }

    /// Returns the moves that give the targets their final contents.
    fn moves_into(&self, targets: &[Run], goals: &[Goal]) -> Vec<Move> {
        let mut moves = Vec::new();
        for goal in goals {
            let old_runs = &self.inventory.objects[goal.object].runs;
            let mut runs = Vec::new();
            for piece in side_by_side(old_runs, &goal.runs) {
                let old_cluster = |new_cluster: u32| piece.old.start + (new_cluster - piece.new.start);
                for part in cut_at_targets(piece.new.clone(), targets) {
                    match part {
                        Part::InTarget(run) => push_run(&mut runs, run),
                        Part::Outside(run) => push_run(&mut runs, old_cluster(run.start)..old_cluster(run.end)),
                    }
                }
            }
            if runs[..] != old_runs[..] {
                moves.push(Move { object: goal.object, runs, slots: None });
            }
        }
        moves
    }

    fn carry_out(&mut self, storage: &mut dyn StorageMut, moves: Vec<Move>, observer: &dyn Observer) -> Result<()> {
        for change in &moves {
            for run in &self.inventory.objects[change.object].runs {
                self.owners.remove(&run.start);
                self.used.remove(run.clone());
            }
        }
        for change in &moves {
            for run in &change.runs {
                self.owners.insert(run.start, OwnedRun { end: run.end, object: change.object });
                self.used.insert(run.clone());
            }
        }
        self.inventory.carry_out(storage, moves, observer)
    }
}

enum Part {
    InTarget(Run),
    Outside(Run),
}

/// Cuts a run at the edges of the targets, which are in ascending order. Some of the parts can be empty.
fn cut_at_targets(run: Run, targets: &[Run]) -> Vec<Part> {
    let later_targets = &targets[targets.partition_point(|target| target.end <= run.start)..];
    let mut parts = Vec::new();
    let mut position = run.start;
    for target in later_targets.iter().take_while(|target| target.start < run.end) {
        let inside = target.start.max(position)..target.end.min(run.end);
        parts.push(Part::Outside(position..inside.start));
        position = inside.end;
        parts.push(Part::InTarget(inside));
    }
    parts.push(Part::Outside(position..run.end));
    parts
}
