//! RIFF: chunks within a stated length. AVI has one for each frame; of WAV, only the audio itself can tell more.

use std::ops::Range;

use crate::verdict::{Walk, require};
use crate::window::Window;
use crate::{Strength, Texture, Verdict};

const STRETCH: u64 = 512;
/// The mean step between 16-bit samples, in noise and at most in what leads up to it.
const NOISE: u64 = 17_000;
const SOUND: u64 = 9000;

pub(super) fn walk(window: &mut Window) -> Walk {
    let (mut at, mut end, mut strength, mut frame_bytes) = (12, 8 + window.little(4, 4)?, Strength::Stated, 0);
    let is_wave = &window.array(8)? == b"WAVE";
    while at + 8 <= end {
        let (name, length) = (window.array::<4>(at)?, window.little(at + 4, 4)?);
        require(
            name.iter().all(|byte| (b' '..0x7F).contains(byte)) && at + 8 + length <= end + 1,
            window.good,
            at + 8,
        )?;
        strength = if at > 64 << 10 { Strength::Anchored } else { strength };
        window.good = at;
        match &name {
            b"fmt " if is_wave && length >= 16 && window.little(at + 22, 2)? == 16 => {
                frame_bytes = window.little(at + 20, 2)?
            }
            b"data" if is_wave => check_pcm_continuity(window, at + 8..(at + 8 + length).min(end), frame_bytes)?,
            _ => {}
        }
        at += if &name == b"LIST" && !is_wave { 12 } else { 8 + length.next_multiple_of(2) };
        // An AVI of more than a gigabyte goes on in further RIFF chunks.
        if at >= end && matches!(window.some(at, 12), [b'R', b'I', b'F', b'F', _, _, _, _, b'A', b'V', b'I', b'X']) {
            (end, at) = (at + 8 + window.little(at + 4, 4)?, at + 12);
        }
    }
    Ok((end, strength))
}

/// Sound does not turn into lines of text, nor from one sector to the next into full-scale noise.
fn check_pcm_continuity(window: &mut Window, data: Range<u64>, frame_bytes: u64) -> Result<(), Verdict> {
    let (lag, mut before) = (frame_bytes.clamp(2, 32) as usize / 2, NOISE);
    for at in (data.start.next_multiple_of(STRETCH)..data.end.saturating_sub(STRETCH - 1)).step_by(STRETCH as usize) {
        let bytes = &window.from(at, STRETCH as usize)?[..STRETCH as usize];
        let samples: &[[u8; 2]] = bytes.as_chunks().0;
        let steps = samples
            .iter()
            .zip(&samples[lag..])
            .map(|(a, b)| u32::from(i16::from_le_bytes(*a).abs_diff(i16::from_le_bytes(*b))));
        let roughness = u64::from(steps.sum::<u32>()) / (samples.len() - lag) as u64;
        let is_text = bytes[..16].iter().all(|byte| *byte >= b'\t' && byte.is_ascii())
            && bytes.contains(&b'\n')
            && Texture::of(bytes) == Texture::Text;
        require(frame_bytes == 0 || !is_text && (roughness < NOISE || before > SOUND), at, at + 1)?;
        (before, window.good) = (roughness, at);
    }
    Ok(())
}
