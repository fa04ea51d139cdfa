//! RIFF and RF64 (EBU Tech 3306): chunks within a stated length. AVI has a chunk for each frame. In WAV, only the audio
//! itself can show a fault.

use std::ops::Range;

use crate::date::Date;
use crate::descriptor::{Category, Descriptor};
use crate::texture::Texture;
use crate::verdict::{Strength, Verdict, Walk, require};
use crate::window::{SECTOR, Window};

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    special_extension: |window| window.choose_extension(FORM_TYPE, 4, &[("AVI ", "avi"), ("WEBP", "webp")]),
    date,
    ..Descriptor::new(
        &[(Category::Audio, "wav"), (Category::Video, "avi"), (Category::Photo, "webp")],
        is_signature,
        walk,
    )
};

/// A chunk starts with its name and its length.
pub(crate) const CHUNK_HEADER_BYTES: u64 = 8;
/// The contents of the outermost chunk and of a list start with a type of four bytes.
pub(crate) const FORM_TYPE: u64 = 8;
const FIRST_CHUNK: u64 = 12;
/// In RF64, this length stands for the one in the `ds64` chunk.
const WIDE: u64 = 0xFFFF_FFFF;
const WIDE_TOTAL_LENGTH: u64 = 20;
const WIDE_DATA_LENGTH: u64 = 28;
/// Some recorders leave the header out of the total. So a chunk may reach this far beyond that.
const MAX_EXCESS: u64 = 4096;
const MAX_TOP_LEVEL_CHUNKS: usize = 64;

fn is_signature(bytes: &[u8]) -> bool {
    let is_form = |form: &[u8]| form.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b' ');
    matches!(bytes.get(..4), Some(b"RIFF" | b"RF64" | b"BW64")) && bytes.get(8..12).is_some_and(is_form)
}

/// A broadcast WAV file has its date in the `bext` chunk.
fn date(window: &mut Window) -> Option<Date> {
    let extension = find_chunk(window, b"bext")?;
    Date::parse(window.at_most(extension.start + 320, 18))
}

struct Chunk {
    name: [u8; 4],
    contents: Range<u64>,
}

impl Chunk {
    fn read(window: &mut Window, at: u64) -> Result<Self, Verdict> {
        let name = window.array::<4>(at)?;
        let mut length = window.read_le(at + 4, 4)?;
        let start = at + CHUNK_HEADER_BYTES;
        require(name.iter().all(|byte| (b' '..0x7F).contains(byte)), window.good, start)?;
        if length == WIDE && window.has(FIRST_CHUNK, b"ds64") {
            length = window.read_le(if at == 0 { WIDE_TOTAL_LENGTH } else { WIDE_DATA_LENGTH }, 6)?;
        }
        Ok(Self { name, contents: start..start + length })
    }

    fn length(&self) -> u64 {
        self.contents.end - self.contents.start
    }
}

/// Gives the first chunks of the top level.
fn chunks(window: &mut Window) -> impl Iterator<Item = Chunk> {
    let mut at = FIRST_CHUNK;
    let next_chunk = move || {
        let chunk = Chunk::read(window, at).ok()?;
        at = chunk.contents.end.next_multiple_of(2);
        Some(chunk)
    };
    std::iter::from_fn(next_chunk).take(MAX_TOP_LEVEL_CHUNKS)
}

fn find_chunk(window: &mut Window, name: &[u8; 4]) -> Option<Range<u64>> {
    chunks(window).find(|chunk| &chunk.name == name).map(|chunk| chunk.contents)
}

/// Returns the length of the file, as its header states it.
pub(crate) fn stated_size(window: &mut Window) -> Option<u64> {
    let is_wide = window.has(FIRST_CHUNK, b"ds64");
    let length = if is_wide { window.read_le(WIDE_TOTAL_LENGTH, 6) } else { window.read_le(4, 4) };
    Some(CHUNK_HEADER_BYTES + length.ok()?)
}

/// Returns the contents of the list that holds the frames of an AVI file.
pub(crate) fn frame_list(window: &mut Window) -> Option<Range<u64>> {
    let lists: Vec<Chunk> = chunks(window).filter(|chunk| &chunk.name == b"LIST").collect();
    lists.into_iter().map(|list| list.contents).find(|contents| window.has(contents.start, b"movi"))
}

/// Whether this names a chunk of an AVI stream: two digits for the stream, and two letters for the kind.
pub(crate) fn is_stream_chunk(name: &[u8]) -> bool {
    matches!(name, [b'0'..=b'9', b'0'..=b'9', b'a'..=b'z', b'a'..=b'z'])
}

/// The uncompressed audio of a WAV file.
pub(crate) struct Pcm {
    /// Where it lies, as its header states it.
    pub data: Range<u64>,
    /// The bytes of one sample of all channels.
    pub frame_bytes: usize,
    sample_bytes: usize,
    is_float: bool,
}

impl Pcm {
    pub fn of(window: &mut Window) -> Option<Self> {
        const INTEGER: usize = 1;
        const FLOAT: usize = 3;
        /// The true code is then in a later field.
        const EXTENSIBLE: usize = 0xFFFE;
        if !window.has(FORM_TYPE, b"WAVE") {
            return None;
        }
        let format = find_chunk(window, b"fmt ")?.start;
        let data = find_chunk(window, b"data")?;
        let mut field = |at: u64| window.read_le(format + at, 2).ok().map(|value| value as usize);
        let code = match field(0)? {
            EXTENSIBLE => field(24)?,
            code => code,
        };
        let frame_bytes = field(12)?;
        let sample_bytes = field(14)? / 8;
        let is_known = matches!((code, sample_bytes), (INTEGER, 2..=4) | (FLOAT, 4));
        if !is_known || !(sample_bytes..=SECTOR as usize).contains(&frame_bytes) {
            return None;
        }
        Some(Self { data, frame_bytes, sample_bytes, is_float: code == FLOAT })
    }

    /// Returns the first channel of the whole frames in `bytes`, from -1 to 1. The bytes lie at `offset` of the file.
    pub fn samples(&self, bytes: &[u8], offset: u64) -> Vec<f64> {
        let into_frame = (offset.saturating_sub(self.data.start) % self.frame_bytes as u64) as usize;
        let rest_of_frame = (self.frame_bytes - into_frame) % self.frame_bytes;
        let frames = bytes.get(rest_of_frame..).unwrap_or_default().chunks_exact(self.frame_bytes);
        frames.map(|frame| self.first_sample(frame)).collect()
    }

    #[inline]
    fn first_sample(&self, frame: &[u8]) -> f64 {
        let mut word = [0; 4];
        word[4 - self.sample_bytes..].copy_from_slice(&frame[..self.sample_bytes]);
        if self.is_float {
            f64::from(f32::from_le_bytes(word))
        } else {
            f64::from(i32::from_le_bytes(word)) / 2f64.powi(31)
        }
    }
}

/// Returns the mean step from one sample to the next.
pub(crate) fn roughness(samples: &[f64]) -> f64 {
    let steps = samples.array_windows().map(|[sample, next]| (next - sample).abs());
    steps.sum::<f64>() / samples.len().max(2) as f64
}

fn walk(window: &mut Window) -> Walk {
    let mut end = Chunk::read(window, 0)?.contents.end;
    let pcm = Pcm::of(window);
    // A recorder fills in the lengths when it stops.
    let ends_with_empty_audio = pcm.as_ref().is_some_and(|pcm| pcm.data.is_empty() && end <= pcm.data.end);
    if end <= FIRST_CHUNK || end == WIDE + CHUNK_HEADER_BYTES || ends_with_empty_audio {
        return window.open_end();
    }
    let is_avi = window.has(FORM_TYPE, b"AVI ");
    let mut largest_length = 0;
    let mut last_length = 0;
    let mut at = FIRST_CHUNK;
    while at + CHUNK_HEADER_BYTES <= end {
        // Some writers count the header in the total.
        if at + CHUNK_HEADER_BYTES == end && !Chunk::read(window, at).is_ok_and(|chunk| chunk.contents.is_empty()) {
            end = at;
            break;
        }
        let chunk = Chunk::read(window, at)?;
        require(chunk.contents.end <= end + MAX_EXCESS, window.good, chunk.contents.start)?;
        window.good = at;
        window.note_embedded(chunk.contents.start);
        end = end.max(chunk.contents.end);
        last_length = chunk.length();
        largest_length = largest_length.max(last_length);
        if let Some(pcm) = &pcm
            && pcm.data == chunk.contents
        {
            check_pcm_continuity(window, pcm)?;
        }
        // The lists of an AVI file are entered, so that each frame is checked.
        at = if is_avi && &chunk.name == b"LIST" { at + FIRST_CHUNK } else { start_of_next_chunk(window, &chunk, end) };
        // An AVI of more than a gigabyte goes on in further RIFF chunks.
        if is_avi && at >= end && window.has(at, b"RIFF") && window.has(at + FORM_TYPE, b"AVIX") {
            window.note_embedded(at);
            end = at + CHUNK_HEADER_BYTES + window.read_le(at + 4, 4)?;
            at += FIRST_CHUNK;
        }
    }
    // A chunk after the largest one confirms the length of that.
    Ok((end, if last_length < largest_length || is_avi { Strength::Anchored } else { Strength::Stated }))
}

/// A byte of padding follows a chunk of odd length, but some writers leave that out.
fn start_of_next_chunk(window: &mut Window, chunk: &Chunk, file_end: u64) -> u64 {
    let end = chunk.contents.end;
    let is_unpadded = end % 2 == 1
        && matches!(window.at_most(end, 4), [b'A'..=b'z', b'A'..=b'z', b'0'..=b'z', b' '..=b'z'])
        && Chunk::read(window, end).is_ok_and(|next| next.contents.end <= file_end);
    if is_unpadded { end } else { end + chunk.length() % 2 }
}

/// Foreign data starts on a sector. Audio does not turn into lines of text, and where it turns into full-scale noise,
/// it has no reason to do so exactly on a sector.
fn check_pcm_continuity(window: &mut Window, pcm: &Pcm) -> Result<(), Verdict> {
    const BYTES: usize = SECTOR as usize;
    let first_border = (pcm.data.start + SECTOR).next_multiple_of(SECTOR);
    for border in (first_border..pcm.data.end.saturating_sub(SECTOR - 1)).step_by(BYTES) {
        let (before, after) = window.at_least(border - SECTOR, 2 * BYTES)?[..2 * BYTES].split_at(BYTES);
        let is_foreign = is_lines_of_text(after) || turns_into_noise(pcm, before, after, border);
        require(!is_foreign, border, border + 1)?;
        window.good = border;
    }
    Ok(())
}

fn is_lines_of_text(sector: &[u8]) -> bool {
    // The first test is only there to be fast.
    sector[..16].iter().all(|byte| *byte >= b'\t' && byte.is_ascii())
        && sector.contains(&b'\n')
        && Texture::of(sector) == Texture::Text
}

/// `before` and `after` are the sectors on the two sides of the offset `border`.
fn turns_into_noise(pcm: &Pcm, before: &[u8], after: &[u8], border: u64) -> bool {
    /// Random samples have a mean step of two thirds.
    const NOISE: f64 = 0.45;
    const NEAR_FRAMES: usize = 16;
    let near = (NEAR_FRAMES * pcm.frame_bytes).min(before.len());
    // Random bytes can be no number at all as a float, and that counts as noise.
    let is_noise = |bytes: &[u8]| !(0.0..=NOISE).contains(&roughness(&pcm.samples(bytes, border)));
    let roughness_before = |bytes: &[u8]| roughness(&pcm.samples(bytes, border - bytes.len() as u64));
    is_noise(&after[..near])
        && is_noise(after)
        && roughness_before(&before[before.len() - near..]) < NOISE / 3.0
        && roughness_before(before) < NOISE / 2.0
}

#[cfg(test)]
pub(crate) mod tests {
    use crate::{Format, Verdict};

    /// Makes a file with one channel of 16 bits.
    pub fn wave(samples: impl Iterator<Item = i16>) -> Vec<u8> {
        let data: Vec<u8> = samples.flat_map(i16::to_le_bytes).collect();
        let format = b"WAVEfmt \x10\0\0\0\x01\0\x01\0\x80\xBB\0\0\0\x77\x01\0\x02\0\x10\0data";
        [b"RIFF", &(data.len() as u32 + 36).to_le_bytes()[..], format, &(data.len() as u32).to_le_bytes(), &data]
            .concat()
    }

    #[test]
    fn noise_is_foreign_only_if_it_starts_on_a_sector() {
        let with_noise_from = |first: u32| {
            let file = wave(
                (0..2000u32)
                    .map(|index| if index < first { 0 } else { (index.wrapping_mul(0x9E37_79B9) >> 16) as i16 }),
            );
            Format::Riff.examine(&&file[..], false)
        };
        assert!(matches!(with_noise_from(400), Verdict::Whole { length: 4044, .. }));
        assert!(matches!(with_noise_from((1024 - 44) / 2), Verdict::Broken { good: 1024, .. }));
    }

    #[test]
    fn rf64_has_its_lengths_in_a_chunk_of_its_own() {
        let lengths = [52u64, 4].map(u64::to_le_bytes).concat();
        let file =
            [&b"RF64\xFF\xFF\xFF\xFFWAVEds64\x1C\0\0\0"[..], &lengths, &[0; 12], b"data\xFF\xFF\xFF\xFF1234"].concat();
        crate::formats::assert_delimited(&file, "wav");
    }
}
