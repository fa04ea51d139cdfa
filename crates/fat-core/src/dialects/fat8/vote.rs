//! Merges the copies of the FAT into one, entry by entry.
//!
//! A legal value beats an illegal one, and then the majority wins. Without a majority, a value that keeps a chain goes
//! before one that frees it. If that decides nothing, the value wins that fits the rest of the FAT best.

use std::cmp::{Ordering, Reverse};

use super::volume::{FREE, Volume};
use crate::model::clusters::chain::{FIRST_CLUSTER, Link};

/// Whether `count` is at most an eighth of `total`.
pub(super) fn is_rare(count: usize, total: usize) -> bool {
    count * 8 <= total
}

pub(super) fn are_alike(one: &[u32], other: &[u32]) -> bool {
    let differences = one.iter().zip(other).filter(|(ours, theirs)| ours != theirs).count();
    is_rare(differences, one.len())
}

/// How much the copies support a value. The fields are compared in this order, and the greater wins.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Support {
    is_legal: bool,
    votes: usize,
    keeps_chain: bool,
}

/// How well a value fits the rest of the FAT, from the worst to the best.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    /// A link to a cluster that is unused, or that another link leads to. The shorter distance wins.
    DoubtfulLink(Reverse<usize>),
    /// Any value that is no link. The greater wins, so of two ends the one that keeps more bytes does.
    Mark(u32),
    /// A link to a used cluster that no other link leads to. The shorter distance wins.
    NeededLink(Reverse<usize>),
    /// The end mark in the first of three copies that all differ. Two of them are wrong, and a driver reads this one.
    EndInFirstCopy,
}

struct Vote<'a> {
    volume: &'a Volume,
    voters: Vec<&'a Vec<u32>>,
    entries: usize,
}

impl Volume {
    /// Returns the value that wins for each cluster.
    pub(super) fn vote(&self, copies: &[Vec<u32>]) -> Vec<u32> {
        // A copy that is unlike both others is no FAT any more, however legal some of its values are.
        let is_like_another = |copy: &&Vec<u32>| copies.iter().filter(|other| are_alike(copy, other)).count() > 1;
        let mut voters: Vec<&Vec<u32>> = copies.iter().filter(is_like_another).collect();
        if voters.is_empty() {
            voters.extend(copies);
        }
        let vote = Vote { volume: self, voters, entries: copies[0].len() };
        (0..vote.entries).map(|index| vote.winner(index)).collect()
    }
}

impl Vote<'_> {
    fn values_at(&self, index: usize) -> impl Iterator<Item = u32> {
        self.voters.iter().map(move |copy| copy[index])
    }

    /// Of values that are equally good, the one in the first copy wins.
    fn winner(&self, index: usize) -> u32 {
        let better_first = |one: &u32, other: &u32| self.compare(index, *other, *one);
        self.values_at(index).min_by(better_first).unwrap_or(FREE.into())
    }

    fn compare(&self, index: usize, one: u32, other: u32) -> Ordering {
        if one == other {
            return Ordering::Equal;
        }
        let by_support = self.support(index, one).cmp(&self.support(index, other));
        by_support.then_with(|| self.fit(index, one).cmp(&self.fit(index, other)))
    }

    fn support(&self, index: usize, value: u32) -> Support {
        Support {
            is_legal: !matches!(self.volume.meaning(value), Link::Invalid(_)),
            votes: self.values_at(index).filter(|vote| *vote == value).count(),
            keeps_chain: self.volume.is_in_chain(value),
        }
    }

    fn fit(&self, index: usize, value: u32) -> Fit {
        let next = match self.volume.meaning(value) {
            Link::Next(next) => next,
            Link::End if self.voters.len() > 2 && value == self.voters[0][index] => return Fit::EndInFirstCopy,
            _ => return Fit::Mark(value),
        };
        let target = (next - FIRST_CLUSTER) as usize;
        let is_target_used = self.values_at(target).any(|vote| self.volume.is_in_chain(vote));
        let has_rival =
            (0..self.entries).any(|other| other != index && self.values_at(other).all(|vote| vote == value));
        let distance = Reverse(target.abs_diff(index));
        if is_target_used && !has_rival { Fit::NeededLink(distance) } else { Fit::DoubtfulLink(distance) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dialects::fat8::machine::Geometry;

    /// Returns the winner for entry 10, in a FAT whose only other used cluster is number 20.
    fn winner(votes: [u32; 3]) -> u32 {
        let copies = votes.map(|vote| {
            let mut copy = vec![u32::from(FREE); 160];
            copy[10] = vote;
            copy[20] = 0xC1;
            copy
        });
        Volume::new(Geometry::usual("nec-2d")).vote(&copies)[10]
    }

    #[test]
    fn the_majority_wins_unless_its_value_is_illegal() {
        assert_eq!(winner([20, 0xFF, 0xFF]), 0xFF);
        assert_eq!(winner([0xE5, 0xE5, 20]), 20);
    }

    #[test]
    fn without_a_majority_the_value_wins_that_keeps_the_most() {
        assert_eq!(winner([11, 0xC8, 20]), 20);
        assert_eq!(winner([11, 0xC2, 0xFF]), 0xC2);
        assert_eq!(winner([0xFF, 0xC2, 0xC5]), 0xC5);
    }

    #[test]
    fn if_all_copies_differ_an_end_in_the_first_wins() {
        assert_eq!(winner([0xC2, 20, 0xC5]), 0xC2);
    }
}
