//! Follows a transport stream from cluster to cluster, by the counters and clocks of its packets.
//!
//! A cluster of another recording can fit by chance. Its rarer packets then soon contradict, so at a dead end the
//! last choices are tried again.

use super::{Assembly, Certainty, Reassembly};
use crate::descriptor::SIGNATURE_BYTES;
use crate::formats::transport_stream::{Continuity, Fault};
use crate::window::{SECTOR, read};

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

impl Step {
    /// The bytes so far, with those of an unfinished packet.
    fn bytes_taken(&self) -> u64 {
        self.length + self.unfinished.len() as u64
    }
}

/// The result of reading one more cluster.
struct Advance {
    step: Step,
    /// The number of whole packets that start in the cluster.
    packets: usize,
    /// What has stopped them.
    fault: Option<Fault>,
}

struct Follower<'a> {
    reassembly: &'a Reassembly<'a>,
    /// The size of the file, if its entry states that.
    size: Option<u64>,
}

/// A path always has the step of its first cluster.
fn last_step(path: &[Step]) -> &Step {
    &path[path.len() - 1]
}

impl Follower<'_> {
    fn wanted_from_next(&self, from: &Step) -> u64 {
        let left = self.size.map_or(u64::MAX, |size| size.saturating_sub(from.bytes_taken()));
        left.min(self.reassembly.cluster_size)
    }

    /// Takes up to `most` bytes of a cluster.
    fn advance(&self, from: &Step, cluster: u64, most: u64) -> Advance {
        let new_bytes = read(self.reassembly.medium, cluster, self.wanted_from_next(from).min(most));
        let bytes = [&from.unfinished[..], &new_bytes].concat();
        let mut step = Step { cluster, ..from.clone() };
        let packets = bytes.chunks_exact(step.continuity.stride);
        step.unfinished = packets.remainder().into();
        let mut accepted = 0usize;
        let mut fault = None;
        for packet in packets {
            if let Err(found) = step.continuity.accept(packet) {
                fault = Some(found);
                break;
            }
            step.length += packet.len() as u64;
            accepted += 1;
        }
        if fault.is_none() && !step.continuity.can_start_packet(&step.unfinished) {
            fault = Some(Fault::NoPacket);
        }
        step.is_last = fault.is_some() || self.size.is_some_and(|size| step.bytes_taken() >= size);
        let started_earlier = usize::from(!from.unfinished.is_empty());
        Advance { step, packets: accepted.saturating_sub(started_earlier), fault }
    }

    /// Returns the stream after this cluster, if the cluster is convincing as the next one.
    fn try_next(&self, from: &Step, cluster: u64) -> Option<Step> {
        // One sector is enough to reject most clusters.
        let first_sector = self.advance(from, cluster, SECTOR);
        if first_sector.packets == 0 && first_sector.fault.is_some() {
            return None;
        }
        let Advance { step, packets, fault } = self.advance(from, cluster, u64::MAX);
        // The entry's size tells apart two recordings whose counters run in step.
        if step.is_last && self.size.is_some() && self.goes_on_after(from, &step) {
            return None;
        }
        let has_known_streams = packets > 0 && step.continuity.stream_count() == from.continuity.stream_count();
        let is_clear_end = || self.reassembly.ends_at(cluster, step.length - from.bytes_taken());
        let is_convincing = match fault {
            None => packets >= CONVINCING || has_known_streams,
            Some(Fault::NoPacket) if self.size.is_none() => {
                packets >= CONVINCING || has_known_streams && is_clear_end()
            }
            Some(_) => false,
        };
        is_convincing.then_some(step)
    }

    /// Whether the cluster of `last` has more packets of the stream than the size of the file allows.
    fn goes_on_after(&self, from: &Step, last: &Step) -> bool {
        let unlimited = Follower { size: None, ..*self }.advance(from, last.cluster, u64::MAX).step;
        unlimited.length > last.length + 2 * last.continuity.stride as u64
    }

    fn candidates(&self, path: &[Step]) -> impl Iterator<Item = u64> {
        let first = path[0].cluster;
        let last = last_step(path).cluster;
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
        let Some(before) = cluster.checked_sub(self.reassembly.cluster_size) else { return false };
        if before == from.cluster || !self.reassembly.pool.contains(before) {
            return false;
        }
        // Two packets on each side of the border are looked at.
        let stride = from.continuity.stride as u64;
        let start = cluster.saturating_sub(from.unfinished.len() as u64 + 2 * stride);
        let bytes = read(self.reassembly.medium, start, 4 * stride);
        let mut continuity = from.continuity.without_streams();
        bytes.chunks_exact(stride as usize).all(|packet| continuity.accept(packet).is_ok())
    }

    /// The clusters among the first `most` candidates that fit, and start a turn or continue this one.
    fn next_steps(&self, path: &[Step], most: usize) -> impl Iterator<Item = Step> {
        let from = last_step(path);
        let fitting = self.candidates(path).take(most).filter_map(move |cluster| self.try_next(from, cluster));
        fitting.filter(move |step| !self.is_inside_other_turn(from, step.cluster))
    }

    /// Appends the first fitting cluster again and again.
    fn extend(&self, path: &mut Vec<Step>) {
        while !last_step(path).is_last {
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
            let last = last_step(path);
            if last.is_last || self.size.is_none() && last.unfinished.is_empty() {
                return is_regular;
            }
            if !self.backtrack(path) {
                let next = self.candidates(path).find_map(|cluster| self.try_next(last_step(path), cluster));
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

    /// Returns the clusters of another choice that leads to an end too. Two channels of a camera can run in step.
    fn find_rival(&self, path: &[Step]) -> Option<Vec<u64>> {
        for position in 1..path.len().min(RIVAL_POSITIONS) {
            for other in self.next_steps(&path[..position], RIVAL_DISTANCE) {
                if other.cluster == path[position].cluster {
                    continue;
                }
                let mut rival = vec![path[0].clone(), other];
                self.extend(&mut rival);
                if last_step(&rival).is_last {
                    return Some(clusters_of(&rival[1..]));
                }
            }
        }
        None
    }

    /// Replaces one of the last choices, or one of the first jumps, by one that leads further. Returns whether there
    /// was one.
    fn backtrack(&self, path: &mut Vec<Step>) -> bool {
        let dead_end = path.len();
        let first_recent = dead_end.saturating_sub(MAX_BACKTRACK).max(1);
        let mut suspects: Vec<usize> = self.jumps(&path[..first_recent]).take(MAX_BACKTRACK).collect();
        suspects.extend(first_recent..dead_end);
        for kept in suspects.into_iter().rev() {
            let old = path.split_off(kept);
            let others = self.next_steps(path, MAX_CANDIDATES).filter(|step| step.cluster != old[0].cluster);
            let others: Vec<Step> = others.take_while(|_| self.reassembly.spend()).take(MAX_RIVALS).collect();
            for other in others {
                path.push(other);
                self.extend(path);
                if path.len() > dead_end || last_step(path).is_last && self.size.is_some() {
                    return true;
                }
                path.truncate(kept);
            }
            path.extend(old);
        }
        false
    }

    /// Decides how the file ends, after the last step that could be taken.
    fn ending(&self, last: &Step) -> Ending {
        let stride = last.continuity.stride as u64;
        if last.is_last {
            return match self.size {
                None => Ending::Whole { length: last.length },
                Some(size) if size < last.length + stride => Ending::Whole { length: size },
                Some(_) => Ending::Missing,
            };
        }
        let missing = match self.size {
            None if last.unfinished.is_empty() => return Ending::AtClusterBorder,
            None => stride - last.unfinished.len() as u64,
            Some(_) => self.wanted_from_next(last),
        };
        if missing < stride
            && let Some(cluster) = self.find_last_cluster(last.cluster, missing)
        {
            return Ending::InOneMoreCluster { cluster, length: self.size.unwrap_or(last.length + stride) };
        }
        Ending::Missing
    }

    /// Looks for a cluster that has only the `used` last bytes of a packet, which nothing can check.
    fn find_last_cluster(&self, after: u64, used: u64) -> Option<u64> {
        let mut candidates = self.reassembly.unclaimed_after(after).take(MAX_CANDIDATES);
        let with_clear_end = candidates.find(|&cluster| self.reassembly.ends_at(cluster, used));
        let next = self.reassembly.unclaimed_after(after).next();
        if self.size.is_some() { with_clear_end.or(next) } else { with_clear_end }
    }
}

enum Ending {
    Whole {
        length: u64,
    },
    /// The last packet ends with its cluster, and nothing says whether the file does.
    AtClusterBorder,
    InOneMoreCluster {
        cluster: u64,
        length: u64,
    },
    Missing,
}

fn clusters_of(path: &[Step]) -> Vec<u64> {
    path.iter().map(|step| step.cluster).collect()
}

impl Reassembly<'_> {
    /// Puts together the transport stream that starts in this cluster. `size` is that of its entry, if it has one.
    pub fn by_continuity(&mut self, start: u64, size: Option<u64>) -> Option<Assembly> {
        let continuity = Continuity::new(&read(self.medium, start, SIGNATURE_BYTES as u64))?;
        if !self.pool.contains(start) {
            return None;
        }
        let follower = Follower { reassembly: self, size };
        let nothing = Step { cluster: start, continuity, unfinished: Vec::new(), length: 0, is_last: false };
        let mut path = vec![follower.advance(&nothing, start, u64::MAX).step];
        let is_regular = follower.follow(&mut path);
        let rival = follower.find_rival(&path);

        let mut clusters = clusters_of(&path);
        let is_certain =
            is_regular && rival.is_none() && !clusters.iter().any(|cluster| self.contested.contains(cluster));
        let last = last_step(&path);
        let (length, certainty) = match follower.ending(last) {
            Ending::Whole { length } if is_certain => (length, Certainty::Supported),
            Ending::Whole { length } => (length, Certainty::Guessed),
            Ending::AtClusterBorder => (last.length, Certainty::Guessed),
            Ending::InOneMoreCluster { cluster, length } => {
                clusters.push(cluster);
                (length, Certainty::Guessed)
            }
            Ending::Missing => (last.length, Certainty::Incomplete),
        };

        self.pool.take_all(&clusters);
        if path.len() == 1 && !last.is_last {
            self.dead_starts += 1;
        }
        self.contested.extend(rival.unwrap_or_default());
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
