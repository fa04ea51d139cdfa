//! RIFF and RF64 (EBU Tech 3306): chunks within a stated length. AVI has a chunk for each frame. In WAV, only the audio
//! itself can show a fault.

use std::ops::Range;

use crate::date::Date;
use crate::descriptor::{Category, Descriptor};
use crate::texture::Texture;
use crate::verdict::{Strength, Verdict, Walk, require};
use crate::window::Window;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    special_extension: |window| window.first_mark(8, 4, &[("AVI ", "avi"), ("WEBP", "webp")]),
    date: |window| {
        let bext = chunks(window).find(|(name, _)| name == b"bext")?.1;
        Date::parse(window.some(bext.start + 320, 18))
    },
    ..Descriptor::new(
        &[(Category::Audio, "wav"), (Category::Video, "avi"), (Category::Photo, "webp")],
        is_signature,
        walk,
    )
};

/// In RF64, this length stands for the one in the `ds64` chunk.
const WIDE: u64 = 0xFFFF_FFFF;
const SECTOR: usize = 512;

fn is_signature(bytes: &[u8]) -> bool {
    let is_form = |form: &[u8]| form.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b' ');
    matches!(bytes.get(..4), Some(b"RIFF" | b"RF64" | b"BW64")) && bytes.get(8..12).is_some_and(is_form)
}

fn chunk_at(window: &mut Window, at: u64) -> Result<([u8; 4], Range<u64>), Verdict> {
    let (name, length) = (window.array::<4>(at)?, window.little(at + 4, 4)?);
    require(name.iter().all(|byte| (b' '..0x7F).contains(byte)), window.good, at + 8)?;
    let is_wide = length == WIDE && window.has(12, b"ds64");
    Ok((name, at + 8..at + 8 + if is_wide { window.little(if at == 0 { 20 } else { 28 }, 6)? } else { length }))
}

/// The first chunks of the top level.
fn chunks(window: &mut Window) -> impl Iterator<Item = ([u8; 4], Range<u64>)> {
    let mut at = 12;
    std::iter::from_fn(move || chunk_at(window, at).ok().inspect(|(_, contents)| at = contents.end.next_multiple_of(2)))
        .take(64)
}

/// The contents of the list that holds the frames of an AVI file.
pub(crate) fn frame_list(window: &mut Window) -> Option<Range<u64>> {
    let lists: Vec<_> = chunks(window).filter(|(name, _)| name == b"LIST").map(|(_, list)| list).collect();
    lists.into_iter().find(|list| window.has(list.start, b"movi"))
}

/// The uncompressed audio of a WAV file.
pub(crate) struct Pcm {
    /// As its header states it.
    pub data: Range<u64>,
    pub frame_bytes: usize,
    sample_bytes: usize,
    is_float: bool,
}

impl Pcm {
    pub fn of(window: &mut Window) -> Option<Self> {
        window.has(8, b"WAVE").then_some(())?;
        let format = chunks(window).find(|(name, _)| name == b"fmt ")?.1.start;
        let data = chunks(window).find(|(name, _)| name == b"data")?.1;
        let mut field = |at: u64| window.little(format + at, 2).ok().map(|value| value as usize);
        let code = field(0).and_then(|code| if code == 0xFFFE { field(24) } else { Some(code) })?;
        let (frame_bytes, sample_bytes) = (field(12)?, field(14)? / 8);
        let is_valid =
            matches!((code, sample_bytes), (1, 2..=4) | (3, 4)) && (sample_bytes..=SECTOR).contains(&frame_bytes);
        is_valid.then_some(Self { data, frame_bytes, sample_bytes, is_float: code == 3 })
    }

    /// The first channel of the whole frames in `bytes`, which lie at `offset` of the file, from -1 to 1.
    pub fn samples(&self, bytes: &[u8], offset: u64) -> Vec<f64> {
        let into_frame = (offset.saturating_sub(self.data.start) % self.frame_bytes as u64) as usize;
        let frames = bytes
            .get((self.frame_bytes - into_frame) % self.frame_bytes..)
            .unwrap_or_default()
            .chunks_exact(self.frame_bytes);
        let value = |frame: &[u8]| {
            let mut word = [0; 4];
            word[4 - self.sample_bytes..].copy_from_slice(&frame[..self.sample_bytes]);
            if self.is_float {
                f64::from(f32::from_le_bytes(word))
            } else {
                f64::from(i32::from_le_bytes(word)) / 2f64.powi(31)
            }
        };
        frames.map(value).collect()
    }
}

/// The mean step from one sample to the next.
pub(crate) fn roughness(samples: &[f64]) -> f64 {
    samples.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum::<f64>() / samples.len().max(2) as f64
}

fn walk(window: &mut Window) -> Walk {
    let (mut at, mut end, pcm) = (12, chunk_at(window, 0)?.1.end, Pcm::of(window));
    // A recorder fills in the lengths when it stops.
    if end <= 12 || end == WIDE + 8 || pcm.as_ref().is_some_and(|pcm| pcm.data.is_empty() && end <= pcm.data.end) {
        return window.open_end();
    }
    let (is_avi, mut largest, mut last) = (window.has(8, b"AVI "), 0, 0);
    while at + 8 <= end {
        // Some writers count the header in the total.
        if at + 8 == end && !chunk_at(window, at).is_ok_and(|(_, contents)| contents.is_empty()) {
            end = at;
            break;
        }
        let (name, contents) = chunk_at(window, at)?;
        // Some recorders leave the header out of the total.
        require(contents.end <= end + 4096, window.good, at + 8)?;
        (window.good, end, last) = (at, end.max(contents.end), contents.end - contents.start);
        window.embed(contents.start);
        if let Some(pcm) = pcm.as_ref().filter(|pcm| pcm.data == contents) {
            check_pcm_continuity(window, pcm)?;
        }
        let is_list = is_avi && &name == b"LIST";
        largest = if is_list { largest } else { largest.max(last) };
        // Some writers leave out the padding after a chunk of odd length.
        let is_unpadded = contents.end % 2 == 1
            && matches!(window.some(contents.end, 4), [b'A'..=b'z', b'A'..=b'z', b'0'..=b'z', b' '..=b'z'])
            && chunk_at(window, contents.end).is_ok_and(|(_, next)| next.end <= end);
        at = if is_list { at + 12 } else { contents.end + u64::from(last % 2 == 1 && !is_unpadded) };
        // An AVI of more than a gigabyte goes on in further RIFF chunks.
        if is_avi && at >= end && window.has(at, b"RIFF") && window.has(at + 8, b"AVIX") {
            window.embed(at);
            (end, at) = (at + 8 + window.little(at + 4, 4)?, at + 12);
        }
    }
    Ok((end, if last < largest || is_avi { Strength::Anchored } else { Strength::Stated }))
}

/// Foreign data starts on a sector. Audio does not turn into lines of text, and where it turns into full-scale noise,
/// it has no reason to do so exactly on a sector.
fn check_pcm_continuity(window: &mut Window, pcm: &Pcm) -> Result<(), Verdict> {
    /// Random samples have a mean step of two thirds.
    const NOISE: f64 = 0.45;
    let side = (16 * pcm.frame_bytes).min(SECTOR) as u64;
    let first = (pcm.data.start + SECTOR as u64).next_multiple_of(SECTOR as u64);
    for at in (first..pcm.data.end.saturating_sub(SECTOR as u64 - 1)).step_by(SECTOR) {
        let (before, after) = window.from(at - SECTOR as u64, 2 * SECTOR)?[..2 * SECTOR].split_at(SECTOR);
        let is_text = after[..16].iter().all(|byte| *byte >= b'\t' && byte.is_ascii())
            && after.contains(&b'\n')
            && Texture::of(after) == Texture::Text;
        let is_noise = |bytes: &[u8]| !(0.0..=NOISE).contains(&roughness(&pcm.samples(bytes, at)));
        let was_smooth = || {
            roughness(&pcm.samples(&before[SECTOR - side as usize..], at - side)) < NOISE / 3.0
                && roughness(&pcm.samples(before, at - SECTOR as u64)) < NOISE / 2.0
        };
        let turns_into_noise = is_noise(&after[..side as usize]) && is_noise(after) && was_smooth();
        require(!is_text && !turns_into_noise, at, at + 1)?;
        window.good = at;
    }
    Ok(())
}

#[cfg(test)]
pub(crate) mod tests {
    use crate::{Format, Verdict};

    /// 16 bits, one channel.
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
