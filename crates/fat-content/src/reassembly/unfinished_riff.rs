//! Fills in the lengths of a WAV or AVI recording that was never closed. It is taken to lie in one piece.

use std::ops::Range;

use super::pieces::{Pieces, without_first};
use super::{Assembly, Certainty, Reassembly};
use crate::formats::riff::{self, CHUNK_HEADER_BYTES, FORM_TYPE, Pcm, is_stream_chunk};
use crate::window::{Window, read};

/// So many bytes of zeros end a WAV file. A microphone is never that silent.
const BLANK: u64 = 1 << 20;
const MAX_HEADER: u64 = 1 << 20;
const MAX_LENGTH: u64 = u32::MAX as u64;
/// The offset of the length of the whole file.
const TOTAL_LENGTH_FIELD: u64 = 4;

struct Recording {
    /// The offset of the length of the chunk that holds it.
    length_field: u64,
    data: Range<u64>,
}

impl Reassembly<'_> {
    pub(super) fn rebuild_riff(&self, start: u64) -> Option<(Vec<u64>, Assembly)> {
        let room = start..start + self.unclaimed_bytes_from(start).min(MAX_LENGTH);
        let file = Pieces::new(self.medium, std::slice::from_ref(&room));
        let Recording { length_field, data } = find_recording(&mut Window::new(&file))?;
        let mut header = read(&file, 0, data.start.min(MAX_HEADER));
        if header.len() as u64 != data.start || data.is_empty() {
            return None;
        }
        for field in [TOTAL_LENGTH_FIELD, length_field] {
            let length = (data.end - field - 4) as u32;
            header[field as usize..][..4].copy_from_slice(&length.to_le_bytes());
        }
        let clusters = self.contiguous_clusters(start, data.end);
        let ranges = without_first(self.ranges(clusters.iter().copied(), data.end), data.start);
        let evidence =
            "its lengths were never written; it is taken to run to the end of the data that follows its start";
        Some((clusters, Assembly { start, header, ranges, certainty: Certainty::Rebuilt, evidence }))
    }

    /// Returns the distance from `start` to the next cluster that is not free, or in which a file starts.
    fn unclaimed_bytes_from(&self, start: u64) -> u64 {
        let mut end = start + self.cluster_size;
        for cluster in self.pool.after(start) {
            if cluster != end || self.starts.contains(&cluster) {
                break;
            }
            end += self.cluster_size;
        }
        end - start
    }
}

/// Returns `None` if the file has its lengths. RF64 keeps them elsewhere, and is not rebuilt.
fn find_recording(window: &mut Window) -> Option<Recording> {
    let stated_length = window.read_le(TOTAL_LENGTH_FIELD, 4).ok()?;
    if !window.has(0, b"RIFF") {
        return None;
    }
    match Pcm::of(window) {
        Some(pcm) => find_audio(window, &pcm),
        None if window.has(FORM_TYPE, b"AVI ") => find_frames(window, stated_length),
        None => None,
    }
}

fn find_audio(window: &mut Window, pcm: &Pcm) -> Option<Recording> {
    if !pcm.data.is_empty() && pcm.data.end <= MAX_LENGTH {
        return None;
    }
    let start = pcm.data.start;
    let length = end_of_data(window, start).saturating_sub(start).next_multiple_of(pcm.frame_bytes as u64);
    Some(Recording { length_field: start - 4, data: start..window.size.min(start + length) })
}

fn find_frames(window: &mut Window, stated_length: u64) -> Option<Recording> {
    let list = riff::frame_list(window)?;
    // The frames follow the type of the list.
    let start = list.start + 4;
    let is_unfinished = list.end <= start || stated_length < list.start || stated_length == MAX_LENGTH;
    if !is_unfinished {
        return None;
    }
    Some(Recording { length_field: list.start - 4, data: start..end_of_chunks(window, start) })
}

fn end_of_data(window: &mut Window, start: u64) -> u64 {
    let mut end = start;
    let mut at = start;
    while let Ok(bytes) = window.at_least(at, 1)
        && at < end + BLANK
    {
        if let Some(last) = bytes.iter().rposition(|byte| *byte != 0) {
            end = at + last as u64 + 1;
        }
        at += bytes.len() as u64;
    }
    end
}

/// The last chunk counts only if its data did not stop half-way, which the next header shows.
fn end_of_chunks(window: &mut Window, start: u64) -> u64 {
    let is_known = |name: &[u8]| is_stream_chunk(name) || matches!(name, [b'i', b'x', _, _] | b"JUNK" | b"LIST");
    let mut end = start;
    let mut at = start;
    while is_known(window.at_most(at, 4)) {
        end = at;
        at += CHUNK_HEADER_BYTES + window.read_le(at + 4, 4).unwrap_or(0).next_multiple_of(2);
    }
    end
}

#[test]
fn a_wave_file_without_lengths_gets_them_back() {
    let whole = crate::formats::riff::tests::wave((0..5000).map(|index| index % 99 + 1));
    let mut medium = [&whole[..], &[0; 9000]].concat();
    medium[4..8].fill(0);
    medium[40..44].fill(0);
    let source = &medium[..];
    let rebuilt = Reassembly::new(&source, 4096, std::iter::once(0..16384), &[0]).rebuild(0, &[]).unwrap();
    assert!([rebuilt.header, read(&Pieces::new(&source, &rebuilt.ranges), 0, u64::MAX)].concat() == whole);
}
