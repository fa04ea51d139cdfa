//! What a few kilobytes from the middle of a file look like.

use crate::huffman::marker;

/// The kind of data that some bytes seem to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Texture {
    /// All zeros, or erased flash.
    Blank,
    /// Lines of text, perhaps with zeros after them.
    Text,
    /// The coded pixels of a JPEG, in which 0xFF is followed by zero.
    Pixels,
    /// Compressed, encrypted or random.
    Noise,
    /// Anything else.
    Other,
}

impl Texture {
    /// Judges the bytes, up to the zeros at their end.
    pub fn of(bytes: &[u8]) -> Self {
        let bytes = without_trailing_zeros(bytes);
        if bytes.iter().all(|&byte| byte == 0xFF) {
            Self::Blank
        } else if is_text(bytes) {
            Self::Text
        } else if is_coded_pixels(bytes) {
            Self::Pixels
        } else if is_evenly_distributed(bytes) {
            Self::Noise
        } else {
            Self::Other
        }
    }
}

fn without_trailing_zeros(bytes: &[u8]) -> &[u8] {
    // Much of a medium is blank, so many bytes are compared at once first.
    const GROUP: usize = 32;
    let (_, groups) = bytes.as_rchunks::<GROUP>();
    let zero_groups = groups.iter().rev().take_while(|group| **group == [0; GROUP]).count();
    let rest = &bytes[..bytes.len() - GROUP * zero_groups];
    let length = rest.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    &rest[..length]
}

fn is_text(bytes: &[u8]) -> bool {
    let is_printable = |byte: &u8| (b' '..0xF8).contains(byte) || byte.is_ascii_whitespace();
    bytes.iter().all(is_printable) && 2 * bytes.iter().filter(|byte| byte.is_ascii()).count() > bytes.len()
}

fn is_coded_pixels(bytes: &[u8]) -> bool {
    const MIN_ESCAPES: usize = 3;
    let escaped = || memchr::memchr_iter(0xFF, bytes).filter_map(|at| bytes.get(at + 1));
    escaped().count() >= MIN_ESCAPES
        && escaped().all(|&byte| marker::is_within_scan(byte) || byte == marker::END_OF_IMAGE)
}

/// For n random bytes, the squares of how often each value occurs add up to about n + n²/256.
fn is_evenly_distributed(bytes: &[u8]) -> bool {
    let mut counts = [0u64; 256];
    for &byte in bytes {
        counts[usize::from(byte)] += 1;
    }
    let length = bytes.len() as u64;
    let squares: u64 = counts.iter().map(|count| count * count).sum();
    squares <= 3 * length / 2 + length * length / 200
}
