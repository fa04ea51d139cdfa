//! Reads gzip, xz and zstd. Each may be several streams in a row, as parallel compressors write them.

use std::io::{self, BufRead, Read};

use fat_core::human_size;
use flate2::bufread::GzDecoder;
use lzma_rust2::XzReader;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::compression::Compression;
use super::failure::{corrupt, unsupported};

/// A header can ask for 4 GiB, and `xz -9` takes 64 MiB. The zstd crate has a limit of its own, of 128 MiB.
pub(super) const MAX_XZ_KIB: u32 = 256 << 10;

pub(super) fn decoder<'a>(compression: Compression, input: impl BufRead + 'a) -> Box<dyn Read + 'a> {
    match compression {
        Compression::Gzip => Box::new(Gzip { stream: Some(GzDecoder::new(input)) }),
        Compression::Xz => Box::new(XzReader::new_mem_limit(input, true, MAX_XZ_KIB)),
        Compression::Zstd => Box::new(Zstd { input, frame: FrameDecoder::new(), is_in_frame: false }),
    }
}

/// Skips the zeros with which tar fills its last block, even after compressing. Returns whether more follows.
fn skip_padding(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = input.fill_buf()?;
        let length = bytes.len();
        let zeros = bytes.iter().take_while(|byte| **byte == 0).count();
        input.consume(zeros);
        if zeros < length || length == 0 {
            return Ok(length > 0);
        }
    }
}

/// The crate's reader for several streams takes padding for a damaged stream.
struct Gzip<R> {
    /// This is `None` after the last stream.
    stream: Option<GzDecoder<R>>,
}

impl<R: BufRead> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        while let Some(stream) = &mut self.stream {
            let length = stream.read(buffer)?;
            if length > 0 {
                return Ok(length);
            }
            if skip_padding(stream.get_mut())? {
                self.stream = self.stream.take().map(|ended| GzDecoder::new(ended.into_inner()));
            } else {
                self.stream = None;
            }
        }
        Ok(0)
    }
}

/// The crate's own reader stops after one frame, and leaves the checksum to its caller.
struct Zstd<R> {
    input: R,
    frame: FrameDecoder,
    is_in_frame: bool,
}

impl<R: BufRead> Zstd<R> {
    /// Reads the header of the next frame, or all of a frame that is to be skipped.
    fn start_frame(&mut self) -> io::Result<()> {
        match self.frame.reset(&mut self.input) {
            Ok(()) => self.is_in_frame = true,
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame { length, .. })) => {
                io::copy(&mut self.input.by_ref().take(length.into()), &mut io::sink())?;
            }
            Err(FrameDecoderError::WindowSizeTooBig { max, .. }) => {
                return Err(unsupported(&format!("its window has more than {}", human_size(max))));
            }
            Err(cause) => return Err(io::Error::other(cause)),
        }
        Ok(())
    }

    fn end_frame(&mut self) -> io::Result<()> {
        let stated = self.frame.get_checksum_from_data();
        if stated.is_some() && stated != self.frame.get_calculated_checksum() {
            return Err(corrupt("its checksum is wrong"));
        }
        self.is_in_frame = false;
        Ok(())
    }
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if !self.is_in_frame {
                if !skip_padding(&mut self.input)? {
                    return Ok(0);
                }
                self.start_frame()?;
            } else if self.frame.can_collect() > 0 {
                return self.frame.read(buffer);
            } else if self.frame.is_finished() {
                self.end_frame()?;
            } else {
                let one_block = BlockDecodingStrategy::UptoBlocks(1);
                self.frame.decode_blocks(&mut self.input, one_block).map_err(io::Error::other)?;
            }
        }
    }
}
