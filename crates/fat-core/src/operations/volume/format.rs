//! Makes a new volume of any dialect: a request becomes a design, and a design with its files placed is built.

use std::ops::Range;

use crate::dialects::Request;
use crate::error::Result;
use crate::model::dialect::format::{PlacedTree, SolvedLayout};
use crate::model::entry::placement::Placement;
use crate::model::entry::time::Timestamp;
use crate::model::entry::tree::Tree;
use crate::model::layout::VolumeLayout;
use crate::model::observer::Observer;
use crate::model::storage::{Storage, StorageMut};

impl Request {
    /// Takes out of the tree what the filesystem cannot hold, and returns a path and a reason for each.
    /// A directory with too many names stays a problem: there is no telling which to drop.
    pub fn remove_unsupported(&self, tree: &mut Tree) -> Vec<(String, String)> {
        tree.remove_misfits(self.formatter().limits())
    }

    /// Everything that the filesystem cannot hold, as a path and a reason each.
    pub fn problems(&self, tree: &Tree) -> Vec<(String, String)> {
        tree.problems_under(self.formatter().limits())
    }

    /// The smallest size in bytes that holds the tree, with at least `free_bytes`, `free_percent` of the clusters
    /// and the last two clusters left free.
    pub fn smallest_size(&self, tree: &Tree, free_bytes: u64, free_percent: u32) -> Result<u64> {
        self.formatter().smallest_size_for(tree, free_bytes, free_percent)
    }

    /// Lays out a volume of `size` bytes that has room for the tree.
    pub fn design(&self, tree: &Tree, size: u64) -> Result<Design> {
        self.formatter().solve(tree, size).map(Design)
    }
}

/// Everything about a new volume but its contents.
pub struct Design(Box<dyn SolvedLayout>);

impl Design {
    /// Where everything will lie.
    pub fn layout(&self) -> VolumeLayout {
        self.0.volume_layout()
    }

    /// What a user should know about this layout.
    pub fn warnings(&self) -> Vec<String> {
        self.0.layout_warnings()
    }

    /// Places `tree`, which must be the one that this was designed for and have no [problems](Request::problems),
    /// around the defective byte ranges in `bad`.
    pub fn place<'a>(&'a self, tree: &'a Tree, bad: &[Range<u64>]) -> Result<Build<'a>> {
        Ok(Build { placed: self.0.place(tree, bad)?, tree })
    }
}

/// A new volume, decided in full. Write its tables first, then the contents of its files, and its boot sector last.
pub struct Build<'a> {
    placed: Box<dyn PlacedTree>,
    tree: &'a Tree,
}

impl Build<'_> {
    /// The files that have contents, in disk order.
    pub fn placements(&self) -> Vec<Placement> {
        self.placed.assignment().placements(self.tree).collect()
    }

    /// The clusters that will be free.
    pub fn free_clusters(&self) -> u32 {
        self.placed.assignment().free_clusters()
    }

    /// Takes over what outlives a format from the volume that is to be replaced: exFAT's OEM parameters, in which
    /// the maker of a card describes its flash (section 3.3).
    pub fn inherit(&mut self, old: &dyn Storage) {
        self.placed.inherit(old);
    }

    /// Invalidates the old boot sector, then writes the tables and all directories. `now` dates a FAT label.
    pub fn write_tables(&self, target: &mut dyn StorageMut, now: Timestamp, observer: &dyn Observer) -> Result<()> {
        self.placed.write_metadata(self.tree, target, now, observer)
    }

    /// Passes every directory to `consume` as it will be written, so that a caller can derive an identity from it.
    pub fn digest(&self, mut consume: impl FnMut(&[u8])) {
        self.placed.visit_directories(self.tree, &mut consume);
    }

    /// Flushes, writes the boot sector and its backup, and flushes again.
    pub fn write_boot_sector(&self, target: &mut dyn StorageMut, volume_id: u32) -> Result<()> {
        self.placed.write_boot_records(self.tree, target, volume_id)
    }
}
