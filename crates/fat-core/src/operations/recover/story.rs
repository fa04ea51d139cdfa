//! Says in a few sentences what seems to have happened to the medium.

use super::folders::Forest;
use super::grid::Grid;
use super::present::{Present, PresentVolume};
use crate::model::wording::{counted, human_size};

/// Returns the sentences. `starts` are the offsets at which the partition table has a partition.
pub(super) fn tell(present: &Present, grids: &[Grid], forest: &Forest, starts: &[u64]) -> Vec<String> {
    let mut story: Vec<String> = present.volumes.iter().map(|volume| describe_volume(volume, starts)).collect();
    if present.volumes.is_empty() {
        story.push("No volume is left: the start of the medium was wiped or overwritten.".into());
    }
    for (index, grid) in grids.iter().enumerate() {
        let counts = FileCounts::of(forest, index);
        if counts.broken > 0 {
            story.push(format!("The chains of {} are broken.", counted(counts.broken, "listed file")));
        }
        if counts.stray > 0 {
            story.push(describe_old_directories(present, grid, &counts));
        }
        if counts.deleted > 0 {
            story.push(format!("The directories name {}.", counted(counts.deleted, "deleted file")));
        }
    }
    story
}

/// The files of one grid that have an entry, but are not intact on a present volume.
#[derive(Default)]
struct FileCounts {
    deleted: u64,
    /// A present volume lists these, but their chains are broken.
    broken: u64,
    /// These are in directories that no present volume leads to.
    stray: u64,
}

impl FileCounts {
    fn of(forest: &Forest, grid: usize) -> Self {
        let mut counts = Self::default();
        for file in forest.files.iter().filter(|file| file.grid == grid) {
            if file.node.is_deleted {
                counts.deleted += 1;
            } else if file.is_listed {
                counts.broken += 1;
            } else {
                counts.stray += 1;
            }
        }
        counts
    }
}

fn describe_volume(volume: &PresentVolume, starts: &[u64]) -> String {
    let is_unlisted = volume.start > 0 && !starts.contains(&volume.start);
    let remark = if is_unlisted { ", which no partition table names," } else { "" };
    let files = counted(volume.files, "intact file");
    format!("The {} volume at byte {}{remark} holds {files}.", volume.layout.system, volume.start)
}

fn describe_old_directories(present: &Present, grid: &Grid, counts: &FileCounts) -> String {
    let family = grid.family.family();
    let cluster_size = human_size(grid.cluster_size);
    let files = counted(counts.stray, "file");
    let cause = if present.volumes.is_empty() {
        ""
    } else if counts.broken > 0 {
        ": its tables are damaged"
    } else {
        ": it seems to have been formatted"
    };
    format!("Old {family} directories, with clusters of {cluster_size}, still name {files}{cause}.")
}
