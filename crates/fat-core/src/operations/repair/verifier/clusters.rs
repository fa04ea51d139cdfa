//! Rule 3: nothing is written into a cluster that holds data, unless that is proven to be the volume's own metadata.

use std::collections::BTreeSet;

use super::Objection;
use super::tree::{ROOT, Tree};
use super::view::{File, View};
use crate::error::Result;
use crate::model::clusters::chain::{End, FIRST_CLUSTER, Link};
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, last_of, push_run, single};
use crate::model::dialect::plain::RootPlace;
use crate::model::entry::node::EntryMetadata;
use crate::model::plan::overlay::Overlay;
use crate::model::storage::{BLOCK, is_zero, read_array};

/// Returns the clusters that the plan writes into, in ascending order.
pub(super) fn written(planned: &Overlay, heap: Heap) -> Vec<Run> {
    let data = heap.bytes_of(&heap.cluster_numbers());
    let mut runs: Vec<Run> = Vec::new();
    for range in planned.changed_ranges().into_iter().filter(|range| range.end > data.start) {
        let Some(first) = heap.cluster_at(range.start.max(data.start)) else { continue };
        let end = heap.cluster_at(range.end - 1).map_or(heap.end(), |last| last + 1);
        let start = runs.last().map_or(first, |previous| first.max(previous.end));
        push_run(&mut runs, start..end);
    }
    runs
}

/// Returns the objections to what the plan writes. `tree` is the one before the plan.
pub(super) fn objections(before: &View, after: &View, tree: &Tree, written: &[Run]) -> Result<Vec<Objection>> {
    if !after.driver.is_layout_corroborated(before.storage) && !has_contents_in_place(after)? {
        return Ok(match first_unproven_block(before, after) {
            Some(offset) => vec![Objection::OverwritesBlock(offset)],
            None => Vec::new(),
        });
    }
    let is_safe = |cluster: u32| {
        is_unclaimed_by_files(before, after, tree, cluster) || is_blank_or_proven(before, after, cluster)
    };
    let mut unproven: BTreeSet<u32> = written.iter().cloned().flatten().filter(|&cluster| !is_safe(cluster)).collect();
    if !unproven.is_empty() {
        remove_rests_of_lost_directories(before, after, tree, &mut unproven)?;
    }
    Ok(unproven.into_iter().map(Objection::OverwritesCluster).collect())
}

/// Returns the first block that is written, and is neither blank nor proven by itself. Under a wrong layout, what is
/// taken for the end of the tables is the start of the files, and a cluster can start as a directory and go on as a
/// file.
fn first_unproven_block(before: &View, after: &View) -> Option<u64> {
    let root_start = proven_root_start(before, after).unwrap_or(BLOCK as u64).min(after.heap.data_offset);
    let blocks = after.planned.changed_ranges().into_iter().flat_map(|range| range.step_by(BLOCK));
    blocks.filter(|&offset| offset >= root_start).find(|&offset| !is_proven_block(before, after, offset))
}

/// No entry leads to a lost directory before the plan. But the table may have led from one of its proven clusters to
/// the next already.
fn remove_rests_of_lost_directories(
    before: &View,
    after: &View,
    tree: &Tree,
    unproven: &mut BTreeSet<u32>,
) -> Result<()> {
    Tree::walk(after, |visit| {
        if !visit.runs.iter().any(|run| unproven.range(run.clone()).next().is_some()) {
            return;
        }
        let mut last_proven = None;
        for cluster in visit.runs.iter().cloned().flatten() {
            let is_led_to = last_proven.is_some_and(|previous| before.link(previous) == Link::Next(cluster));
            if is_led_to && !tree.in_files.contains(cluster) {
                unproven.remove(&cluster);
                last_proven = Some(cluster);
            } else if holds_proven_entries(after, cluster, &before.read_cluster(cluster)) {
                last_proven = Some(cluster);
            }
        }
    })?;
    Ok(())
}

/// Whether a directory or a file is seen to lie where the layout has it.
fn has_contents_in_place(view: &View) -> Result<bool> {
    let mut is_found = false;
    Tree::walk(view, |visit| {
        // The plan's own directories prove nothing. Nor does the first cluster, whose place fits any size of cluster.
        let is_old =
            |run: &Run| run.start > FIRST_CLUSTER && view.names_itself(run.start, &view.read_old_cluster(run.start));
        let ends_in_place = |file: &File| last_of(&file.runs) > Some(FIRST_CLUSTER) && view.ends_at_its_size(file);
        if is_found {
            return;
        }
        let is_old_subdirectory = visit.id != ROOT && visit.runs.first().is_some_and(is_old);
        is_found = is_old_subdirectory || visit.files.iter().any(|(_, file)| ends_in_place(file));
    })?;
    Ok(is_found)
}

/// Returns where the root starts, if its entries show that it does. Nothing before that is a file's.
fn proven_root_start(before: &View, after: &View) -> Option<u64> {
    let start = match after.driver.root() {
        RootPlace::Fixed(range) => range.start,
        RootPlace::Cluster(cluster) => after.heap.cluster_offset(cluster),
    };
    let block = read_array::<BLOCK>(before.storage, start)?;
    if holds_proven_entries(after, 0, &block) { Some(start) } else { None }
}

fn is_proven_block(before: &View, after: &View, offset: u64) -> bool {
    let Some(block) = read_array::<BLOCK>(before.storage, offset) else { return true };
    let starts_directory = after.heap.cluster_at(offset).is_some_and(|cluster| after.names_itself(cluster, &block));
    is_blank(&block)
        || starts_directory
        || after.driver.is_proven_table_block(before.storage, offset)
        || holds_proven_entries(after, 0, &block)
}

fn is_blank(bytes: &[u8]) -> bool {
    is_zero(bytes) || bytes.iter().all(|&byte| byte == 0xFF)
}

/// Whether no file leads to the cluster, and it is free or an entry of a directory or a table leads to it.
/// A free cluster then holds at most what was deleted. On a used card, every free one does.
fn is_unclaimed_by_files(before: &View, after: &View, tree: &Tree, cluster: u32) -> bool {
    if !before.heap.has_cluster(cluster) || tree.in_files.contains(cluster) || tree.expected.contains(cluster) {
        return false;
    }
    let is_table = before.driver.tables().iter().any(|table| table.runs.iter().any(|run| run.contains(&cluster)));
    // The plan may have found the bitmap again.
    let is_free = after.driver.is_free_in_bitmap(before.storage, single(cluster));
    is_table || tree.in_directories.contains(cluster) || is_free.unwrap_or_else(|| before.is_free(cluster))
}

fn is_blank_or_proven(before: &View, after: &View, cluster: u32) -> bool {
    let bytes = before.read_cluster(cluster);
    is_blank(&bytes)
        || is_in_proven_table(before, cluster)
        || is_in_proven_table(after, cluster)
        || is_fixed_track(before, cluster)
        || is_root(before, cluster)
        || holds_proven_entries(after, cluster, &bytes)
        || bytes == after.read_cluster(cluster)
}

/// Whether some of a file's clusters are proven to be a table's or a directory's.
pub(super) fn has_proven_metadata(before: &View, after: &View, tree: &Tree, run: &Run) -> bool {
    let tables = before.driver.tables().iter().chain(after.driver.tables()).filter(|table| table.is_proven);
    if tables.flat_map(|table| &table.runs).any(|table| table.start < run.end && run.start < table.end) {
        return true;
    }
    let mut cluster = tree.listed.next_in(run.clone());
    while cluster < run.end {
        if is_root(before, cluster) || holds_proven_entries(after, cluster, &before.read_cluster(cluster)) {
            return true;
        }
        cluster = tree.listed.next_in(cluster + 1..run.end);
    }
    before.names_itself(run.start, &before.read_cluster(run.start))
}

fn is_in_proven_table(view: &View, cluster: u32) -> bool {
    view.driver.tables().iter().any(|table| table.is_proven && table.runs.iter().any(|run| run.contains(&cluster)))
}

/// Whether the boot sector names the cluster as the root, and it lists something.
fn is_root(view: &View, cluster: u32) -> bool {
    if view.driver.root() != RootPlace::Cluster(cluster) {
        return false;
    }
    let listing = view.list(&[view.heap.bytes_of(&single(cluster))]);
    listing.entries.iter().any(|entry| entry.metadata.is_directory() && entry.metadata.modified.is_some())
        || holds_proven_entries(view, cluster, &listing.bytes)
}

/// The 8-bit FAT keeps its directory and its tables among the clusters, in a place that its layout fixes.
fn is_fixed_track(view: &View, cluster: u32) -> bool {
    let bytes = view.heap.bytes_of(&single(cluster));
    let RootPlace::Fixed(root) = view.driver.root() else { return false };
    let links = view.driver.link_bytes(view.heap.cluster_numbers());
    [root, links].iter().any(|range| range.start < bytes.end && bytes.start < range.end)
}

/// Whether the bytes hold what chance cannot supply: a `.` that names its own cluster, a checksum or its like, or a
/// dated entry that has exactly its chain. A slot that points into the middle of a chain has no chain of its own.
fn holds_proven_entries(view: &View, cluster: u32, bytes: &[u8]) -> bool {
    if view.names_itself(cluster, bytes) || view.driver.has_unmistakable_entry(bytes) {
        return true;
    }
    // An end marker may hide entries, so each sector is read by itself.
    let sectors = bytes.chunks(view.heap.sector_size as usize);
    sectors.flat_map(|sector| view.driver.entries(sector)).any(|entry| is_proven_entry(view, entry.metadata))
}

/// Whether an entry has a date, and leads to a directory that names itself or to exactly its own chain.
fn is_proven_entry(view: &View, metadata: EntryMetadata) -> bool {
    if metadata.modified.is_none() || !view.heap.has_cluster(metadata.first) {
        return false;
    }
    if metadata.is_directory() {
        return view.names_itself(metadata.first, &view.read_cluster(metadata.first));
    }
    let file = view.file(metadata);
    file.is_whole && file.end == End::Proper && !view.is_reached_in_sequence(metadata.first)
}
