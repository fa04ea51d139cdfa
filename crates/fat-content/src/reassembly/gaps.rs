//! Places the clusters of videos that have no anchor, such as those in the middle of a large frame.
//!
//! Drivers allocate upwards, so the clusters of a gap lie between those on its two sides. If exactly as many are free
//! there as it needs, it is settled, and that may settle the gaps of other videos. The rest is a guess: a gap continues
//! the pieces on its sides, and changes between them where the camera's regular turns suggest. A "turn" is the number
//! of clusters that a camera writes to one file before it goes on with another.

use std::ops::{Range, RangeInclusive};

use super::pinning::Video;
use super::{Certainty, Reassembly};

/// Each round goes through all gaps, in the other direction than the one before.
const MAX_ROUNDS: usize = 16;
const MAX_TURN: usize = 256;
/// Fewer jumps show no rule.
const MIN_JUMPS: usize = 3;
/// The end of the volume and the files that were there before cause jumps of their own. One in so many may be such.
const JUMPS_PER_MISFIT: usize = 8;
/// How many free clusters after a video are tried as its last one.
const MAX_LAST_CANDIDATES: usize = 64;

struct Gap {
    /// The index of its video.
    video: usize,
    /// The numbers of its clusters in the video.
    numbers: Range<usize>,
    /// The cluster of the medium that the video has before the gap.
    before: u64,
    /// The cluster after the gap, unless the video ends with the gap.
    after: Option<u64>,
}

/// Numbers of clusters at the two sides of a gap.
#[derive(Clone, Copy)]
struct Sides {
    /// These directly follow the cluster before the gap.
    front: usize,
    /// These directly precede the cluster after the gap.
    back: usize,
}

fn gaps_of(video: usize, clusters: &[Option<u64>]) -> Vec<Gap> {
    let mut gaps = Vec::new();
    let mut start = 0;
    for run in clusters.chunk_by(|one, next| one.is_some() == next.is_some()) {
        let end = start + run.len();
        if run[0].is_none()
            && let Some(&Some(before)) = clusters[..start].last()
        {
            gaps.push(Gap { video, numbers: start..end, before, after: clusters.get(end).copied().flatten() });
        }
        start = end;
    }
    gaps
}

impl Reassembly<'_> {
    pub(super) fn fill_gaps(&mut self, videos: &mut [Video]) {
        let mut gaps: Vec<Gap> =
            videos.iter().enumerate().flat_map(|(index, video)| gaps_of(index, &video.clusters)).collect();
        gaps.sort_by_key(|gap| gap.before);
        let open = self.settle_forced_gaps(gaps, videos);
        self.guess_gaps(open, videos);
    }

    /// Fills the gaps that have only one choice, and returns the others.
    fn settle_forced_gaps(&mut self, mut gaps: Vec<Gap>, videos: &mut [Video]) -> Vec<Gap> {
        for _ in 0..MAX_ROUNDS {
            let count = gaps.len();
            for gap in std::mem::take(&mut gaps) {
                let video = &mut videos[gap.video];
                match self.only_choice(&gap, video.size) {
                    Some(clusters) => self.assign(&mut video.clusters[gap.numbers], &clusters),
                    None => gaps.push(gap),
                }
            }
            gaps.reverse();
            if gaps.len() == count {
                break;
            }
        }
        gaps
    }

    fn guess_gaps(&mut self, mut gaps: Vec<Gap>, videos: &mut [Video]) {
        let turns: Vec<usize> =
            videos.iter().enumerate().map(|(index, video)| self.turn_length(index, video)).collect();
        // A gap that its sides cannot fill takes any clusters, and so goes last.
        gaps.sort_by_cached_key(|gap| {
            let free = self.free_at_sides(gap);
            (gap.after.is_none(), free.front + free.back < gap.numbers.len(), gap.before)
        });
        for gap in gaps {
            let video = &mut videos[gap.video];
            if video.certainty != Certainty::Incomplete {
                let clusters = self.only_choice(&gap, video.size).unwrap_or_else(|| self.guess(&gap, turns[gap.video]));
                video.note_guess();
                self.assign(&mut video.clusters[gap.numbers], &clusters);
            }
        }
    }

    fn only_choice(&self, gap: &Gap, video_size: u64) -> Option<Vec<u64>> {
        let Some(after) = gap.after else { return self.only_choice_at_end(gap, video_size) };
        let needed = gap.numbers.len();
        // A gap that is as long on the medium as in the video is the video's, whatever signature it has by chance.
        let is_in_one_piece = after == gap.before + (needed as u64 + 1) * self.cluster_size;
        let between = self.pool.after(gap.before).take_while(|&cluster| cluster < after);
        let free: Vec<u64> =
            between.filter(|cluster| is_in_one_piece || !self.starts.contains(cluster)).take(needed + 1).collect();
        (free.len() == needed).then_some(free)
    }

    /// The last cluster of a video is known by where its data ends.
    fn only_choice_at_end(&self, gap: &Gap, video_size: u64) -> Option<Vec<u64>> {
        let needed = gap.numbers.len();
        let used_in_last = video_size - (gap.numbers.end as u64 - 1) * self.cluster_size;
        let free: Vec<u64> = self.unclaimed_after(gap.before).take(needed + MAX_LAST_CANDIDATES).collect();
        let last = free.iter().position(|&cluster| self.ends_at(cluster, used_in_last))?;
        if needed > 1 && last + 1 != needed {
            return None;
        }
        Some(free[last + 1 - needed..=last].to_vec())
    }

    /// Counts the free clusters at each side, up to the length of the gap.
    fn free_at_sides(&self, gap: &Gap) -> Sides {
        let is_free = |cluster: u64| self.pool.contains(cluster) && !self.starts.contains(&cluster);
        let distances = (1..=gap.numbers.len() as u64).map(|count| count * self.cluster_size);
        let front = distances.clone().take_while(|distance| is_free(gap.before + distance)).count();
        let back = match gap.after {
            Some(after) => distances.take_while(|&distance| after.checked_sub(distance).is_some_and(is_free)).count(),
            None => 0,
        };
        Sides { front, back }
    }

    /// Returns the largest number of clusters at whose multiples the video's jumps can lie.
    fn turn_length(&self, index: usize, video: &Video) -> usize {
        let jumps = self.jumps(index, video);
        if jumps.len() < MIN_JUMPS {
            return 1;
        }
        let misfits =
            |turn: usize| jumps.iter().filter(|jump| jump.start().next_multiple_of(turn) > *jump.end()).count();
        (2..=MAX_TURN).rev().find(|&turn| JUMPS_PER_MISFIT * misfits(turn) <= jumps.len()).unwrap_or(1)
    }

    /// Returns, for each jump of a video to another place, the numbers of the clusters before which it can lie.
    fn jumps(&self, index: usize, video: &Video) -> Vec<RangeInclusive<usize>> {
        let mut jumps = Vec::new();
        for (number, neighbours) in (1..).zip(video.clusters.array_windows()) {
            if let [Some(one), Some(next)] = *neighbours
                && one + self.cluster_size != next
            {
                jumps.push(number..=number);
            }
        }
        for gap in gaps_of(index, &video.clusters).iter().filter(|gap| gap.after.is_some()) {
            let free = self.free_at_sides(gap);
            let latest = gap.numbers.start + free.front;
            jumps.push((gap.numbers.end - free.back).min(latest)..=latest);
        }
        jumps
    }

    fn guess(&self, gap: &Gap, turn: usize) -> Vec<u64> {
        let Sides { front, back } = choose_sides(gap, self.free_at_sides(gap), turn);
        let mut clusters: Vec<u64> = (1..=front as u64).map(|count| gap.before + count * self.cluster_size).collect();
        let last_of_front = gap.before + front as u64 * self.cluster_size;
        clusters.extend(self.unclaimed_after(last_of_front).take(gap.numbers.len() - front - back));
        if let Some(after) = gap.after {
            clusters.extend((1..=back as u64).rev().map(|count| after - count * self.cluster_size));
        }
        clusters
    }
}

/// Decides how many of the free clusters at each side a gap takes. If it can, it jumps at the end of a turn.
fn choose_sides(gap: &Gap, free: Sides, turn: usize) -> Sides {
    let Range { start, end } = gap.numbers;
    let length = end - start;
    let mut on_turns = (0..=free.front).filter(|front| (start + front) % turn == 0 && length - front <= free.back);
    // A video goes backwards after a header that was written last. What follows that header is another file.
    let goes_backwards = gap.after.is_some_and(|after| after < gap.before);
    let on_turn = if goes_backwards { on_turns.next() } else { on_turns.next_back() };
    if let Some(front) = on_turn {
        return Sides { front, back: length - front };
    }
    let rest_of_first_turn = start.next_multiple_of(turn) - start;
    let start_of_last_turn = end % turn;
    let has_whole_turn = turn > 1 && rest_of_first_turn + start_of_last_turn + turn <= length;
    if has_whole_turn {
        Sides { front: free.front.min(rest_of_first_turn), back: free.back.min(start_of_last_turn) }
    } else {
        Sides { front: free.front, back: free.back.min(length - free.front) }
    }
}
