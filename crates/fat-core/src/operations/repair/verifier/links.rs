//! The allocation table before and after a plan. It is read once, on demand, and only its jumps are kept.

use std::cell::RefCell;

use foldhash::HashMap;

use crate::model::clusters::chain::{FIRST_CLUSTER, Link};
use crate::model::clusters::set::Run;
use crate::model::dialect::plain::PlainDriver;
use crate::model::plan::overlay::Overlay;
use crate::model::storage::Storage;

const PAGE_CLUSTERS: u32 = 4096;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Time {
    Before,
    After,
}

/// Clusters up to `last` that are all free, or that each lead to the next.
#[derive(Clone, Copy)]
pub(super) struct Sequence {
    pub last: u32,
    /// The link of the last one.
    pub link: Link,
}

/// The links of [`PAGE_CLUSTERS`] clusters.
type Page = Box<[Sequence]>;

pub(super) struct Links<'a> {
    pub driver: &'a dyn PlainDriver,
    pub planned: &'a Overlay<'a>,
    end: u32,
    pages: RefCell<HashMap<(u32, Time), Page>>,
}

impl<'a> Links<'a> {
    pub fn new(driver: &'a dyn PlainDriver, planned: &'a Overlay<'a>) -> Self {
        Self { driver, planned, end: driver.heap().end(), pages: RefCell::default() }
    }

    pub fn storage(&self, time: Time) -> &'a dyn Storage {
        match time {
            Time::Before => &self.planned.base,
            Time::After => self.planned,
        }
    }

    fn clusters_of(&self, page: u32) -> Run {
        let start = page * PAGE_CLUSTERS;
        start.max(FIRST_CLUSTER)..start.saturating_add(PAGE_CLUSTERS).min(self.end)
    }

    fn is_changed(&self, page: u32) -> bool {
        self.planned.is_changed(self.driver.link_bytes(self.clusters_of(page)))
    }

    /// Returns the clusters whose links the plan may change.
    pub fn changed_clusters(&self) -> Vec<Run> {
        let pages = 0..self.end.div_ceil(PAGE_CLUSTERS);
        pages.filter(|&page| self.is_changed(page)).map(|page| self.clusters_of(page)).collect()
    }

    /// Returns the sequence that a cluster of the volume lies in.
    pub fn sequence(&self, cluster: u32, time: Time) -> Sequence {
        let page = cluster / PAGE_CLUSTERS;
        let time = if time == Time::After && self.is_changed(page) { Time::After } else { Time::Before };
        let mut pages = self.pages.borrow_mut();
        let sequences = pages.entry((page, time)).or_insert_with(|| self.read_page(page, time));
        sequences[sequences.partition_point(|sequence| sequence.last < cluster)]
    }

    fn read_page(&self, page: u32, time: Time) -> Page {
        let clusters = self.clusters_of(page);
        let mut sequences: Vec<Sequence> = Vec::new();
        for (cluster, link) in clusters.clone().zip(self.driver.read_links(self.storage(time), clusters)) {
            let continues = |previous: Link| match link {
                Link::Free => previous == Link::Free,
                Link::Bad => false,
                _ => previous == Link::Next(cluster),
            };
            match sequences.last_mut() {
                Some(previous) if continues(previous.link) => *previous = Sequence { last: cluster, link },
                _ => sequences.push(Sequence { last: cluster, link }),
            }
        }
        sequences.into()
    }
}
