//! Takes the place of the decompressors in a build without the feature `containers`.

use std::io::{self, BufRead, Read};

use super::{NOT_BUILT, unsupported};

/// Returns a reader that fails and names the format. Returns `None` if `signature` is not that of gzip, xz or zstd.
pub fn decompressor<'a>(signature: [u8; 6], _input: impl BufRead + 'a) -> Option<Box<dyn Read + 'a>> {
    let format = match signature {
        [0x1F, 0x8B, ..] => "gzip",
        [0xFD, b'7', b'z', b'X', b'Z', 0] => "xz",
        [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => "zstd",
        _ => return None,
    };
    Some(Box::new(Refusal { format }))
}

struct Refusal {
    format: &'static str,
}

impl Read for Refusal {
    fn read(&mut self, _buffer: &mut [u8]) -> io::Result<usize> {
        Err(unsupported(&format!("it is compressed with {}, and {NOT_BUILT}", self.format)))
    }
}
