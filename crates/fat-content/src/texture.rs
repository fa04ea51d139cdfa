//! What a few kilobytes from the middle of a file look like.

/// The look of some bytes.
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
    /// The look of the bytes, up to the zeros at their end.
    pub fn of(bytes: &[u8]) -> Self {
        // Whole words first, since much of a medium is blank.
        let zeros = 32 * bytes.as_rchunks::<32>().1.iter().rev().take_while(|words| **words == [0; 32]).count();
        let bytes =
            &bytes[..bytes[..bytes.len() - zeros].iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)];
        let is_printable = |byte: &u8| *byte >= b' ' && *byte < 0xF8 || byte.is_ascii_whitespace();
        if bytes.iter().all(|&byte| byte == 0xFF) {
            return Self::Blank;
        } else if bytes.iter().all(is_printable)
            && 2 * bytes.iter().filter(|byte| byte.is_ascii()).count() > bytes.len()
        {
            return Self::Text;
        }
        let mut counts = [0u64; 256];
        bytes.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        let markers = || memchr::memchr_iter(0xFF, bytes).filter_map(|at| bytes.get(at + 1));
        // Even bytes have a sum of squares of n + n²/256, and little more.
        let (length, squares) = (bytes.len() as u64, counts.iter().map(|count| count * count).sum::<u64>());
        match () {
            () if markers().count() >= 3 && markers().all(|byte| matches!(byte, 0 | 0xD0..=0xD7 | 0xD9)) => {
                Self::Pixels
            }
            () if squares <= 3 * length / 2 + length * length / 200 => Self::Noise,
            () => Self::Other,
        }
    }
}
