//! Places a fragmented MP4 file. Each fragment has an index of its own frames, and says where the next one starts.

use super::pinning::{Scope, Video};
use super::{Certainty, Reassembly};
use crate::formats::Format;
use crate::formats::mp4::{BOX_HEADER_BYTES, MAX_INDEX, box_at, find_movie};
use crate::video::anchor::{Anchor, Expected};
use crate::video::fragment::Fragment;
use crate::video::movie::Movie;
use crate::window::{Rest, Window, big_endian};

const MAX_FRAGMENT_INDEX: u64 = 1 << 20;
/// How many free clusters are tried as the rest of a fragment's index.
const MAX_CANDIDATES: usize = 64;

impl Reassembly<'_> {
    /// Returns `None` if the file that starts here is not fragmented.
    pub(super) fn place_fragments(&mut self, start: u64) -> Option<Video> {
        if !self.pool.contains(start) {
            return None;
        }
        let (movie, first_fragment) = self.read_fragmented_head(start)?;
        let mut video = Video::new(Format::Mp4, start);
        self.pool.take(start);
        video.grow_to(first_fragment, self.cluster_size);
        self.pin(&mut video, movie.anchors(), Scope::WholePool);
        let end = self.follow_fragments(&mut video, &movie, first_fragment);

        // Only a closed file ends with a table of its fragments. Any other may have gone on.
        if self.pin_box(&mut video, end, *b"mfra")
            && let Some(length) = self.read_placed(&video, end, 4)
        {
            video.grow_to(end + big_endian(&length).min(MAX_INDEX), self.cluster_size);
        } else {
            video.note_guess();
        }
        Some(video)
    }

    /// Returns the movie, and the offset at which the first fragment should be.
    fn read_fragmented_head(&self, start: u64) -> Option<(Movie, u64)> {
        let file = Rest::new(self.medium, start);
        let window = &mut Window::new(&file);
        let (movie, mut at) = find_movie(window)?;
        if !movie.is_fragmented {
            return None;
        }
        // Only the boxes of the first cluster are known to be this file's.
        while let Some((name, contents)) = box_at(window, at).ok()?
            && &name != b"moof"
            && at < self.cluster_size
        {
            at = contents.end?;
        }
        (at <= self.medium.size()).then_some((movie, at))
    }

    /// Places one fragment after the other, from the offset `at` on. Returns where the last one ends.
    fn follow_fragments(&mut self, video: &mut Video, movie: &Movie, mut at: u64) -> u64 {
        let mut last_number = None;
        while video.misses == 0 && self.pin_box(video, at, *b"moof") {
            match self.read_fragment(video, at, movie) {
                Some((fragment, end)) if Some(fragment.number) > last_number && end <= self.medium.size() => {
                    video.grow_to(end, self.cluster_size);
                    let anchors = fragment.anchors.into_iter().filter(|anchor| (at..end).contains(&anchor.offset));
                    self.pin(video, anchors, Scope::WholePool);
                    last_number = Some(fragment.number);
                    at = end;
                }
                _ => {
                    video.certainty = Certainty::Incomplete;
                    video.misses = 1;
                }
            }
        }
        at
    }

    /// Pins the cluster in which a box of this name follows. If there is none, the video stays as it was.
    fn pin_box(&mut self, video: &mut Video, at: u64, name: [u8; 4]) -> bool {
        let Video { size, certainty, misses, .. } = *video;
        video.grow_to(at + BOX_HEADER_BYTES, self.cluster_size);
        self.pin(video, [Anchor { offset: at + 4, expected: Expected::Name(name) }], Scope::Nearby);
        if self.read_placed(video, at + 4, 4).is_some_and(|found| found == name) {
            return true;
        }
        video.size = size;
        video.certainty = certainty;
        video.misses = misses;
        video.grow_to(size, self.cluster_size);
        false
    }

    /// Returns `None` unless all these bytes of the video are in clusters that are placed.
    fn read_placed(&self, video: &Video, at: u64, length: u64) -> Option<Vec<u8>> {
        let numbers = (at / self.cluster_size) as usize..(at + length).div_ceil(self.cluster_size) as usize;
        let clusters: Vec<u64> = video.clusters.get(numbers)?.iter().copied().collect::<Option<_>>()?;
        Some(self.read_file(&clusters, at % self.cluster_size, length))
    }

    /// Reads the index of the fragment at `at`, and returns it with the offset at which its media ends. The header of
    /// that media confirms the clusters into which the index runs.
    fn read_fragment(&mut self, video: &mut Video, at: u64, movie: &Movie) -> Option<(Fragment, u64)> {
        let index_length = big_endian(&self.read_placed(video, at, 4)?);
        if !(BOX_HEADER_BYTES..MAX_FRAGMENT_INDEX).contains(&index_length) {
            return None;
        }
        let number = (at / self.cluster_size) as usize;
        let first = video.clusters[number]?;
        let within_cluster = at % self.cluster_size;
        let length = index_length + BOX_HEADER_BYTES;
        let missing = (within_cluster + length).div_ceil(self.cluster_size) as usize - 1;

        let free: Vec<u64> = self.pool.following(first).take(missing + MAX_CANDIDATES).collect();
        let most_skipped = if missing == 0 { 0 } else { MAX_CANDIDATES };
        let mut choices = (0..=most_skipped).filter_map(|skipped| free.get(skipped..skipped + missing));
        let (rest, fragment, media_length) = choices.find_map(|rest| {
            let bytes = self.read_file(&[&[first], rest].concat(), within_cluster, length);
            let (index, media_header) = bytes.split_at_checked(index_length as usize)?;
            let media_length = big_endian(media_header.strip_suffix(b"mdat")?);
            let fragment = Fragment::parse(&index[BOX_HEADER_BYTES as usize..], at, movie)?;
            Some((rest, fragment, media_length))
        })?;

        video.grow_to(at + length, self.cluster_size);
        self.assign(&mut video.clusters[number + 1..], rest);
        (media_length >= BOX_HEADER_BYTES).then_some((fragment, at + index_length + media_length))
    }
}
