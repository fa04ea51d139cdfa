//! Follows a transport stream from cluster to cluster, by the counters and clocks of its packets.
//!
//! A cluster of another recording can fit by chance. Its rarer packets then soon contradict, so at a dead end the
//! last choices are tried again.

use super::{Assembly, Certainty, Reassembly};
use crate::formats::transport_stream::{Continuity, Fault};
use crate::window::read;

/// How many free clusters are tried as the next one.
const MAX_CANDIDATES: usize = 4096;
const MAX_BACKTRACK: usize = 32;
/// How many fitting clusters are compared.
const MAX_RIVALS: usize = 4;
/// A second choice is looked for at this many positions from the start, among this many clusters at each.
const RIVAL_POSITIONS: usize = 1024;
const RIVAL_DISTANCE: usize = 64;
/// This many packets in a row do not fit by chance.
const CONVINCING: usize = 8;

/// After this many starts that lead nowhere, a start is followed only if its second cluster is among the nearest.
const MAX_DEAD_STARTS: usize = 64;
const NEAREST: usize = 16;

/// A stream up to the end of one cluster.
#[derive(Clone)]
struct Step {
    cluster: u64,
    continuity: Continuity,
    /// The start of a packet that goes on in the next cluster.
    unfinished: Vec<u8>,
    /// The bytes of all whole packets so far.
    length: u64,
    is_last: bool,
}

struct Follower<'a> {
    reassembly: &'a Reassembly<'a>,
    /// As its entry states it.
    size: Option<u64>,
}

impl Follower<'_> {
    fn wanted_from_next(&self, from: &Step) -> u64 {
        let left = self.size.map_or(u64::MAX, |size| size.saturating_sub(from.length + from.unfinished.len() as u64));
        left.min(self.reassembly.cluster_size)
    }

    /// Takes up to `most` bytes of a cluster. Also returns the number of packets that start there, and what stopped them.
    fn advance(&self, from: &Step, cluster: u64, most: u64) -> (Step, usize, Option<Fault>) {
        let bytes =
            [from.unfinished.clone(), read(self.reassembly.medium, cluster, self.wanted_from_next(from).min(most))]
                .concat();
        let (mut step, mut count, mut fault) = (Step { cluster, ..from.clone() }, 0, None);
        let packets = bytes.chunks_exact(step.continuity.stride);
        step.unfinished = packets.remainder().into();
        for packet in packets {
            if let Err(found) = step.continuity.accept(packet) {
                fault = Some(found);
                break;
            }
            (step.length, count) = (step.length + packet.len() as u64, count + 1);
        }
        if fault.is_none() && !step.continuity.can_start_packet(&step.unfinished) {
            fault = Some(Fault::NoPacket);
        }
        step.is_last =
            fault.is_some() || self.size.is_some_and(|size| step.length + step.unfinished.len() as u64 >= size);
        (step, usize::saturating_sub(count, usize::from(!from.unfinished.is_empty())), fault)
    }

    /// The stream after this cluster, if the cluster is convincing as the next one.
    fn try_next(&self, from: &Step, cluster: u64) -> Option<Step> {
        let (_, count, fault) = self.advance(from, cluster, 512);
        (count > 0 || fault.is_none()).then_some(())?;
        let (step, count, fault) = self.advance(from, cluster, u64::MAX);
        let has_known_streams = count > 0 && step.continuity.stream_count() == from.continuity.stream_count();
        // The entry's size tells apart two recordings whose counters run in step.
        let goes_on = || {
            Follower { size: None, ..*self }.advance(from, cluster, u64::MAX).0.length
                > step.length + 2 * step.continuity.stride as u64
        };
        if step.is_last && self.size.is_some() && goes_on() {
            return None;
        }
        let is_clear_end =
            || self.reassembly.ends_at(cluster, step.length - from.length - from.unfinished.len() as u64);
        match fault {
            None => count >= CONVINCING || has_known_streams,
            Some(Fault::NoPacket) if self.size.is_none() => count >= CONVINCING || has_known_streams && is_clear_end(),
            Some(_) => false,
        }
        .then_some(step)
    }

    fn candidates(&self, path: &[Step]) -> impl Iterator<Item = u64> {
        let (first, last) = (path[0].cluster, path[path.len() - 1].cluster);
        // After going round the volume once, it would come to its own clusters.
        let is_own = move |cluster: u64| {
            if first <= last { (first..=last).contains(&cluster) } else { cluster >= first || cluster <= last }
        };
        let most =
            if path.len() == 1 && self.reassembly.dead_starts > MAX_DEAD_STARTS { NEAREST } else { MAX_CANDIDATES };
        self.reassembly.pool.following(last).take(most).take_while(move |&cluster| !is_own(cluster))
    }

    /// Whether packets run into a cluster from the free one before it, which is not this stream's. A stream that can
    /// go on only there has probably taken a wrong cluster earlier.
    fn is_inside_other_turn(&self, from: &Step, cluster: u64) -> bool {
        let stride = from.continuity.stride as u64;
        let runs_across = || {
            let start = cluster.saturating_sub(from.unfinished.len() as u64 + 2 * stride);
            let (bytes, mut continuity) =
                (read(self.reassembly.medium, start, 4 * stride), from.continuity.without_streams());
            bytes.chunks_exact(stride as usize).all(|packet| continuity.accept(packet).is_ok())
        };
        let before = cluster.checked_sub(self.reassembly.cluster_size).filter(|before| *before != from.cluster);
        before.is_some_and(|before| self.reassembly.pool.contains(before)) && runs_across()
    }

    /// The clusters among the first `most` candidates that fit, and start a turn or continue this one.
    fn next_steps(&self, path: &[Step], most: usize) -> impl Iterator<Item = Step> {
        let from = &path[path.len() - 1];
        let fitting = self.candidates(path).take(most).filter_map(move |cluster| self.try_next(from, cluster));
        fitting.filter(move |step| !self.is_inside_other_turn(from, step.cluster))
    }

    /// Appends the first fitting cluster again and again.
    fn extend(&self, path: &mut Vec<Step>) {
        while path.last().is_some_and(|step| !step.is_last) {
            let Some(next) = self.next_steps(path, MAX_CANDIDATES).next() else { return };
            path.push(next);
        }
    }

    /// Follows the stream as far as it can. Returns false if it had to jump into the middle of a turn.
    fn follow(&self, path: &mut Vec<Step>) -> bool {
        let mut is_regular = true;
        loop {
            self.extend(path);
            // A file can end exactly with a cluster.
            let last = &path[path.len() - 1];
            if last.is_last || self.size.is_none() && last.unfinished.is_empty() {
                return is_regular;
            } else if !self.backtrack(path) {
                let next = self.candidates(path).find_map(|cluster| self.try_next(&path[path.len() - 1], cluster));
                let Some(next) = next else { return is_regular };
                path.push(next);
                is_regular = false;
            }
        }
    }

    /// The positions of the clusters that do not directly follow the one before.
    fn jumps(&self, path: &[Step]) -> impl Iterator<Item = usize> {
        (1..path.len())
            .filter(move |&index| path[index - 1].cluster + self.reassembly.cluster_size != path[index].cluster)
    }

    /// The clusters of another choice that leads to an end too. Two channels of a camera can run in step.
    fn find_rival(&self, path: &[Step]) -> Option<Vec<u64>> {
        (1..path.len().min(RIVAL_POSITIONS)).find_map(|position| {
            let mut others = self
                .next_steps(&path[..position], RIVAL_DISTANCE)
                .filter(|step| step.cluster != path[position].cluster);
            others.find_map(|step| {
                let mut rival = vec![path[0].clone(), step];
                self.extend(&mut rival);
                rival[rival.len() - 1].is_last.then(|| rival[1..].iter().map(|step| step.cluster).collect())
            })
        })
    }

    /// Replaces one of the last choices, or one of the first jumps, by one that leads further. Returns whether there was one.
    fn backtrack(&self, path: &mut Vec<Step>) -> bool {
        let dead_end = path.len();
        let last = dead_end.saturating_sub(MAX_BACKTRACK).max(1);
        let suspects: Vec<usize> = self.jumps(&path[..last]).take(MAX_BACKTRACK).chain(last..dead_end).collect();
        for kept in suspects.into_iter().rev() {
            let old = path.split_off(kept);
            let others = self.next_steps(path, MAX_CANDIDATES).filter(|step| step.cluster != old[0].cluster);
            for other in others.take_while(|_| self.reassembly.spend()).take(MAX_RIVALS).collect::<Vec<_>>() {
                path.push(other);
                self.extend(path);
                if path.len() > dead_end || path.last().is_some_and(|step| step.is_last) && self.size.is_some() {
                    return true;
                }
                path.truncate(kept);
            }
            path.extend(old);
        }
        false
    }
}

impl Reassembly<'_> {
    /// Puts together the transport stream that starts in this cluster. `size` is that of its entry, if it has one.
    pub fn by_continuity(&mut self, start: u64, size: Option<u64>) -> Option<Assembly> {
        let continuity = Continuity::new(&read(self.medium, start, 512)).filter(|_| self.pool.contains(start))?;
        let (follower, stride) = (Follower { reassembly: self, size }, continuity.stride as u64);
        let nothing = Step { cluster: start, continuity, unfinished: Vec::new(), length: 0, is_last: false };
        let mut path = vec![follower.advance(&nothing, start, u64::MAX).0];
        let (is_regular, rival) = (follower.follow(&mut path), follower.find_rival(&path));
        let is_certain =
            is_regular && rival.is_none() && !path.iter().any(|step| self.contested.contains(&step.cluster));
        let if_whole = if is_certain { Certainty::Supported } else { Certainty::Guessed };

        let (last, mut clusters) = (path.last()?, path.iter().map(|step| step.cluster).collect::<Vec<_>>());
        let rest = size.map_or(stride - last.unfinished.len() as u64, |_| follower.wanted_from_next(last));
        let (length, certainty) = match size {
            Some(size) if last.is_last && size < last.length + stride => (size, if_whole),
            None if last.is_last => (last.length, if_whole),
            None if last.unfinished.is_empty() => (last.length, Certainty::Guessed),
            // The last cluster has only the end of a packet, which nothing can check.
            _ if !last.is_last && rest < stride => {
                let by_end = self
                    .unclaimed_after(last.cluster)
                    .take(MAX_CANDIDATES)
                    .find(|&cluster| self.ends_at(cluster, rest));
                clusters.extend(by_end.or(self.unclaimed_after(last.cluster).next().filter(|_| size.is_some())));
                if clusters.len() > path.len() {
                    (size.unwrap_or(last.length + stride), Certainty::Guessed)
                } else {
                    (last.length, Certainty::Incomplete)
                }
            }
            _ => (last.length, Certainty::Incomplete),
        };
        clusters.iter().for_each(|&cluster| self.pool.take(cluster));
        self.dead_starts += usize::from(path.len() == 1 && !path[0].is_last);
        self.contested.extend(rival.into_iter().flatten());
        let evidence = match certainty {
            Certainty::Supported => "the counters and clocks of its packets continue from its start to its end",
            Certainty::Guessed => {
                "the counters and clocks of its packets continue, but another choice of pieces may do so too"
            }
            _ => "only its start was found",
        };
        Some(Assembly { start, header: Vec::new(), ranges: self.ranges(clusters, length), certainty, evidence })
    }
}

#[test]
fn two_streams_in_alternate_clusters_come_apart() {
    use super::pieces::Pieces;
    use crate::formats::transport_stream::tests::recording;
    let streams = [recording(200, 0, 1), recording(200, 5, 2)];
    let padded = streams.clone().map(|stream| [stream, vec![0; 4096]].concat());
    let medium: Vec<u8> = (0..20).flat_map(|index| padded[index % 2][index / 2 * 4096..][..4096].to_vec()).collect();
    let source = &medium[..];
    let mut reassembly = Reassembly::new(&source, 4096, std::iter::once(0..medium.len() as u64), &[0, 4096]);
    for (start, size, stream) in [(0, None, &streams[0]), (4096, Some(201 * 188), &streams[1])] {
        let assembly = reassembly.by_continuity(start, size).unwrap();
        assert!(
            read(&Pieces::new(&source, &assembly.ranges), 0, u64::MAX) == *stream
                && assembly.certainty == Certainty::Supported
        );
    }
}
