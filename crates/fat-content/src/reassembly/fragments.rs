//! Places a fragmented MP4 file. Each fragment has an index of its own frames, and says where the next one starts.

use super::pinning::Film;
use super::{Certainty, Reassembly};
use crate::formats::Format;
use crate::formats::mp4::{MAX_INDEX, box_at, find_box};
use crate::video::anchor::{Anchor, Expected};
use crate::video::fragment::Fragment;
use crate::video::movie::Movie;
use crate::window::{Rest, Window, big_endian, read};

const MAX_FRAGMENT_INDEX: u64 = 1 << 20;
/// How many free clusters are tried as the rest of a fragment's index.
const MAX_CANDIDATES: usize = 64;

impl Reassembly<'_> {
    /// `None` if the file that starts here is not fragmented.
    pub(super) fn place_fragments(&mut self, start: u64) -> Option<Film> {
        let file = Rest(self.medium, start);
        let window = &mut Window::new(&file, false);
        let index = find_box(window, b"moov").filter(|_| self.pool.contains(start))?;
        let movie = Movie::parse(&read(&file, index.start, (index.end? - index.start).min(MAX_INDEX)))
            .filter(|movie| movie.is_fragmented)?;
        let mut at = index.end?;
        while let Some((_, contents)) =
            box_at(window, at).ok()?.filter(|(name, _)| name != b"moof" && at < self.cluster_size)
        {
            at = contents.end?;
        }
        (at <= self.medium.size()).then_some(())?;
        let (mut film, mut last_number) = (Film::new(Format::Mp4, start), None);
        self.pool.take(start);
        film.grow_to(at, self.cluster_size);
        self.pin(&mut film, movie.anchors(), true);
        while film.misses == 0 && self.find_box_at(&mut film, at, *b"moof") {
            match self.read_fragment(&mut film, at, &movie).filter(|(fragment, _)| last_number < Some(fragment.number))
            {
                Some((fragment, end)) if end <= self.medium.size() => {
                    film.grow_to(end, self.cluster_size);
                    self.pin(
                        &mut film,
                        fragment.anchors.into_iter().filter(|anchor| (at..end).contains(&anchor.offset)),
                        true,
                    );
                    (at, last_number) = (end, Some(fragment.number));
                }
                _ => (film.certainty, film.misses) = (Certainty::Incomplete, 1),
            }
        }
        // Only a closed file ends with a table of its fragments. Any other may have gone on.
        match self.find_box_at(&mut film, at, *b"mfra").then(|| self.read_placed(&film, at, 4)).flatten() {
            Some(length) => film.grow_to(at + big_endian(&length).min(MAX_INDEX), self.cluster_size),
            None if film.certainty == Certainty::Supported => film.certainty = Certainty::Guessed,
            None => {}
        }
        Some(film)
    }

    /// Pins the cluster in which a box of this name follows. If there is none, the film stays as it was.
    fn find_box_at(&mut self, film: &mut Film, at: u64, name: [u8; 4]) -> bool {
        let (size, certainty, misses) = (film.size, film.certainty, film.misses);
        film.grow_to(at + 8, self.cluster_size);
        self.pin(film, [Anchor { offset: at + 4, expected: Expected::Name(name) }], false);
        let is_found = self.read_placed(film, at + 4, 4).is_some_and(|found| found == name);
        if !is_found {
            (film.size, film.certainty, film.misses) = (size, certainty, misses);
            film.grow_to(size, self.cluster_size);
        }
        is_found
    }

    /// `None` unless all these bytes of the film are in clusters that are placed.
    fn read_placed(&self, film: &Film, at: u64, length: u64) -> Option<Vec<u8>> {
        let numbers = (at / self.cluster_size) as usize..(at + length).div_ceil(self.cluster_size) as usize;
        let clusters: Vec<u64> = film.clusters.get(numbers)?.iter().copied().collect::<Option<_>>()?;
        Some(self.read_file(&clusters, at % self.cluster_size, length))
    }

    /// Also returns where its media ends. The header of the media confirms the clusters into which its index runs.
    fn read_fragment(&mut self, film: &mut Film, at: u64, movie: &Movie) -> Option<(Fragment, u64)> {
        let length = Some(big_endian(&self.read_placed(film, at, 4)?))
            .filter(|length| (8..MAX_FRAGMENT_INDEX).contains(length))?;
        let (number, within) = ((at / self.cluster_size) as usize, at % self.cluster_size);
        let (first, more) = (film.clusters[number]?, (within + length + 8).div_ceil(self.cluster_size) as usize - 1);
        let free: Vec<u64> = self.pool.following(first).take(more + MAX_CANDIDATES).collect();
        let mut choices =
            (0..=if more == 0 { 0 } else { MAX_CANDIDATES }).filter_map(|skipped| free.get(skipped..skipped + more));
        let (rest, fragment, media) = choices.find_map(|rest| {
            let bytes = self.read_file(&[&[first], rest].concat(), within, length + 8);
            let (index, media) =
                bytes.split_at_checked(length as usize).filter(|(_, media)| media.ends_with(b"mdat"))?;
            Some((rest, Fragment::parse(&index[8..], at, movie)?, big_endian(&media[..4])))
        })?;
        film.grow_to(at + length + 8, self.cluster_size);
        for (place, &cluster) in film.clusters[number + 1..].iter_mut().zip(rest) {
            self.pool.take(cluster);
            *place = Some(cluster);
        }
        (media >= 8).then_some((fragment, at + length + media))
    }
}
