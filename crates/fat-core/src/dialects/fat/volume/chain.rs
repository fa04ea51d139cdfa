//! Follows chains for a reader, loading only the pages of the FAT that they touch.

use std::ops::Range;

use super::page::PAGE_ENTRIES;
use super::table::Table;
use super::table_io::read_page;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::geometry::Geometry;
use crate::model::clusters::chain::{Chain, ChainFault};
use crate::model::clusters::set::{ClusterSet, push_run, single};
use crate::model::storage::Storage;

/// One copy of the FAT, read on demand.
pub(crate) struct LazyTable {
    copy: u32,
    table: Table,
    is_loaded: Vec<bool>,
    /// The clusters of the chain that is being followed. The set is empty between calls.
    visited: ClusterSet,
}

impl LazyTable {
    pub fn new(geometry: &Geometry, copy: u32) -> Self {
        let table = Table::new(geometry);
        Self { copy, is_loaded: vec![false; table.pages.len()], table, visited: ClusterSet::new(geometry.end()) }
    }

    fn load_page_of(&mut self, storage: &dyn Storage, geometry: &Geometry, cluster: u32) {
        let page = cluster / PAGE_ENTRIES;
        if !self.is_loaded[page as usize] {
            let (bytes, _) = read_page(storage, geometry, self.copy, page);
            self.table.replace_page(page, &bytes);
            self.is_loaded[page as usize] = true;
        }
    }

    pub fn get(&mut self, storage: &dyn Storage, geometry: &Geometry, cluster: u32) -> Link {
        self.load_page_of(storage, geometry, cluster);
        self.table.get(cluster)
    }

    /// Returns the first cluster of `range` that is not free. If all are free, it returns the end of the range or of
    /// the volume, whichever comes first.
    pub fn next_used(&mut self, storage: &dyn Storage, geometry: &Geometry, range: Range<u32>) -> u32 {
        let end = range.end.min(geometry.end());
        let mut cluster = range.start;
        while cluster < end {
            self.load_page_of(storage, geometry, cluster);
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
        let mut extents = Vec::new();
        let mut cluster = first;
        let mut count = 0;
        let fault = loop {
            if !geometry.has_cluster(cluster) {
                break Some(ChainFault::Broken(cluster));
            } else if self.visited.contains(cluster) {
                break Some(ChainFault::Loop(cluster));
            } else if count == limit {
                break Some(ChainFault::TooLong);
            }
            let link = self.get(storage, geometry, cluster);
            // A cluster whose entry is lost most likely still holds the data, unless a jump in the chain led to it.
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
        for run in &extents {
            self.visited.remove(run.clone());
        }
        Chain { extents, fault }
    }
}
