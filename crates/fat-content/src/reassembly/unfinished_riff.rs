//! Fills in the lengths of a WAV or AVI recording that was never closed. It is taken to lie in one piece.

use super::pieces::without_first;
use super::{Assembly, Certainty, Reassembly};
use crate::formats::riff::{self, Pcm};
use crate::reassembly::pieces::Pieces;
use crate::window::{Window, read};

/// So many bytes of zeros end a WAV file. A microphone is never that silent.
const BLANK: u64 = 1 << 20;
const MAX_HEADER: u64 = 1 << 20;

impl Reassembly<'_> {
    pub(super) fn rebuild_riff(&self, start: u64) -> Option<(Vec<u64>, Assembly)> {
        let adjacent = (1..).zip(self.pool.after(start)).take_while(|(number, cluster)| {
            *cluster == start + number * self.cluster_size && !self.starts.contains(cluster)
        });
        let room =
            std::iter::once(start..start + (self.cluster_size * (1 + adjacent.count() as u64)).min(u32::MAX.into()))
                .collect::<Vec<_>>();
        let file = Pieces::new(self.medium, &room);
        let window = &mut Window::new(&file, false);
        // RF64 keeps its lengths elsewhere.
        let stated = window.little(4, 4).ok().filter(|_| window.has(0, b"RIFF"))?;
        // The offset of the length that is missing, the start of the recording, and its end.
        let (field, data, end) = match Pcm::of(window) {
            Some(pcm) if pcm.data.is_empty() || pcm.data.end > u32::MAX.into() => {
                let length = end_of_data(window, pcm.data.start)
                    .saturating_sub(pcm.data.start)
                    .next_multiple_of(pcm.frame_bytes as u64);
                (pcm.data.start - 4, pcm.data.start, window.size.min(pcm.data.start + length))
            }
            None if window.has(8, b"AVI ") => {
                let list = riff::frame_list(window)?;
                let is_unfinished = list.end <= list.start + 4 || stated < list.start || stated == u32::MAX.into();
                (list.start - 4, list.start + 4, is_unfinished.then(|| end_of_chunks(window, list.start + 4))?)
            }
            _ => return None,
        };
        let mut header =
            Some(read(&file, 0, data.min(MAX_HEADER))).filter(|header| header.len() as u64 == data && end > data)?;
        for at in [4, field as usize] {
            header[at..at + 4].copy_from_slice(&((end - at as u64 - 4) as u32).to_le_bytes());
        }
        let clusters: Vec<u64> =
            (0..end.div_ceil(self.cluster_size)).map(|number| start + number * self.cluster_size).collect();
        let ranges = without_first(self.ranges(clusters.iter().copied(), end), data);
        let evidence =
            "its lengths were never written; it is taken to run to the end of the data that follows its start";
        Some((clusters, Assembly { start, header, ranges, certainty: Certainty::Rebuilt, evidence }))
    }
}

fn end_of_data(window: &mut Window, start: u64) -> u64 {
    let (mut at, mut end) = (start, start);
    while let Some(bytes) = window.from(at, 1).ok().filter(|_| at < end + BLANK) {
        end = bytes.iter().rposition(|byte| *byte != 0).map_or(end, |last| at + last as u64 + 1);
        at += bytes.len() as u64;
    }
    end
}

/// The last chunk counts only if its data did not stop half-way, which the next header shows.
fn end_of_chunks(window: &mut Window, start: u64) -> u64 {
    let (mut at, mut end) = (start, start);
    while matches!(
        window.some(at, 4),
        [b'0'..=b'9', b'0'..=b'9', b'a'..=b'z', b'a'..=b'z'] | [b'i', b'x', _, _] | b"JUNK" | b"LIST"
    ) {
        (end, at) = (at, at + 8 + window.little(at + 4, 4).unwrap_or(0).next_multiple_of(2));
    }
    end
}

#[test]
fn a_wave_file_without_lengths_gets_them_back() {
    let whole = crate::formats::riff::tests::wave((0..5000).map(|index| index % 99 + 1));
    let mut medium = [&whole[..], &[0; 9000]].concat();
    [4, 40].into_iter().for_each(|at| medium[at..at + 4].fill(0));
    let source = &medium[..];
    let rebuilt = Reassembly::new(&source, 4096, std::iter::once(0..16384), &[0]).rebuild(0, &[]).unwrap();
    assert!([rebuilt.header, read(&Pieces::new(&source, &rebuilt.ranges), 0, u64::MAX)].concat() == whole);
}
