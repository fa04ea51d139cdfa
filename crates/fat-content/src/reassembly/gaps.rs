//! Places the clusters of films that have no anchor, such as those in the middle of a large frame.
//!
//! Drivers allocate upwards, so the clusters of a gap lie between those on its two sides. If exactly as many are free
//! there as it needs, it is settled, and that may settle the gaps of other films. The rest is a guess: a gap continues
//! the pieces on its sides, and changes between them where the camera's regular turns suggest.

use std::ops::Range;

use super::pinning::Film;
use super::{Certainty, Reassembly};

/// Each round goes through all gaps, in the other direction than the one before.
const MAX_ROUNDS: usize = 16;
const MAX_TURN: usize = 256;
/// Fewer jumps show no rule.
const LEAST_JUMPS: usize = 3;
/// How many free clusters after a film are tried as its last one.
const MAX_LAST: usize = 64;

struct Gap {
    film: usize,
    /// The numbers of its clusters in the film.
    numbers: Range<usize>,
    /// The clusters on its two sides. The end of a film has only one.
    before: u64,
    after: Option<u64>,
}

fn gaps_of(film: usize, clusters: &[Option<u64>]) -> Vec<Gap> {
    let (mut gaps, mut start) = (Vec::new(), 0);
    for run in clusters.chunk_by(|a, b| a.is_some() == b.is_some()) {
        let numbers = start..start + run.len();
        if let (None, Some(&Some(before))) = (run[0], clusters[..start].last()) {
            gaps.push(Gap { film, before, after: clusters.get(numbers.end).copied().flatten(), numbers });
        }
        start += run.len();
    }
    gaps
}

impl Reassembly<'_> {
    pub(super) fn fill_gaps(&mut self, films: &mut [Film]) {
        let mut gaps: Vec<Gap> =
            films.iter().enumerate().flat_map(|(number, film)| gaps_of(number, &film.clusters)).collect();
        gaps.sort_by_key(|gap| gap.before);
        for _ in 0..MAX_ROUNDS {
            let count = gaps.len();
            gaps.retain(|gap| {
                let clusters = self.only_choice(gap, films[gap.film].size);
                clusters.map(|clusters| self.assign(&mut films[gap.film], gap, clusters)).is_none()
            });
            gaps.reverse();
            if gaps.len() == count {
                break;
            }
        }
        let turns: Vec<usize> = films.iter().enumerate().map(|(number, film)| self.turn_length(number, film)).collect();
        // A gap that its sides cannot fill takes any clusters, and so goes last.
        gaps.sort_by_cached_key(|gap| {
            let (front, back) = self.free_at_sides(gap);
            (gap.after.is_none(), front + back < gap.numbers.len(), gap.before)
        });
        for gap in &gaps {
            let film = &mut films[gap.film];
            if film.certainty != Certainty::Incomplete {
                let clusters = self.only_choice(gap, film.size).unwrap_or_else(|| self.guess(gap, turns[gap.film]));
                film.certainty = Certainty::Guessed;
                self.assign(film, gap, clusters);
            }
        }
    }

    fn assign(&mut self, film: &mut Film, gap: &Gap, clusters: Vec<u64>) {
        for (place, cluster) in film.clusters[gap.numbers.clone()].iter_mut().zip(clusters) {
            self.pool.take(cluster);
            *place = Some(cluster);
        }
    }

    fn only_choice(&self, gap: &Gap, size: u64) -> Option<Vec<u64>> {
        let needed = gap.numbers.len();
        let Some(after) = gap.after else {
            let used = size - (gap.numbers.end as u64 - 1) * self.cluster_size;
            let mut free: Vec<u64> = self.unclaimed_after(gap.before).take(needed + MAX_LAST).collect();
            let last = free.iter().position(|&cluster| self.ends_at(cluster, used))?;
            return (needed == 1 || last + 1 == needed).then(|| free.drain(last + 1 - needed..=last).collect());
        };
        // A gap that is as long on the medium as in the film is the film's, whatever signature it has by chance.
        let is_in_one_piece = after == gap.before + (needed as u64 + 1) * self.cluster_size;
        let between = self.pool.after(gap.before).take_while(|&cluster| cluster < after);
        let free: Vec<u64> =
            between.filter(|cluster| is_in_one_piece || !self.starts.contains(cluster)).take(needed + 1).collect();
        (free.len() == needed).then_some(free)
    }

    /// How many free clusters, up to the gap's length, directly follow its one side and directly precede its other.
    fn free_at_sides(&self, gap: &Gap) -> (usize, usize) {
        let is_free = |cluster: Option<u64>| {
            cluster.is_some_and(|cluster| self.pool.contains(cluster) && !self.starts.contains(&cluster))
        };
        let distances = (1..=gap.numbers.len() as u64).map(|count| count * self.cluster_size);
        (
            distances.clone().take_while(|distance| is_free(Some(gap.before + distance))).count(),
            distances.take_while(|&distance| is_free(gap.after.and_then(|after| after.checked_sub(distance)))).count(),
        )
    }

    /// The largest number of clusters at whose multiples all the film's jumps can lie.
    fn turn_length(&self, number: usize, film: &Film) -> usize {
        let is_jump =
            |pair: &[Option<u64>]| matches!(*pair, [Some(one), Some(next)] if one + self.cluster_size != next);
        let known =
            (1..).zip(film.clusters.windows(2)).filter(|(_, pair)| is_jump(pair)).map(|(place, _)| place..=place);
        let possible = gaps_of(number, &film.clusters).into_iter().filter(|gap| gap.after.is_some()).map(|gap| {
            let (front, back) = self.free_at_sides(&gap);
            (gap.numbers.end - back).min(gap.numbers.start + front)..=gap.numbers.start + front
        });
        let jumps: Vec<_> = known.chain(possible).collect();
        let misfits =
            |turn: usize| jumps.iter().filter(|jump| jump.start().next_multiple_of(turn) > *jump.end()).count();
        // The end of the volume and the files that were there before cause some jumps of their own.
        (2..=MAX_TURN).rev().find(|&turn| jumps.len() >= LEAST_JUMPS && 8 * misfits(turn) <= jumps.len()).unwrap_or(1)
    }

    fn guess(&self, gap: &Gap, turn: usize) -> Vec<u64> {
        let (Range { start, end }, (front, back)) = (gap.numbers.clone(), self.free_at_sides(gap));
        let (to_turn, from_turn) = (start.next_multiple_of(turn) - start, end % turn);
        let mut on_turns = (0..=front).filter(|count| (start + count) % turn == 0 && end - start - count <= back);
        // A film goes backwards after a header that was written last. What follows that header is another file.
        let on_turn =
            if gap.after.is_some_and(|after| after < gap.before) { on_turns.next() } else { on_turns.next_back() };
        let (front, back) = match on_turn {
            Some(front) => (front, end - start - front),
            None if turn > 1 && to_turn + from_turn + turn <= end - start => (front.min(to_turn), back.min(from_turn)),
            None => (front, back.min(end - start - front)),
        };
        let last = gap
            .after
            .into_iter()
            .flat_map(|after| (1..=back as u64).rev().map(move |count| after - count * self.cluster_size));
        let first = (1..=front as u64).map(|count| gap.before + count * self.cluster_size);
        let middle =
            self.unclaimed_after(gap.before + front as u64 * self.cluster_size).take(end - start - front - back);
        first.chain(middle).chain(last).collect()
    }
}
