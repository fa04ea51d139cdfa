//! Tells the formats of compressed streams apart.

use std::io::{self, BufRead, Read};

use super::failure::{NOT_BUILT, unsupported};
use crate::contents::signatures::{GZIP, XZ, ZSTD, ZSTD_SKIPPABLE};

/// So many bytes are enough to tell the formats apart.
pub(super) const SIGNATURE_BYTES: usize = 6;

#[derive(Clone, Copy)]
pub(super) enum Compression {
    Gzip,
    Xz,
    Zstd,
}

impl Compression {
    fn of(signature: [u8; SIGNATURE_BYTES]) -> Option<Self> {
        // The third byte of gzip names the method. The decoder says so if that is unknown.
        let is_gzip = signature.starts_with(&GZIP[..2]);
        // The lowest four bits of a skippable frame are free (RFC 8878, section 3.1.2).
        let is_skippable = [signature[0] & 0xF0, signature[1], signature[2], signature[3]] == ZSTD_SKIPPABLE;
        if is_gzip {
            Some(Self::Gzip)
        } else if signature == XZ {
            Some(Self::Xz)
        } else if signature.starts_with(ZSTD) || is_skippable {
            Some(Self::Zstd)
        } else {
            None
        }
    }
}

/// Decompresses `input`, whose first bytes are `signature`. Returns `None` if that is not gzip, xz or zstd. Without the
/// feature `containers`, the reader only fails and names the format.
pub fn decompressor<'a>(signature: [u8; SIGNATURE_BYTES], input: impl BufRead + 'a) -> Option<Box<dyn Read + 'a>> {
    let compression = Compression::of(signature)?;
    std::cfg_select! {
        feature = "containers" => { Some(super::decoders::decoder(compression, input)) }
        _ => {
            drop(input);
            Some(Box::new(MissingDecoder(compression)))
        }
    }
}

#[cfg_attr(feature = "containers", expect(dead_code, reason = "this build has the decoders"))]
struct MissingDecoder(Compression);

impl Read for MissingDecoder {
    fn read(&mut self, _buffer: &mut [u8]) -> io::Result<usize> {
        let name = match self.0 {
            Compression::Gzip => "gzip",
            Compression::Xz => "xz",
            Compression::Zstd => "zstd",
        };
        Err(unsupported(&format!("it is compressed with {name}, and {NOT_BUILT}")))
    }
}
