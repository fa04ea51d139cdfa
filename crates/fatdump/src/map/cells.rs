//! The clusters of a volume by class, cell by cell of the picture.

use std::ops::Range;

/// In the order in which they claim a cell that has several.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Bad,
    Lost,
    Directory,
    Fragmented,
    Used,
    Free,
}

impl Class {
    pub const ALL: [Self; 6] = [Self::Bad, Self::Lost, Self::Directory, Self::Fragmented, Self::Used, Self::Free];

    pub fn name(self) -> &'static str {
        ["bad", "lost", "directory", "fragmented", "used", "free"][self as usize]
    }
}

pub struct Map {
    pub clusters_per_cell: u32,
    /// For each cell, the clusters of each class.
    pub counts: Vec<[u32; 6]>,
    pub first: u32,
}

impl Map {
    pub fn add(&mut self, run: Range<u32>, class: Class) {
        let mut at = run.start - self.first;
        let end = run.end - self.first;
        while at < end {
            let next = end.min((at + 1).next_multiple_of(self.clusters_per_cell));
            self.counts[(at / self.clusters_per_cell) as usize][class as usize] += next - at;
            at = next;
        }
    }

    pub fn total(&self, class: Class) -> u32 {
        self.counts.iter().map(|cell| cell[class as usize]).sum()
    }

    /// Bad and lost clusters always show. Otherwise a cell is what most of its used clusters are.
    pub fn cells(&self) -> impl Iterator<Item = Class> {
        self.counts.iter().map(|cell| {
            let present = Class::ALL.into_iter().filter(|&class| class != Class::Free && cell[class as usize] > 0);
            present
                .rev()
                .max_by_key(|&class| (class == Class::Bad, class == Class::Lost, cell[class as usize]))
                .unwrap_or(Class::Free)
        })
    }
}

#[derive(Default)]
pub struct Figures {
    pub files: u64,
    pub fragmented_files: u64,
    pub extents: u64,
    pub free_extents: u64,
    pub largest_free: u32,
}
