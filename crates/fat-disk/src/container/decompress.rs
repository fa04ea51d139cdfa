//! Reads gzip, xz and zstd. Each may be several streams in a row, as parallel packers write them.

use std::io::{self, BufRead, Read};

use fat_core::human_size;
use flate2::bufread::GzDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

/// A header can ask for 4 GiB, and `xz -9` takes 64 MiB. The zstd crate has a limit of its own, of 128 MiB.
pub(super) const MAX_XZ_KIB: u32 = 256 << 10;

/// Unpacks `input`, whose first bytes are `opening`. Returns `None` if that is not gzip, xz or zstd.
pub fn decompressor<'a>(opening: [u8; 6], input: impl BufRead + 'a) -> Option<Box<dyn Read + 'a>> {
    match opening {
        [0x1F, 0x8B, ..] => Some(Box::new(Gzip(Some(GzDecoder::new(input))))),
        [0xFD, b'7', b'z', b'X', b'Z', 0] => {
            Some(Box::new(lzma_rust2::XzReader::new_mem_limit(input, true, MAX_XZ_KIB)))
        }
        [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => {
            Some(Box::new(Zstd { input, frame: FrameDecoder::new(), is_open: false }))
        }
        _ => None,
    }
}

/// Skips the zeros with which tar fills its last block, even after compressing. Returns whether more follows.
fn skip_padding(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = input.fill_buf()?;
        let (zeros, length) = (bytes.iter().take_while(|byte| **byte == 0).count(), bytes.len());
        input.consume(zeros);
        if zeros < length || length == 0 {
            return Ok(length > 0);
        }
    }
}

/// The crate's reader for several streams takes padding for a damaged stream. It is `None` after the last one.
struct Gzip<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(stream) = self.0.as_mut().filter(|_| !buffer.is_empty()) {
            match stream.read(buffer)? {
                0 if skip_padding(stream.get_mut())? => {
                    self.0 = self.0.take().map(|ended| GzDecoder::new(ended.into_inner()))
                }
                0 => self.0 = None,
                length => return Ok(length),
            }
        }
        Ok(0)
    }
}

/// The crate's own reader stops after one frame, and leaves the checksum to its caller.
struct Zstd<R> {
    input: R,
    frame: FrameDecoder,
    is_open: bool,
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if !self.is_open {
                if !skip_padding(&mut self.input)? {
                    return Ok(0);
                }
                match self.frame.reset(&mut self.input) {
                    Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                        length, ..
                    })) => {
                        io::copy(&mut self.input.by_ref().take(length.into()), &mut io::sink())?;
                    }
                    Err(FrameDecoderError::WindowSizeTooBig { max, .. }) => {
                        return Err(super::unsupported(&format!("its window has more than {}", human_size(max))));
                    }
                    result => self.is_open = result.map(|()| true).map_err(io::Error::other)?,
                }
            } else if self.frame.can_collect() > 0 {
                return self.frame.read(buffer);
            } else if !self.frame.is_finished() {
                self.frame
                    .decode_blocks(&mut self.input, BlockDecodingStrategy::UptoBlocks(1))
                    .map_err(io::Error::other)?;
            } else if self
                .frame
                .get_checksum_from_data()
                .is_some_and(|number| Some(number) != self.frame.get_calculated_checksum())
            {
                return Err(io::Error::other("its checksum is wrong"));
            } else {
                self.is_open = false;
            }
        }
    }
}
