//! Pins the clusters of a video: finds for each the free cluster in which its anchors hold.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Certainty, Reassembly};
use crate::formats::Format;
use crate::video::anchor::{Anchor, Check};
use crate::window::{SECTOR, read};

/// How many clusters in each direction are tried before the whole pool is.
const NEARBY: usize = 2048;
/// Of the anchors in one cluster, so many of the first ones are looked at, and also the last one.
const FIRST_ANCHORS: usize = 3;
/// After this many useless searches for a better match, a video takes the first one.
const MAX_USELESS_SEARCHES: usize = 4;
/// A video is given up after this many clusters in a row whose anchors match nowhere.
const MAX_MISSES: usize = 64;

/// A video whose clusters are being placed.
pub(super) struct Video {
    pub format: Format,
    pub size: u64,
    /// Where each of its clusters is on the medium, as far as that is known.
    pub clusters: Vec<Option<u64>>,
    pub certainty: Certainty,
    last_pinned: Pinned,
    /// The number of clusters since then whose anchors have matched nowhere.
    pub misses: usize,
    useless_searches: usize,
}

#[derive(Clone, Copy)]
struct Pinned {
    /// Its number in the file.
    number: u64,
    /// Its place on the medium.
    cluster: u64,
}

/// How much of the pool is searched for a cluster.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    Nearby,
    WholePool,
}

impl Video {
    /// Starts a video that has one cluster so far.
    pub fn new(format: Format, start: u64) -> Self {
        Self {
            format,
            size: 0,
            clusters: vec![Some(start)],
            certainty: Certainty::Supported,
            last_pinned: Pinned { number: 0, cluster: start },
            misses: 0,
            useless_searches: 0,
        }
    }

    pub fn grow_to(&mut self, size: u64, cluster_size: u64) {
        self.size = self.size.max(size);
        self.clusters.resize(self.size.div_ceil(cluster_size).max(1) as usize, None);
    }

    /// Notes that one of its clusters was placed by a guess. An incomplete video stays incomplete.
    pub fn note_guess(&mut self) {
        if self.certainty == Certainty::Supported {
            self.certainty = Certainty::Guessed;
        }
    }
}

/// A cluster in which all anchors hold.
struct Match {
    cluster: u64,
    /// Whether one has matched a length exactly.
    is_specific: bool,
    /// Whether all lie at the start of a sector, where other videos may have frames too.
    is_aligned: bool,
    /// The anchors that follow from them in later clusters.
    later: Vec<Anchor>,
}

/// Anchors that are yet to be looked at. The one with the lowest offset comes first.
type Pending = BinaryHeap<Reverse<Anchor>>;

impl Reassembly<'_> {
    /// Returns false if the anchors contradict the video's first cluster.
    pub(super) fn pin(&mut self, video: &mut Video, anchors: impl IntoIterator<Item = Anchor>, scope: Scope) -> bool {
        let mut pending: Pending = anchors.into_iter().map(Reverse).collect();
        while video.misses < MAX_MISSES
            && let Some((number, anchors)) = self.take_anchors_of_next_cluster(&mut pending)
        {
            if anchors.is_empty() {
                continue;
            }
            let found = match video.clusters.get(number as usize) {
                None => continue,
                Some(&Some(known)) => self.test(known, &anchors),
                Some(None) => self.search(video, number, &anchors, scope),
            };
            match found {
                Some(Match { cluster, later, .. }) => {
                    self.pool.take(cluster);
                    video.clusters[number as usize] = Some(cluster);
                    video.last_pinned = Pinned { number, cluster };
                    video.misses = 0;
                    pending.extend(later.into_iter().map(Reverse));
                }
                None if number == 0 => return false,
                None => {
                    video.certainty = Certainty::Incomplete;
                    video.misses += 1;
                }
            }
        }
        true
    }

    /// Returns the number of the next cluster that has anchors, and those of them that do not run over its end.
    fn take_anchors_of_next_cluster(&self, pending: &mut Pending) -> Option<(u64, Vec<Anchor>)> {
        let Reverse(first) = pending.peek()?;
        let number = first.offset / self.cluster_size;
        let mut anchors = Vec::new();
        while let Some(&Reverse(anchor)) = pending.peek()
            && anchor.offset / self.cluster_size == number
        {
            pending.pop();
            if self.ends_in_cluster(anchor, number) {
                anchors.push(anchor);
            }
        }
        Some((number, anchors))
    }

    fn ends_in_cluster(&self, anchor: Anchor, number: u64) -> bool {
        (anchor.offset + anchor.length() as u64 - 1) / self.cluster_size == number
    }

    /// Looks for the free cluster that is the video's cluster `number`.
    fn search(&self, video: &mut Video, number: u64, anchors: &[Anchor], scope: Scope) -> Option<Match> {
        let test = |cluster: u64| self.test(cluster, anchors);
        let scope = if video.misses == 0 { scope } else { Scope::Nearby };
        let mut found = self.search_order(video.last_pinned, number, scope).find_map(test)?;
        // The first frames of all videos start at the same offset, and a shorter one passes for a first unit.
        // Where frames do have several units, looking further soon proves useless.
        if !found.is_specific && video.useless_searches < MAX_USELESS_SEARCHES {
            let mut matches = self.search_order(video.last_pinned, number, Scope::Nearby).filter_map(test);
            match matches.find(|other| other.is_specific) {
                Some(better) => found = better,
                None => video.useless_searches += 1,
            }
        }
        if !found.is_specific && found.is_aligned {
            video.note_guess();
        }
        Some(found)
    }

    /// Checks the anchors of a file's cluster against a cluster of the medium.
    fn test(&self, cluster: u64, anchors: &[Anchor]) -> Option<Match> {
        let mut result = Match { cluster, is_specific: false, is_aligned: true, later: Vec::new() };
        let number = anchors.first()?.offset / self.cluster_size;
        let (first, rest) = anchors.split_at(anchors.len().min(FIRST_ANCHORS));
        for &sampled in first.iter().chain(rest.last()) {
            let mut next = Some(sampled);
            while let Some(anchor) = next
                && self.ends_in_cluster(anchor, number)
            {
                let bytes = read(self.medium, cluster + anchor.offset % self.cluster_size, anchor.length() as u64);
                let Check::Holds { is_specific, then } = anchor.check(bytes.get(..anchor.length())?) else {
                    return None;
                };
                result.is_specific |= is_specific;
                result.is_aligned &= anchor.offset.is_multiple_of(SECTOR);
                next = then;
            }
            result.later.extend(next);
        }
        Some(result)
    }

    /// Gives the places at which a video's cluster `number` may be, the likeliest first.
    fn search_order(&self, last: Pinned, number: u64, scope: Scope) -> impl Iterator<Item = u64> {
        let may_go_far = scope == Scope::WholePool;
        let if_contiguous = last.cluster + number.saturating_sub(last.number) * self.cluster_size;
        let likeliest = self.pool.contains(if_contiguous).then_some(if_contiguous);
        let nearby = self.pool.following(last.cluster).take(NEARBY).chain(self.pool.before(last.cluster).take(NEARBY));
        let nearby = nearby.take_while(move |_| self.budget.get() > 0 || may_go_far);
        let far = self.pool.following(last.cluster).skip(NEARBY).take_while(move |_| may_go_far && self.spend());
        likeliest.into_iter().chain(nearby).chain(far)
    }
}
