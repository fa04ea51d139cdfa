//! Puts every file in one piece, and the free space at the end.
//!
//! First each object gets its goal (`defrag_goals`). Then the clusters are moved there in rounds (`defrag_rounds`).

use super::defrag_goals::{Goal, gather, pack};
use super::defrag_rounds::move_to_goals;
use super::inventory::{Inventory, ROOT};
use super::mover::Move;
use crate::error::{Error, Result};
use crate::model::entry::code_page::CodePage;
use crate::model::observer::Observer;
use crate::model::storage::{Storage, StorageMut};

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
    /// The places that objects are to have, in ascending order.
    goals: Vec<Goal>,
    /// For each object, whether it was asked for.
    selected: Vec<bool>,
}

impl Defrag {
    /// Checks the volume and decides where everything goes. Nothing is written.
    pub fn plan(storage: &dyn Storage, options: &DefragOptions, observer: &dyn Observer) -> Result<Self> {
        let inventory = Inventory::take(storage, options.code_page, observer)?;
        let objects = &inventory.objects;
        let selected = if options.paths.is_empty() {
            vec![true; objects.len()]
        } else {
            inventory.select(storage, &options.paths)?
        };
        let goals = choose_goals(&inventory, &selected, options);
        let heap = inventory.writer.heap();
        let misplaced_bytes = goals.iter().map(|goal| heap.bytes_in(goal.misplaced_clusters(&inventory))).sum();
        if misplaced_bytes > 0 && inventory.writer.free_runs().is_empty() {
            return Err(Error::refused("no cluster is free, and a safe move needs one", "removing a file first"));
        }

        let selected_ids = (0..objects.len()).filter(|&id| selected[id]);
        let entries = selected_ids.clone().filter(|&id| id != ROOT).count() as u64;
        let fragmented = selected_ids.filter(|&id| objects[id].is_fragmented()).count() as u64;
        let fragmented_with_goal = goals.iter().filter(|goal| objects[goal.object].is_fragmented()).count() as u64;
        let fragmented_goals = goals.iter().filter(|goal| goal.is_fragmented()).count() as u64;
        let left_fragmented = fragmented - fragmented_with_goal + fragmented_goals;
        Ok(Self { entries, fragmented, left_fragmented, misplaced_bytes, inventory, goals, selected })
    }

    /// Moves the clusters, on the storage that this was planned for. After an interrupt the volume is consistent.
    pub fn run(mut self, storage: &mut dyn StorageMut, observer: &dyn Observer) -> Result<()> {
        move_to_goals(&mut self.inventory, &self.goals, self.misplaced_bytes, storage, observer)?;
        self.flag_contiguous_objects(storage, observer)
    }

    /// Sets exFAT's flag on each object that is in one piece. Some readers, such as SdFat, believe only that flag.
    fn flag_contiguous_objects(&mut self, storage: &mut dyn StorageMut, observer: &dyn Observer) -> Result<()> {
        let mut moves = Vec::new();
        for (id, object) in self.inventory.objects.iter().enumerate() {
            if id != ROOT && self.selected[id] && !object.is_contiguous && self.inventory.needs_no_chain(&object.runs) {
                // A move to the clusters that it has changes only its entry.
                moves.push(Move { object: id, runs: object.runs.to_vec(), slots: None });
            }
        }
        self.inventory.carry_out(storage, moves, observer)
    }
}

/// Decides which objects must stay where they are, and finds places for the other selected ones.
fn choose_goals(inventory: &Inventory, selected: &[bool], options: &DefragOptions) -> Vec<Goal> {
    let is_whole_volume = options.paths.is_empty();
    let mut fixed = inventory.unowned();
    let mut to_place = Vec::new();
    for (id, object) in inventory.objects.iter().enumerate() {
        let is_protected = object.is_system_file() && !options.move_system;
        let is_as_wanted = !is_whole_volume && selected[id] && !object.is_fragmented();
        if is_protected || is_as_wanted {
            fixed.insert_all(&object.runs);
        } else if selected[id] && !object.runs.is_empty() {
            to_place.push(id);
        }
    }
    to_place.sort_unstable_by_key(|&id| inventory.objects[id].runs[0].start);
    if is_whole_volume { pack(inventory, &fixed, to_place) } else { gather(inventory, fixed, to_place) }
}
