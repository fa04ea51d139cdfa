//! Makes a new volume of either kind: a request becomes a design, and a design with its files placed is built.

use std::ops::Range;

use crate::dialects::exfat::format::layout::ExFatRequest;
use crate::dialects::fat::format::blueprint::Blueprint;
use crate::dialects::fat::format::layout::Layout;
use crate::dialects::fat::format::request::FormatRequest;
use crate::dialects::{exfat, fat};
use crate::error::Result;
use crate::model::entry::placement::{ClusterAssignment, Placement};
use crate::model::entry::time::Timestamp;
use crate::model::entry::tree::{Limits, Tree};
use crate::model::layout::VolumeLayout;
use crate::model::observer::Observer;
use crate::model::storage::StorageMut;

/// The wishes for a new volume.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Request {
    /// FAT12, FAT16 or FAT32.
    Fat(FormatRequest),
    /// exFAT.
    ExFat(ExFatRequest),
}

impl Request {
    fn limits(&self) -> &'static Limits {
        if let Self::Fat(_) = self { &fat::format::limits::LIMITS } else { &exfat::format::layout::LIMITS }
    }

    /// Takes out of the tree what the filesystem cannot hold, and returns a path and a reason for each.
    /// A directory with too many names stays a problem: there is no telling which to drop.
    pub fn remove_unsupported(&self, tree: &mut Tree) -> Vec<(String, String)> {
        tree.remove_misfits(self.limits())
    }

    /// Everything that the filesystem cannot hold, as a path and a reason each.
    pub fn problems(&self, tree: &Tree) -> Vec<(String, String)> {
        tree.problems_under(self.limits())
    }

    /// The smallest size in bytes that holds the tree, with at least `free_bytes`, `free_percent` of the clusters
    /// and the last two clusters left free.
    pub fn smallest_size(&self, tree: &Tree, free_bytes: u64, free_percent: u32) -> Result<u64> {
        match self {
            Self::Fat(request) => tree.smallest_size(request, free_bytes, free_percent),
            Self::ExFat(request) => request.smallest_size(tree, free_bytes, free_percent),
        }
    }

    /// Lays out a volume of `size` bytes that has room for the tree.
    pub fn design(&self, tree: &Tree, size: u64) -> Result<Design> {
        Ok(Design(match self {
            Self::Fat(request) => Solved::Fat(tree.layout(request, size)?),
            Self::ExFat(request) => Solved::ExFat(request.clone(), request.lay_out(tree, size)?),
        }))
    }
}

enum Solved {
    Fat(Layout),
    ExFat(ExFatRequest, exfat::record::boot::Geometry),
}

/// Everything about a new volume but its contents.
pub struct Design(Solved);

impl Design {
    /// Where everything will lie.
    pub fn outline(&self) -> VolumeLayout {
        match &self.0 {
            Solved::Fat(layout) => VolumeLayout::of_fat(layout.geometry(), &layout.boot_info()),
            Solved::ExFat(request, geometry) => geometry.outline(&request.boot_region(geometry, 0).sector()),
        }
    }

    /// What a user should know about this layout.
    pub fn warnings(&self) -> Vec<String> {
        if let Solved::Fat(layout) = &self.0 { layout.warnings() } else { Vec::new() }
    }

    /// Places `tree`, which must be the one that this was designed for and have no [problems](Request::problems),
    /// around the defective byte ranges in `bad`.
    pub fn place<'a>(&'a self, tree: &'a Tree, bad: &[Range<u64>]) -> Result<Build<'a>> {
        let placed = match &self.0 {
            Solved::Fat(layout) => Placed::Fat(Blueprint::of_fitting(layout, tree, bad)?),
            Solved::ExFat(request, geometry) => {
                Placed::ExFat(exfat::format::blueprint::Blueprint::new(request, *geometry, tree, bad)?)
            }
        };
        Ok(Build { placed, tree })
    }
}

enum Placed<'a> {
    Fat(Blueprint<'a>),
    ExFat(exfat::format::blueprint::Blueprint<'a>),
}

/// A new volume, decided in full. It is written as a [`Blueprint`] is.
pub struct Build<'a> {
    placed: Placed<'a>,
    tree: &'a Tree,
}

impl Build<'_> {
    fn assignment(&self) -> &ClusterAssignment {
        match &self.placed {
            Placed::Fat(it) => &it.assignment,
            Placed::ExFat(it) => &it.assignment,
        }
    }

    /// The files that have contents, in disk order.
    pub fn placements(&self) -> Vec<Placement> {
        self.assignment().placements(self.tree).collect()
    }

    /// The clusters that will be free.
    pub fn free_clusters(&self) -> u32 {
        self.assignment().free_clusters()
    }

    /// Takes over what outlives a format from the volume that is to be replaced: exFAT's OEM parameters, in which
    /// the maker of a card describes its flash (section 3.3).
    pub fn inherit(&mut self, old: &dyn crate::model::storage::Storage) {
        if let Placed::ExFat(it) = &mut self.placed {
            it.oem_parameters = exfat::record::boot::BootRegion::read(old, 0).ok().and_then(|it| it.0.oem_parameters());
        }
    }

    /// Invalidates the old boot sector, then writes the tables and all directories. `now` dates a FAT label.
    pub fn write_tables(&self, target: &mut dyn StorageMut, now: Timestamp, observer: &dyn Observer) -> Result<()> {
        match &self.placed {
            Placed::Fat(it) => it.write_tables(target, now, observer),
            Placed::ExFat(it) => it.write_tables(target, observer),
        }
    }

    /// Passes every directory to `consume` as it will be written, so that a caller can derive an identity from it.
    pub fn digest(&self, consume: impl FnMut(&[u8])) {
        match &self.placed {
            Placed::Fat(it) => it.digest(consume),
            Placed::ExFat(it) => it.digest(consume),
        }
    }

    /// Flushes, writes the boot sector and its backup, and flushes again.
    pub fn write_boot_sector(&self, target: &mut dyn StorageMut, volume_id: u32) -> Result<()> {
        match &self.placed {
            Placed::Fat(it) => it.write_boot_sector(target, volume_id),
            Placed::ExFat(it) => it.write_boot_sector(target, volume_id),
        }
    }
}
