//! The allocation table in memory, and the chains in it.

use super::page::{GROUP_ENTRIES, GROUPS, Group, PAGE_ENTRIES, Page, bit_of};
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, FatType, Link};
use crate::dialects::fat::record::geometry::Geometry;
pub(crate) use crate::model::clusters::chain::End;
use crate::model::clusters::chain::Usage;
use crate::model::clusters::set::{ClusterSet, Run, push_run, runs_of};

pub(crate) struct Table {
    pub fat_type: FatType,
    end: u32,
    /// A page is `None` if all its entries are free.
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

    fn group_of(&self, cluster: u32) -> Group {
        match self.page(cluster) {
            Some(page) => page.groups[(cluster / GROUP_ENTRIES) as usize % GROUPS],
            None => Group::default(),
        }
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
        self.group_of(cluster).used() & bit_of(cluster) == 0
    }

    /// Whether the cluster before this one leads to it.
    pub fn is_reached_in_sequence(&self, cluster: u32) -> bool {
        self.get(cluster - 1) == Link::Next(cluster)
    }

    /// Returns the last cluster of the run that starts at `first`. The run ends at `limit` at the latest, and before
    /// any claimed cluster. `claimed` gives the bits of the claimed clusters in a group.
    #[inline]
    fn run_last(&self, first: u32, limit: u32, claimed: impl Fn(usize) -> u64) -> u32 {
        let mut group_start = first - first % GROUP_ENTRIES;
        let mut from_first = u64::MAX << (first % GROUP_ENTRIES);
        while group_start <= limit {
            let blocked = claimed((group_start / GROUP_ENTRIES) as usize) & from_first;
            let stop = (!self.group_of(group_start).sequential() & from_first).trailing_zeros();
            if blocked != 0 && blocked.trailing_zeros() <= stop {
                return limit.min(group_start + blocked.trailing_zeros() - 1);
            } else if stop < GROUP_ENTRIES {
                return limit.min(group_start + stop);
            }
            group_start += GROUP_ENTRIES;
            from_first = u64::MAX;
        }
        limit
    }

    /// Follows the chain from `first`, claims its clusters and appends them to `runs`.
    /// It stops at the first claimed cluster, so all traces together visit each cluster once.
    pub fn trace(&self, first: u32, claimed: &mut ClusterSet, runs: &mut Vec<Run>) -> End {
        self.trace_while(first, u32::MAX, claimed, runs, |_| true)
    }

    /// Works like `trace`, but also stops after `count` clusters, and where `admit` refuses the start of a run. In
    /// both cases it reports the next cluster as taken.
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
            let last = self.run_last(start, start.saturating_add(count - 1), |group| claimed.word(group));
            let link = self.get(last);
            let is_last_allocated = !matches!(link, Link::Free | Link::Bad);
            let run = start..last + u32::from(is_last_allocated);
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

    /// Takes the first cluster and the length of some chains, and returns whether each has exactly that length and an
    /// end mark. Their clusters are added to `runs`. It gives up after `budget` steps: a run costs one step, and one
    /// more for each 64 clusters.
    ///
    /// Following one chain waits for memory at every jump. Following many in step lets those waits overlap.
    pub fn follow_all(&self, mut chains: impl Iterator<Item = (u32, u32)>, budget: usize, runs: &mut Vec<Run>) -> bool {
        const AT_ONCE: usize = 256;
        // For each chain that is being followed, this has the next cluster and the number of clusters that are left.
        let mut open = Vec::with_capacity(AT_ONCE);
        let mut steps = 0;
        loop {
            open.extend(chains.by_ref().take(AT_ONCE - open.len()));
            if open.is_empty() {
                return true;
            }
            self.load_into_cache(open.iter().map(|&(cluster, _)| cluster));
            let mut kept = 0;
            for index in 0..open.len() {
                let (start, count) = open[index];
                let last = self.run_last(start, start.saturating_add(count - 1), |_| 0);
                let left = count - (last + 1 - start);
                steps += 1 + ((last - start) / GROUP_ENTRIES) as usize;
                if steps > budget || self.group_of(last).is_end(last) != (left == 0) {
                    return false;
                }
                push_run(runs, start..last + 1);
                // The next chain overwrites one that has ended. That needs no branch.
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

    #[inline]
    fn load_into_cache(&self, clusters: impl Iterator<Item = u32>) {
        let mut touched = 0;
        for cluster in clusters {
            touched ^= self.page(cluster).map_or(0, |page| page.touch(cluster));
        }
        std::hint::black_box(touched);
    }

    /// Returns the first `count` clusters of the chain from `first`, or as many as it has. A loop is repeated.
    pub fn follow(&self, first: u32, count: u32) -> Vec<Run> {
        let chain = std::iter::successors(Some(first), |&cluster| match self.get(cluster) {
            Link::Next(next) => Some(next),
            _ => None,
        });
        let allocated = chain.take_while(|&cluster| !matches!(self.get(cluster), Link::Free | Link::Bad));
        runs_of(allocated.take(count as usize))
    }

    /// Returns the index of each group of 64 clusters that has one in use, and the bits of those that are.
    pub fn used_words(&self) -> impl DoubleEndedIterator<Item = (usize, u64)> {
        let pages = self.pages.iter().enumerate().filter_map(|(index, page)| Some((index, page.as_deref()?)));
        let words = pages.flat_map(|(page_index, page)| {
            page.groups.iter().enumerate().map(move |(index, group)| (page_index * GROUPS + index, group.used()))
        });
        words.filter(|(_, used)| *used != 0)
    }

    /// Returns the first cluster of `range` that is in use, or the end of the range.
    pub fn next_used(&self, range: Run) -> u32 {
        let mut cluster = range.start;
        while cluster < range.end {
            let used_from_here = self.group_of(cluster).used() >> (cluster % GROUP_ENTRIES);
            if used_from_here != 0 {
                return range.end.min(cluster + used_from_here.trailing_zeros());
            }
            let step = if self.page(cluster).is_none() { PAGE_ENTRIES } else { GROUP_ENTRIES };
            // Both steps are powers of two, so this is the next multiple of the step.
            cluster = (cluster | (step - 1)) + 1;
        }
        range.end
    }

    pub fn last_used(&self) -> Option<u32> {
        let (word, used) = self.used_words().next_back()?;
        Some(word as u32 * GROUP_ENTRIES + used.ilog2())
    }

    pub fn usage(&self) -> Usage {
        let taken: u32 = self.used_words().map(|(_, used)| used.count_ones()).sum();
        let bad_mark = self.fat_type.encode(Link::Bad);
        let mut bad = 0;
        for page in self.pages.iter().flatten() {
            bad += page.values().iter().filter(|value| **value == bad_mark).count() as u32;
        }
        Usage { used: taken - bad, free: self.end - FIRST_CLUSTER - taken, bad }
    }

    /// Returns the pages that have at least two invalid entries.
    pub fn pages_with_invalid_entries(&self) -> Vec<u32> {
        let is_invalid = |value: &&u32| matches!(self.fat_type.decode(**value, self.end), Link::Invalid(_));
        let is_suspect = |page: &Page| page.values().iter().filter(is_invalid).nth(1).is_some();
        (0..self.pages.len() as u32)
            .filter(|&index| self.pages[index as usize].as_deref().is_some_and(is_suspect))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GEOMETRY: Geometry = Geometry { clusters: 4000, ..Geometry::blank(FatType::Fat16, 512) };

    /// Makes a table with these entries. All others are free.
    fn table_with(entries: impl IntoIterator<Item = (u32, u32)>) -> Table {
        let mut bytes = vec![0; 2 * GEOMETRY.end() as usize];
        for (cluster, value) in entries {
            FatType::Fat16.write(&mut bytes, cluster, value);
        }
        let mut table = Table::new(&GEOMETRY);
        table.replace_page(0, &bytes);
        table
    }

    fn trace(table: &Table, first: u32) -> (Vec<Run>, End) {
        let mut runs = Vec::new();
        let end = table.trace(first, &mut ClusterSet::new(GEOMETRY.end()), &mut runs);
        (runs, end)
    }

    #[test]
    fn every_kind_of_entry_is_read_as_it_is_stored() {
        let table = table_with([(0, 0xFFF8), (1, 0xFFFF), (2, 3), (3, 900), (4, 0xFFF7), (5, 1), (900, 0xFFF8)]);
        let expected = [Link::Next(3), Link::Next(900), Link::Bad, Link::Invalid(1), Link::Free, Link::End];
        assert_eq!([2, 3, 4, 5, 6, 900].map(|cluster| table.get(cluster)), expected);
        assert_eq!(table.usage(), Usage { used: 4, free: 3995, bad: 1 });
        assert_eq!([table.next_used(0..4002), table.next_used(6..4002), table.next_used(901..4002)], [2, 900, 4002]);
    }

    #[test]
    fn a_change_leaves_the_other_jumps_in_place() {
        let mut table = table_with([(10, 500), (200, 7)]);
        table.set(100, Link::Next(9));
        table.set(10, Link::End);
        assert_eq!([10, 100, 200].map(|cluster| table.get(cluster)), [Link::End, Link::Next(9), Link::Next(7)]);
    }

    #[test]
    fn a_trace_follows_runs_and_says_why_it_stopped() {
        let run = (60..200).map(|cluster| (cluster, cluster + 1));
        let table = table_with(run.chain([(200, 5), (5, 0xFFFF), (10, 20), (20, 10), (30, 40), (4001, 4002)]));
        assert_eq!(trace(&table, 60), (vec![60..201, 5..6], End::Proper));
        assert_eq!(trace(&table, 10).1, End::Taken(10));
        assert_eq!(trace(&table, 30).1, End::Free(40));
        assert_eq!(trace(&table, 4001).1, End::Invalid(4002));
    }

    #[test]
    fn chains_that_are_followed_together_must_each_have_their_length() {
        let table = table_with([(2, 3), (3, 9), (9, 0xFFFF), (5, 0xFFFF)]);
        let passes = |length| table.follow_all([(2, length), (5, 1)].into_iter(), 100, &mut Vec::new());
        assert_eq!([2, 3, 4].map(passes), [false, true, false]);
    }
}
