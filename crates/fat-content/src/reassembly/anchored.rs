//! Places the clusters of videos by their own indexes.
//!
//! The start of a video states where its frames end, and that pairs it with an index. The index says what must stand
//! at which offset, such as the length of a frame. That pins each cluster that has such an anchor. The clusters
//! without one are settled afterwards, for all videos together, in `gaps.rs`.

use std::collections::BTreeSet;

use super::index::Index;
use super::pieces::Pieces;
use super::pinning::{Scope, Video};
use super::{Assembly, Certainty, Reassembly};
use crate::descriptor::SIGNATURE_BYTES;
use crate::formats::mp4::BOX_HEADER_BYTES;
use crate::formats::{Format, mp4, riff};
use crate::verdict::Verdict;
use crate::video::anchor::Anchor;
use crate::window::{Rest, Window, read};

/// So many bytes of padding can follow the last frame.
const MAX_PADDING: u64 = 1 << 20;
/// So many clusters can follow the index.
const MAX_TRAILER: usize = 2048;
const MAX_PAIRINGS: usize = 16;

/// What the first clusters of a video say.
struct Head {
    start: u64,
    format: Format,
    /// Where its frames end, unless its index comes first.
    media_end: u64,
    /// What the offsets of its index may count from.
    bases: Vec<u64>,
    /// Where its index is in the file, if that comes before the frames.
    own_index: Option<u64>,
}

/// An index that may be the one of a video.
#[derive(Clone, Copy)]
struct Pairing {
    /// Where the index is on the medium.
    index_at: u64,
    /// Where it would be in the file.
    offset: u64,
    /// What its offsets would count from.
    base: u64,
}

/// Each index as the end of its frames, and its place on the medium.
type IndexesByEnd = BTreeSet<(u64, u64)>;

impl Reassembly<'_> {
    /// Puts together the MP4, QuickTime and AVI files that start in these clusters. `indexes` are the offsets that
    /// [`find_indexes`](crate::find_indexes) has found on the medium.
    pub fn by_index(&mut self, starts: &[u64], indexes: &[u64]) -> Vec<Assembly> {
        // A file can start with its media, but so can a later cluster of another file.
        let starts_with_media = |start: &u64| matches!(&read(self.medium, start + 4, 4)[..], b"mdat" | b"wide");
        let (doubtful, plain): (Vec<u64>, Vec<u64>) = starts.iter().copied().partition(starts_with_media);
        for start in &doubtful {
            self.starts.remove(start);
        }
        let mut assemblies = self.place_videos(&plain, indexes);
        self.starts.extend(&doubtful);
        assemblies.extend(self.place_videos(&doubtful, indexes));
        assemblies
    }

    fn place_videos(&mut self, starts: &[u64], indexes: &[u64]) -> Vec<Assembly> {
        let heads: Vec<Head> = starts.iter().filter_map(|&start| self.read_head(start)).collect();
        if heads.is_empty() {
            return Vec::new();
        }
        let by_end: IndexesByEnd =
            indexes.iter().filter_map(|&at| Some((self.read_index(at)?.media_end, at))).collect();
        let mut videos = Vec::new();
        for head in &heads {
            let pairings = self.pairings(head, &by_end);
            videos.extend(self.place_fragments(head.start));
            videos.extend(pairings.into_iter().find_map(|pairing| self.place(head, pairing)));
        }
        self.fill_gaps(&mut videos);
        videos.into_iter().filter_map(|video| self.finish(video)).collect()
    }

    fn read_head(&self, start: u64) -> Option<Head> {
        let file = Rest::new(self.medium, start);
        let window = &mut Window::new(&file);
        let format = Format::of_opening(window.at_most(0, SIGNATURE_BYTES))?;
        if format == Format::Riff {
            let frames = riff::frame_list(window)?;
            let media_end = frames.end.next_multiple_of(2);
            return Some(Head { start, format, media_end, bases: vec![frames.start, 0], own_index: None });
        }
        let index_start = mp4::find_box(window, b"moov").map(|index| index.start - BOX_HEADER_BYTES);
        let media = mp4::find_box(window, b"mdat");
        if format != Format::Mp4 {
            return None;
        }
        let own_index = index_start.filter(|&index| media.is_none_or(|media| index < media.start));
        let media_end = if own_index.is_some() { 0 } else { media?.end? };
        Some(Head { start, format, media_end, bases: vec![0], own_index })
    }

    /// Returns the indexes that can be this video's, the likeliest first.
    fn pairings(&self, head: &Head, by_end: &IndexesByEnd) -> Vec<Pairing> {
        match head.own_index {
            Some(offset) => vec![Pairing { index_at: head.start + offset, offset, base: 0 }],
            None => head.bases.iter().flat_map(|&base| self.pairings_for_base(head, base, by_end)).collect(),
        }
    }

    fn pairings_for_base(&self, head: &Head, base: u64, by_end: &IndexesByEnd) -> Vec<Pairing> {
        let end = head.media_end.saturating_sub(base);
        let pair_with = |&(_, index_at): &(u64, u64)| {
            // Other boxes can lie between the frames and the index.
            let within_cluster = index_at - self.pool.cluster_of(index_at)?;
            let between = (within_cluster + self.cluster_size - head.media_end % self.cluster_size) % self.cluster_size;
            Some(Pairing { index_at, offset: head.media_end + between, base })
        };
        let nearest = by_end.range((end.saturating_sub(MAX_PADDING), 0)..=(end, u64::MAX)).rev();
        let mut pairings: Vec<Pairing> = nearest.filter_map(pair_with).take(4 * MAX_PAIRINGS).collect();
        pairings.sort_by_key(|pairing| pairing.offset != head.media_end);
        pairings.truncate(MAX_PAIRINGS);
        pairings
    }

    /// Returns `None`, and takes no clusters, if the index is not this video's.
    fn place(&mut self, head: &Head, pairing: Pairing) -> Option<Video> {
        let index = self.read_index(pairing.index_at)?;
        let size = (pairing.offset + index.length).max(pairing.base + index.media_end);
        if !self.pool.contains(head.start) || size > self.medium.size() || !self.may_belong(head, &index, pairing) {
            return None;
        }
        let mut video = Video::new(head.format, head.start);
        video.grow_to(size, self.cluster_size);
        let first_of_index = (pairing.offset / self.cluster_size) as usize;
        for (place, &cluster) in video.clusters[first_of_index..].iter_mut().zip(&index.clusters) {
            *place = Some(cluster);
        }
        if video.clusters[0] != Some(head.start) {
            return None;
        }
        self.pool.take_all(video.clusters.iter().flatten());

        let anchors = index.anchors.iter().map(|&anchor| Anchor { offset: anchor.offset + pairing.base, ..anchor });
        if self.pin(&mut video, anchors, Scope::WholePool) {
            return Some(video);
        }
        for &cluster in video.clusters.iter().flatten() {
            self.pool.put_back(cluster);
        }
        None
    }

    fn may_belong(&self, head: &Head, index: &Index, Pairing { offset, base, .. }: Pairing) -> bool {
        let Some(first_anchor) = index.anchors.first() else { return false };
        if index.format != head.format || index.at - index.clusters[0] != offset % self.cluster_size {
            return false;
        }
        // With a rough length alone, the frames of any other video would be found and taken for this one's.
        let is_length_exact = head.own_index.is_some() || head.media_end.abs_diff(base + index.media_end) <= 1;
        let has_anchor_in_first_cluster = first_anchor.offset + base + 8 <= self.cluster_size;
        is_length_exact || has_anchor_in_first_cluster
    }

    fn finish(&mut self, video: Video) -> Option<Assembly> {
        let start = video.clusters[0]?;
        let mut certainty = video.certainty;
        // A cluster that was not found is taken to follow the one before it.
        let mut clusters = Vec::new();
        let mut next = start;
        for place in &video.clusters {
            if place.is_none() {
                certainty = Certainty::Incomplete;
            }
            let cluster = place.unwrap_or(next);
            clusters.push(cluster);
            next = cluster + self.cluster_size;
        }

        let mut size = video.size;
        if certainty != Certainty::Incomplete {
            match self.find_length(&video, &mut clusters) {
                Some(length) => {
                    size = length;
                    if clusters.len() > video.clusters.len() {
                        certainty = Certainty::Guessed;
                    }
                }
                None => certainty = Certainty::Incomplete,
            }
        }
        clusters.truncate(size.div_ceil(self.cluster_size) as usize);
        self.pool.take_all(clusters.iter().skip(video.clusters.len()));
        let evidence = match certainty {
            Certainty::Supported => "it was put together from pieces, which its own index confirms",
            Certainty::Guessed => "it was put together by its own index, but some pieces had to be guessed",
            _ => "some of the frames that its index lists were not found",
        };
        Some(Assembly { start, header: Vec::new(), ranges: self.ranges(clusters, size), certainty, evidence })
    }

    /// Follows the structure of a placed video once more, and returns its length if it is whole. Free clusters are
    /// appended for what comes after its index.
    fn find_length(&self, video: &Video, clusters: &mut Vec<u64>) -> Option<u64> {
        loop {
            let appended = clusters.len() - video.clusters.len();
            let more: Vec<u64> = self.unclaimed_after(*clusters.last()?).take(appended + 1).collect();
            let ranges = self.ranges(clusters.iter().copied(), u64::MAX);
            match video.format.examine(&Pieces::new(self.medium, &ranges), false) {
                Verdict::Whole { length, .. } if length >= video.size => return Some(length),
                Verdict::Short { .. } if !more.is_empty() && appended < MAX_TRAILER => clusters.extend(more),
                _ => return None,
            }
        }
    }
}
