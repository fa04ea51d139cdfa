//! Runs a deflate stream to its end, and keeps nothing but its CRC.

use flate2::{Decompress, FlushDecompress, Status};

use crate::Verdict;
use crate::verdict::require;
use crate::window::Window;

/// Deflate cannot shrink data to less than a thousandth. Beyond this much, a stream is skipped instead.
pub(crate) const MAX_BYTES: u64 = 64 << 20;

/// Returns where the stream at `start` ends, and the CRC-32 of its contents.
pub(crate) fn inflate(window: &mut Window, start: u64, has_zlib_header: bool) -> Result<(u64, u32), Verdict> {
    let (mut stream, mut sum, mut buffer) = (Decompress::new(has_zlib_header), crc32fast::Hasher::new(), [0; 32 << 10]);
    loop {
        let (read, written) = (stream.total_in(), stream.total_out());
        let status = stream.decompress(window.from(start + read, 1)?, &mut buffer, FlushDecompress::None);
        sum.update(&buffer[..(stream.total_out() - written) as usize]);
        let at = start + stream.total_in();
        // This bounds the work on a stream that was made to unpack without end.
        if stream.total_out() > 4 * MAX_BYTES + 64 * stream.total_in() {
            return Err(Verdict::Short { good: start });
        }
        match status {
            Ok(Status::StreamEnd) => return Ok((at, sum.finalize())),
            other => require(other.is_ok() && (stream.total_in(), stream.total_out()) != (read, written), start, at)?,
        }
    }
}
