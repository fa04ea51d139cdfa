//! Places the clusters of films by their own indexes.
//!
//! The start of a film states where its frames end, and that pairs it with an index. The index says what must stand
//! at which offset, such as the length of a frame. That pins each cluster that has such an anchor. The clusters
//! without one are settled afterwards, for all films together, in `gaps.rs`.

use std::collections::BTreeSet;

use super::index::Index;
use super::pinning::Film;
use super::{Assembly, Certainty, Reassembly};
use crate::formats::{Format, mp4, riff};
use crate::reassembly::pieces::Pieces;
use crate::verdict::Verdict;
use crate::video::anchor::Anchor;
use crate::window::{Rest, Window, read};

/// Padding can follow the last frame.
const MAX_PADDING: u64 = 1 << 20;
/// In clusters.
const MAX_TRAILER: usize = 2048;
const MAX_PAIRINGS: usize = 16;

/// What the first clusters of a film say.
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

impl Reassembly<'_> {
    /// Puts together the MP4, QuickTime and AVI files that start in these clusters. `indexes` are the offsets that
    /// [`find_indexes`](crate::find_indexes) has found on the medium.
    pub fn by_index(&mut self, starts: &[u64], indexes: &[u64]) -> Vec<Assembly> {
        // A file can start with its media, but so can a later cluster of another file.
        let starts_with_media = |start: &u64| {
            matches!(read(self.medium, start + 4, 4)[..], [b'm', b'd', b'a', b't'] | [b'w', b'i', b'd', b'e'])
        };
        let (doubtful, plain): (Vec<u64>, Vec<u64>) = starts.iter().copied().partition(starts_with_media);
        doubtful.iter().for_each(|start| _ = self.starts.remove(start));
        let mut assemblies = self.place_films(&plain, indexes);
        self.starts.extend(&doubtful);
        assemblies.extend(self.place_films(&doubtful, indexes));
        assemblies
    }

    fn place_films(&mut self, starts: &[u64], indexes: &[u64]) -> Vec<Assembly> {
        let heads: Vec<Head> = starts.iter().filter_map(|&start| self.read_head(start)).collect();
        let read_free = |this: &Self, at: u64| this.read_index(this.pool.cluster_of(at)?, at);
        let wanted = indexes.iter().filter(|_| !heads.is_empty());
        let by_end: BTreeSet<(u64, u64)> =
            wanted.filter_map(|&at| Some((read_free(self, at)?.media_end, at))).collect();
        let mut films = Vec::new();
        for head in &heads {
            let pairings: Vec<(u64, u64, u64)> = match head.own_index {
                Some(offset) => vec![(head.start + offset, offset, 0)],
                None => head.bases.iter().flat_map(|&base| self.pairings(head, base, &by_end)).collect(),
            };
            films.extend(self.place_fragments(head.start));
            for (at, offset, base) in pairings {
                let index =
                    read_free(self, at).filter(|index| index.format == head.format && self.pool.contains(head.start));
                if let Some(film) = index.and_then(|index| self.place(head, &index, offset, base)) {
                    films.push(film);
                    break;
                }
            }
        }
        self.fill_gaps(&mut films);
        films.into_iter().filter_map(|film| self.finish(film)).collect()
    }

    fn read_head(&self, start: u64) -> Option<Head> {
        let file = Rest(self.medium, start);
        let window = &mut Window::new(&file, false);
        let format = Format::of_opening(window.some(0, 512))?;
        if format == Format::Riff {
            let frames = riff::frame_list(window)?;
            return Some(Head {
                start,
                format,
                media_end: frames.end.next_multiple_of(2),
                bases: vec![frames.start, 0],
                own_index: None,
            });
        }
        let (index, media) = (mp4::find_box(window, b"moov"), mp4::find_box(window, b"mdat"));
        let own_index =
            index.map(|index| index.start - 8).filter(|&index| media.is_none_or(|media| index < media.start));
        let media_end = own_index.map(|_| 0).or(media.and_then(|media| media.end))?;
        (format == Format::Mp4).then_some(Head { start, format, media_end, bases: vec![0], own_index })
    }

    /// The indexes that can be this film's, the closest first. Each comes with its offset in the file, and `base`.
    fn pairings(&self, head: &Head, base: u64, by_end: &BTreeSet<(u64, u64)>) -> Vec<(u64, u64, u64)> {
        let end = head.media_end.saturating_sub(base);
        let with_offset = |&(_, at): &(u64, u64)| {
            // Other boxes can lie between the frames and the index.
            let within = at - self.pool.cluster_of(at)?;
            let between = (within + self.cluster_size - head.media_end % self.cluster_size) % self.cluster_size;
            Some((at, head.media_end + between, base))
        };
        let nearest = by_end.range((end.saturating_sub(MAX_PADDING), 0)..=(end, u64::MAX)).rev();
        let mut pairings: Vec<_> = nearest.filter_map(with_offset).take(4 * MAX_PAIRINGS).collect();
        pairings.sort_by_key(|(_, offset, _)| *offset != head.media_end);
        pairings.truncate(MAX_PAIRINGS);
        pairings
    }

    /// `None` if the index is not this film's. `offset` is where the index would be in the file.
    fn place(&mut self, head: &Head, index: &Index, offset: u64, base: u64) -> Option<Film> {
        let (size, cluster_size) = ((offset + index.length).max(base + index.media_end), self.cluster_size);
        (size <= self.medium.size()
            && !index.anchors.is_empty()
            && (index.at - index.clusters[0]) == offset % cluster_size)
            .then_some(())?;
        let mut film = Film::new(head.format, head.start);
        film.grow_to(size, cluster_size);
        film.clusters[(offset / cluster_size) as usize..]
            .iter_mut()
            .zip(&index.clusters)
            .for_each(|(place, &cluster)| *place = Some(cluster));
        // With a rough length alone, the frames of any other film would be found and taken for this one's.
        let is_exact = head.own_index.is_some() || head.media_end.abs_diff(base + index.media_end) <= 1;
        (is_exact || index.anchors[0].offset + base + 8 <= cluster_size).then_some(())?;
        (film.clusters[0] == Some(head.start)).then_some(())?;
        film.clusters.iter().flatten().for_each(|&cluster| self.pool.take(cluster));

        let shifted = index.anchors.iter().map(|&anchor| Anchor { offset: anchor.offset + base, ..anchor });
        if self.pin(&mut film, shifted, true) {
            return Some(film);
        }
        film.clusters.iter().flatten().for_each(|&cluster| self.pool.put_back(cluster));
        None
    }

    /// Follows the structure of the placed film once more, which also finds what comes after its index.
    fn finish(&mut self, film: Film) -> Option<Assembly> {
        let (start, mut certainty, mut clusters) = (film.clusters[0]?, film.certainty, Vec::new());
        for place in film.clusters {
            certainty = if place.is_some() { certainty } else { Certainty::Incomplete };
            clusters.push(place.unwrap_or_else(|| clusters.last().map_or(start, |last| last + self.cluster_size)));
        }
        let (mut size, placed) = (film.size, clusters.len());
        while certainty != Certainty::Incomplete {
            let more: Vec<u64> = self.unclaimed_after(*clusters.last()?).take(clusters.len() - placed + 1).collect();
            match film
                .format
                .examine(&Pieces::new(self.medium, &self.ranges(clusters.iter().copied(), u64::MAX)), false)
            {
                Verdict::Whole { length, .. } if length >= film.size => {
                    size = length;
                    break;
                }
                Verdict::Short { .. } if !more.is_empty() && clusters.len() < placed + MAX_TRAILER => {
                    clusters.extend(more);
                    certainty = Certainty::Guessed;
                }
                _ => certainty = Certainty::Incomplete,
            }
        }
        clusters.truncate(size.div_ceil(self.cluster_size) as usize);
        clusters[placed.min(clusters.len())..].iter().for_each(|&cluster| self.pool.take(cluster));
        let evidence = match certainty {
            Certainty::Supported => "it was put together from pieces, which its own index confirms",
            Certainty::Guessed => "it was put together by its own index, but some pieces had to be guessed",
            _ => "some of the frames that its index lists were not found",
        };
        Some(Assembly { start, header: Vec::new(), ranges: self.ranges(clusters, size), certainty, evidence })
    }
}
