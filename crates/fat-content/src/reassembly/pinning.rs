//! Pins the clusters of a film: finds for each the free cluster in which its anchors hold.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Certainty, Reassembly};
use crate::formats::Format;
use crate::video::anchor::{Anchor, Check};
use crate::window::read;

/// How many clusters in each direction are tried before the whole pool is.
const NEARBY: usize = 2048;
/// Of the anchors in one cluster, this many are looked at.
const ANCHORS_PER_CLUSTER: usize = 4;
/// After this many useless searches for a better match, a film takes the first one.
const MAX_IN_VAIN: usize = 4;
/// A film is given up after this many clusters in a row whose anchors match nowhere.
const MAX_MISSES: usize = 64;

/// A film whose clusters are being placed.
pub(super) struct Film {
    pub format: Format,
    pub size: u64,
    pub clusters: Vec<Option<u64>>,
    pub certainty: Certainty,
    /// The number and the place of the last cluster that was pinned.
    last: (u64, u64),
    /// The clusters since then whose anchors have matched nowhere.
    pub misses: usize,
    searches_in_vain: usize,
}

impl Film {
    /// A film of one cluster so far.
    pub fn new(format: Format, start: u64) -> Self {
        Self {
            format,
            size: 0,
            clusters: vec![Some(start)],
            certainty: Certainty::Supported,
            last: (0, start),
            misses: 0,
            searches_in_vain: 0,
        }
    }

    pub fn grow_to(&mut self, size: u64, cluster_size: u64) {
        self.size = self.size.max(size);
        self.clusters.resize(self.size.div_ceil(cluster_size).max(1) as usize, None);
    }
}

/// A cluster in which all anchors hold.
struct Match {
    cluster: u64,
    /// Whether one has matched a length exactly.
    is_specific: bool,
    /// Whether all lie at the start of a sector, where other films may have frames too.
    is_aligned: bool,
    /// The anchors that follow from them in later clusters.
    later: Vec<Anchor>,
}

impl Reassembly<'_> {
    /// Returns false if the anchors contradict the film's first cluster. With `may_go_far`, the whole pool is searched.
    pub(super) fn pin(&mut self, film: &mut Film, anchors: impl IntoIterator<Item = Anchor>, may_go_far: bool) -> bool {
        let (mut pending, cluster_size) =
            (anchors.into_iter().map(Reverse).collect::<BinaryHeap<_>>(), self.cluster_size);
        while let Some(number) =
            pending.peek().map(|anchor| anchor.0.offset / cluster_size).filter(|_| film.misses < MAX_MISSES)
        {
            let mut anchors = Vec::new();
            while pending.peek().is_some_and(|anchor| anchor.0.offset / cluster_size == number) {
                anchors.extend(pending.pop().map(|anchor| anchor.0));
            }
            anchors.retain(|anchor| anchor.offset % cluster_size + anchor.length() as u64 <= cluster_size);
            let Some(&known) = film.clusters.get(number as usize).filter(|_| !anchors.is_empty()) else { continue };
            let test = |cluster: u64| self.test(cluster, &anchors);
            let mut found = match known {
                Some(cluster) => test(cluster),
                None => self.search_order(film.last, number, may_go_far && film.misses == 0).find_map(test),
            };
            // The first frames of all films start at the same offset, and a shorter one passes for a first unit.
            // Where frames do have several units, looking further soon proves useless.
            if known.is_none()
                && film.searches_in_vain < MAX_IN_VAIN
                && found.as_ref().is_some_and(|found| !found.is_specific)
            {
                let better =
                    self.search_order(film.last, number, false).filter_map(test).find(|other| other.is_specific);
                film.searches_in_vain += usize::from(better.is_none());
                found = better.or(found);
            }
            match found {
                Some(Match { cluster, is_specific, is_aligned, later }) => {
                    if !is_specific && is_aligned && known.is_none() && film.certainty == Certainty::Supported {
                        film.certainty = Certainty::Guessed;
                    }
                    self.pool.take(cluster);
                    (film.clusters[number as usize], film.last, film.misses) = (Some(cluster), (number, cluster), 0);
                    pending.extend(later.into_iter().map(Reverse));
                }
                None if number == 0 => return false,
                None => (film.certainty, film.misses) = (Certainty::Incomplete, film.misses + 1),
            }
        }
        true
    }

    /// Checks the anchors of a file's cluster against a cluster of the medium.
    fn test(&self, cluster: u64, anchors: &[Anchor]) -> Option<Match> {
        let mut result = Match { cluster, is_specific: false, is_aligned: true, later: Vec::new() };
        let number = anchors.first()?.offset / self.cluster_size;
        let is_here = |anchor: &Anchor| (anchor.offset + anchor.length() as u64 - 1) / self.cluster_size == number;
        for &anchor in
            anchors.iter().take(ANCHORS_PER_CLUSTER - 1).chain(anchors.iter().skip(ANCHORS_PER_CLUSTER - 1).last())
        {
            let mut next = Some(anchor);
            while let Some(anchor) = next.filter(is_here) {
                let bytes = read(self.medium, cluster + anchor.offset % self.cluster_size, anchor.length() as u64);
                let Check::Holds { is_specific, then } = anchor.check(bytes.get(..anchor.length())?) else {
                    return None;
                };
                result.is_specific |= is_specific;
                result.is_aligned &= anchor.offset.is_multiple_of(512);
                next = then;
            }
            result.later.extend(next);
        }
        Some(result)
    }

    /// Where a film's cluster `number` may be, the likeliest place first. `last` is the last one that is placed.
    fn search_order(&self, (known, cluster): (u64, u64), number: u64, may_go_far: bool) -> impl Iterator<Item = u64> {
        let in_one_piece =
            Some(cluster + number.saturating_sub(known) * self.cluster_size).filter(|&next| self.pool.contains(next));
        let nearby = self.pool.following(cluster).take(NEARBY).chain(self.pool.before(cluster).take(NEARBY));
        let far = self.pool.following(cluster).skip(NEARBY).take_while(move |_| may_go_far && self.spend());
        in_one_piece.into_iter().chain(nearby.take_while(move |_| self.budget.get() > 0 || may_go_far)).chain(far)
    }
}
