//! Follows chains for a reader, loading only the pages of the FAT that they touch.

use std::fmt;
use std::ops::Range;

use super::cluster_set::{ClusterSet, length, push_run, single};
use super::geometry::Geometry;
use super::page::PAGE_ENTRIES;
use super::table::Table;
use super::table_io::read_page;
use crate::record::fat_type::Link;
use crate::storage::Storage;

/// The clusters of a file or directory.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Chain {
    /// The clusters in order, as runs.
    pub extents: Vec<Range<u32>>,
    /// Why they are not what the entry calls for, if they are not.
    pub fault: Option<ChainFault>,
}

impl Chain {
    /// The number of clusters.
    pub fn clusters(&self) -> u32 {
        length(&self.extents)
    }
}

/// What is wrong with a chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChainFault {
    /// It breaks off at this cluster, whose entry is free, bad or invalid.
    Broken(u32),
    /// It comes back to this cluster.
    Loop(u32),
    /// It ends before the size is reached.
    TooShort,
    /// It goes on beyond the size. The file can be read whole.
    TooLong,
    /// The entry was deleted, and its clusters have been given to something else.
    Overwritten,
}

impl fmt::Display for ChainFault {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Broken(cluster) => write!(formatter, "the chain breaks off at cluster {cluster}"),
            Self::Loop(cluster) => write!(formatter, "the chain loops back to cluster {cluster}"),
            Self::TooShort => formatter.write_str("the chain is shorter than the size"),
            Self::TooLong => formatter.write_str("the chain is longer than the size"),
            Self::Overwritten => formatter.write_str("the clusters are in use again"),
        }
    }
}

/// One copy of the FAT, read on demand.
pub(super) struct LazyTable {
    copy: u32,
    table: Table,
    is_loaded: Vec<bool>,
    /// Empty between calls.
    visited: ClusterSet,
}

impl LazyTable {
    pub fn new(geometry: &Geometry, copy: u32) -> Self {
        let table = Table::new(geometry);
        Self { copy, is_loaded: vec![false; table.pages.len()], table, visited: ClusterSet::new(geometry.end()) }
    }

    pub fn get(&mut self, storage: &dyn Storage, geometry: &Geometry, cluster: u32) -> Link {
        let page = cluster / PAGE_ENTRIES;
        if !std::mem::replace(&mut self.is_loaded[page as usize], true) {
            self.table.replace_page(page, &read_page(storage, geometry, self.copy, page).0);
        }
        self.table.get(cluster)
    }

    /// The first cluster of `range` that is not free; else the end of the range, or of the volume.
    pub fn next_used(&mut self, storage: &dyn Storage, geometry: &Geometry, range: Range<u32>) -> u32 {
        let (mut cluster, end) = (range.start, range.end.min(geometry.end()));
        while cluster < end {
            self.get(storage, geometry, cluster);
            let page_end = end.min((cluster + 1).next_multiple_of(PAGE_ENTRIES));
            cluster = self.table.next_used(cluster..page_end);
            if cluster < page_end {
                break;
            }
        }
        cluster.min(end)
    }

    /// Follows the chain from `first` for at most `limit` clusters.
    pub fn follow(&mut self, storage: &dyn Storage, geometry: &Geometry, first: u32, limit: u32) -> Chain {
        let (mut extents, mut cluster, mut count) = (Vec::new(), first, 0);
        let fault = loop {
            if !geometry.has_cluster(cluster) {
                break Some(ChainFault::Broken(cluster));
            } else if self.visited.contains(cluster) {
                break Some(ChainFault::Loop(cluster));
            } else if count == limit {
                break Some(ChainFault::TooLong);
            }
            let link = self.get(storage, geometry, cluster);
            // A cluster whose entry is lost most likely holds the data still, unless a wild link led to it.
            if link != Link::Free || extents.last().is_none_or(|run: &Range<u32>| run.end == cluster) {
                self.visited.insert(single(cluster));
                push_run(&mut extents, single(cluster));
                count += 1;
            }
            match link {
                Link::Next(next) => cluster = next,
                Link::End => break None,
                _ => break Some(ChainFault::Broken(cluster)),
            }
        };
        extents.iter().for_each(|run| self.visited.remove(run.clone()));
        Chain { extents, fault }
    }
}
