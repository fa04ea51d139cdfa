//! Decides where each object is to lie after a defragmentation.

use std::cmp::Reverse;

use super::inventory::Inventory;
use super::mover::{Piece, side_by_side};
use crate::model::clusters::set::{ClusterSet, Run, split};

/// The clusters that an object is to have.
pub(super) struct Goal {
    pub object: usize,
    pub runs: Vec<Run>,
}

impl Goal {
    pub fn is_fragmented(&self) -> bool {
        self.runs.len() > 1
    }

    /// Returns the pieces of the object that are not at their goal yet.
    pub fn misplaced_pieces(&self, inventory: &Inventory) -> impl Iterator<Item = Piece> {
        side_by_side(&inventory.objects[self.object].runs, &self.runs).into_iter().filter(Piece::moves)
    }

    pub fn misplaced_clusters(&self, inventory: &Inventory) -> u32 {
        self.misplaced_pieces(inventory).map(|piece| piece.cluster_count()).sum()
    }
}

/// The clusters that can still be given out. The runs are in descending order, so that the one that is used up most
/// often is cheap to remove.
struct Gaps(Vec<Run>);

impl Gaps {
    fn new(mut ascending: Vec<Run>) -> Self {
        ascending.reverse();
        Self(ascending)
    }

    /// Takes `count` clusters from the start of the first gap that is long enough.
    fn take_first_fit(&mut self, count: u32) -> Option<Run> {
        let index = self.0.iter().rposition(|gap| gap.end - gap.start >= count)?;
        let start = self.0[index].start;
        self.0[index].start += count;
        if self.0[index].is_empty() {
            self.0.remove(index);
        }
        Some(start..start + count)
    }

    fn into_ascending(mut self) -> Vec<Run> {
        self.0.reverse();
        self.0
    }
}

/// Packs the objects at the start of the volume, around the `fixed` clusters.
///
/// `ids` are in the order in which the objects lie, so what is packed already stays where it is. Only if that order
/// leaves objects in pieces is another tried: the largest object first.
pub(super) fn pack(inventory: &Inventory, fixed: &ClusterSet, mut ids: Vec<usize>) -> Vec<Goal> {
    let fragmented = |goals: &[Goal]| goals.iter().filter(|goal| goal.is_fragmented()).count();
    let in_disk_order = pack_in_order(inventory, fixed, &ids);
    if fragmented(&in_disk_order) == 0 {
        return in_disk_order;
    }
    ids.sort_by_key(|&id| Reverse(inventory.objects[id].cluster_count()));
    let largest_first = pack_in_order(inventory, fixed, &ids);
    if fragmented(&largest_first) < fragmented(&in_disk_order) { largest_first } else { in_disk_order }
}

fn pack_in_order(inventory: &Inventory, fixed: &ClusterSet, ids: &[usize]) -> Vec<Goal> {
    let mut gaps = Gaps::new(fixed.gaps(inventory.writer.heap().cluster_numbers()).collect());
    let (mut goals, unplaced) = place_in_gaps(inventory, &mut gaps, ids);
    // What fits in no gap is spread over the gaps that are left.
    let mut free = gaps.into_ascending();
    for object in unplaced {
        let (runs, rest) = split(&free, inventory.objects[object].cluster_count());
        goals.push(Goal { object, runs });
        free = rest;
    }
    goals.sort_unstable_by_key(|goal| goal.runs[0].start);
    goals
}

/// Puts each object in one piece, and moves as few others as possible.
///
/// An object goes into free space if there is enough. Otherwise it displaces other files, at its own start if it can.
/// One that fits nowhere between the `fixed` clusters gets no goal.
pub(super) fn gather(inventory: &Inventory, mut fixed: ClusterSet, ids: Vec<usize>) -> Vec<Goal> {
    let heap = inventory.writer.heap();
    let (mut goals, unplaced) = place_in_gaps(inventory, &mut Gaps::new(inventory.writer.free_runs()), &ids);
    for goal in &goals {
        fixed.insert_all(&goal.runs);
    }
    for object in unplaced {
        let own_start = inventory.objects[object].runs[0].start;
        let count = inventory.objects[object].cluster_count();
        let place = fixed.first_gap(own_start..heap.end(), count);
        if let Some(run) = place.or_else(|| fixed.first_gap(heap.cluster_numbers(), count)) {
            fixed.insert(run.clone());
            goals.push(Goal { object, runs: vec![run] });
        }
    }
    goals.sort_unstable_by_key(|goal| goal.runs[0].start);
    goals
}

/// Gives each object the first gap that holds it. Returns those goals, and the objects that fit in no gap.
fn place_in_gaps(inventory: &Inventory, gaps: &mut Gaps, ids: &[usize]) -> (Vec<Goal>, Vec<usize>) {
    let mut goals = Vec::with_capacity(ids.len());
    let mut unplaced = Vec::new();
    for &object in ids {
        match gaps.take_first_fit(inventory.objects[object].cluster_count()) {
            Some(run) => goals.push(Goal { object, runs: vec![run] }),
            None => unplaced.push(object),
        }
    }
    (goals, unplaced)
}
