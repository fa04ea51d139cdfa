//! The allocation table in memory, and the chains in it.

use super::page::{GROUPS, Group, PAGE_ENTRIES, Page};
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType, Link};
use crate::dialects::fat::record::geometry::Geometry;
pub(crate) use crate::model::clusters::chain::End;
use crate::model::clusters::chain::Usage;
use crate::model::clusters::set::{ClusterSet, Run, push_run};

pub(crate) struct Table {
    pub fat_type: FatType,
    end: u32,
    /// `None` where all entries are free.
    pub(crate) pages: Vec<Option<Box<Page>>>,
}

impl Table {
    /// A table in which every cluster is free.
    pub fn new(geometry: &Geometry) -> Self {
        let pages = (0..geometry.end().div_ceil(PAGE_ENTRIES)).map(|_| None).collect();
        Self { fat_type: geometry.fat_type, end: geometry.end(), pages }
    }

    pub fn replace_page(&mut self, index: u32, bytes: &[u8]) {
        self.pages[index as usize] = Page::decode(self.fat_type, bytes, index * PAGE_ENTRIES, self.end);
    }

    fn page(&self, cluster: u32) -> Option<&Page> {
        self.pages.get((cluster / PAGE_ENTRIES) as usize)?.as_deref()
    }

    fn group(&self, word: usize) -> Group {
        self.page(word as u32 * 64).map_or_else(Group::default, |page| page.groups[word % GROUPS])
    }

    #[inline]
    pub fn get(&self, cluster: u32) -> Link {
        let value = self.page(cluster).map_or(0, |page| page.get(cluster, self.fat_type.mask()));
        self.fat_type.decode(value, self.end)
    }

    pub fn set(&mut self, cluster: u32, link: Link) {
        let page = self.pages[(cluster / PAGE_ENTRIES) as usize].get_or_insert_with(Page::empty);
        page.set(cluster, self.fat_type.encode(link), self.fat_type.mask());
    }

    pub fn is_free(&self, cluster: u32) -> bool {
        self.group(cluster as usize / 64).used() >> (cluster % 64) & 1 == 0
    }

    /// Whether the cluster before this one leads to it.
    pub fn is_reached_in_sequence(&self, cluster: u32) -> bool {
        self.get(cluster - 1) == Link::Next(cluster)
    }

    /// The last cluster of the run that starts at `first`. It ends by `limit`, and before any cluster whose bit
    /// `claimed` gives.
    #[inline]
    fn run_last(&self, first: u32, limit: u32, claimed: impl Fn(usize) -> u64) -> u32 {
        let (mut word, mut from) = (first / 64, first % 64);
        while word * 64 <= limit {
            let blocked = claimed(word as usize) & u64::MAX << from;
            let stop = (!self.group(word as usize).sequential() & u64::MAX << from).trailing_zeros();
            if blocked != 0 && blocked.trailing_zeros() <= stop {
                return limit.min(word * 64 + blocked.trailing_zeros() - 1);
            } else if stop < 64 {
                return limit.min(word * 64 + stop);
            }
            (word, from) = (word + 1, 0);
        }
        limit
    }

    /// Follows the chain from `first`, claims its clusters and appends them to `runs`.
    /// It stops at the first claimed cluster, so all traces together visit each cluster once.
    pub fn trace(&self, first: u32, claimed: &mut ClusterSet, runs: &mut Vec<Run>) -> End {
        self.trace_while(first, u32::MAX, claimed, runs, |_| true)
    }

    /// Like `trace`, but takes a cluster for claimed once it has `count`, or where `admit` refuses the start of a run.
    pub fn trace_while(
        &self,
        first: u32,
        mut count: u32,
        claimed: &mut ClusterSet,
        runs: &mut Vec<Run>,
        admit: impl Fn(u32) -> bool,
    ) -> End {
        if !(FIRST_CLUSTER..self.end).contains(&first) {
            return End::Invalid(first);
        }
        let mut start = first;
        loop {
            if claimed.contains(start) || count == 0 || !admit(start) {
                return End::Taken(start);
            }
            let last = self.run_last(start, start.saturating_add(count - 1), |number| claimed.word(number));
            let link = self.get(last);
            let run = start..last + u32::from(!matches!(link, Link::Free | Link::Bad));
            count -= run.end - run.start;
            claimed.insert(run.clone());
            push_run(runs, run);
            match link {
                Link::Next(next) => start = next,
                Link::End => return End::Proper,
                Link::Free => return End::Free(last),
                Link::Bad => return End::Bad(last),
                Link::Invalid(value) => return End::Invalid(value),
            }
        }
    }

    /// Whether each chain, given by its first cluster and its length, is just that. Their clusters are added to `runs`.
    /// A run costs a step of `budget`, and one for each 64 clusters.
    ///
    /// Following one chain waits for memory at every jump. Following many in step lets those waits overlap.
    pub fn follow_all(&self, mut chains: impl Iterator<Item = (u32, u32)>, budget: usize, runs: &mut Vec<Run>) -> bool {
        const AT_ONCE: usize = 256;
        let (mut open, mut steps) = (Vec::with_capacity(AT_ONCE), 0);
        loop {
            open.extend(chains.by_ref().take(AT_ONCE - open.len()));
            if open.is_empty() {
                return true;
            }
            std::hint::black_box(
                open.iter().fold(0, |sum, pair| sum ^ self.page(pair.0).map_or(0, |page| page.touch(pair.0))),
            );
            let mut kept = 0;
            for index in 0..open.len() {
                let (start, count) = open[index];
                let last = self.run_last(start, start.saturating_add(count - 1), |_| 0);
                let left = count - (last + 1 - start);
                steps += 1 + (last - start) as usize / 64;
                if steps > budget || self.group(last as usize / 64).is_end(last) != (left == 0) {
                    return false;
                }
                push_run(runs, start..last + 1);
                open[kept] = (last, left);
                kept += usize::from(left > 0);
            }
            open.truncate(kept);
            for (cluster, _) in &mut open {
                let Link::Next(next) = self.get(*cluster) else { return false };
                *cluster = next;
            }
        }
    }

    /// The first `count` clusters of the chain from `first`, or as many as it has. A loop repeats.
    pub fn follow(&self, first: u32, count: u32) -> Vec<Run> {
        let links = std::iter::successors(Some(first), |&cluster| match self.get(cluster) {
            Link::Next(next) => Some(next),
            _ => None,
        });
        crate::model::clusters::set::runs_of(
            links.take_while(|&links| !matches!(self.get(links), Link::Free | Link::Bad)).take(count as usize),
        )
    }

    /// Each word of 64 clusters that has one in use, with the bits of those that are.
    pub fn used_words(&self) -> impl DoubleEndedIterator<Item = (usize, u64)> {
        let pages = self.pages.iter().enumerate().filter_map(|(index, page)| Some((index, page.as_deref()?)));
        let words = pages.flat_map(|(index, page)| {
            page.groups.iter().enumerate().map(move |(at, group)| (index * GROUPS + at, group.used()))
        });
        words.filter(|(_, used)| *used != 0)
    }

    /// The first cluster of `range` that is in use, or its end.
    pub fn next_used(&self, range: Run) -> u32 {
        let mut cluster = range.start;
        while cluster < range.end {
            match self.group(cluster as usize / 64).used() >> (cluster % 64) {
                0 if self.page(cluster).is_none() => cluster = (cluster + 1).next_multiple_of(PAGE_ENTRIES),
                0 => cluster = (cluster + 1).next_multiple_of(64),
                used => return range.end.min(cluster + used.trailing_zeros()),
            }
        }
        range.end
    }

    pub fn last_used(&self) -> Option<u32> {
        self.used_words().next_back().map(|(word, used)| word as u32 * 64 + used.ilog2())
    }

    pub fn usage(&self) -> Usage {
        let taken: u32 = self.used_words().map(|(_, used)| used.count_ones()).sum();
        let mark = self.fat_type.encode(Link::Bad);
        let bad = self
            .pages
            .iter()
            .flatten()
            .map(|page| page.values().iter().filter(|number| **number == mark).count() as u32)
            .sum();
        Usage { used: taken - bad, free: self.end - FIRST_CLUSTER - taken, bad }
    }

    /// The pages that have at least two invalid entries.
    pub fn pages_with_invalid_entries(&self) -> Vec<u32> {
        let is_invalid = |value: &&u32| matches!(self.fat_type.decode(**value, self.end), Link::Invalid(_));
        let is_suspect = |page: &Page| page.values().iter().filter(is_invalid).nth(1).is_some();
        (0..self.pages.len() as u32)
            .filter(|&index| self.pages[index as usize].as_deref().is_some_and(is_suspect))
            .collect()
    }
}
