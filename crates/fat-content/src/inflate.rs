//! Runs a deflate stream to its end, and keeps nothing but its CRC.

use flate2::{Decompress, FlushDecompress, Status};

use crate::Verdict;
use crate::verdict::require;
use crate::window::Window;

/// A stream that is known to be longer than this is skipped, and not decompressed.
pub(crate) const MAX_BYTES: u64 = 64 << 20;
/// The output may have so many bytes, and [`MAX_RATIO`] more for each byte of input. That bounds the work on a stream
/// that was made to give output without end.
const FREE_OUTPUT: u64 = 4 * MAX_BYTES;
const MAX_RATIO: u64 = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wrapper {
    None,
    Zlib,
}

pub(crate) struct Inflated {
    /// Where the stream ends in the file.
    pub end: u64,
    /// The CRC-32 of its contents.
    pub crc: u64,
}

pub(crate) fn inflate(window: &mut Window, start: u64, wrapper: Wrapper) -> Result<Inflated, Verdict> {
    let mut stream = Decompress::new(wrapper == Wrapper::Zlib);
    let mut hasher = crc32fast::Hasher::new();
    let mut buffer = [0; 32 << 10];
    loop {
        let read_before = stream.total_in();
        let written_before = stream.total_out();
        let status = stream.decompress(window.at_least(start + read_before, 1)?, &mut buffer, FlushDecompress::None);
        hasher.update(&buffer[..(stream.total_out() - written_before) as usize]);
        if stream.total_out() > FREE_OUTPUT + MAX_RATIO * stream.total_in() {
            return Err(Verdict::Short { good: start });
        }
        let at = start + stream.total_in();
        if matches!(status, Ok(Status::StreamEnd)) {
            return Ok(Inflated { end: at, crc: hasher.finalize().into() });
        }
        let has_advanced = stream.total_in() != read_before || stream.total_out() != written_before;
        require(status.is_ok() && has_advanced, start, at)?;
    }
}
