//! Sparse members in the pax format, versions 0.0, 0.1 and 1.0 (the GNU tar manual, "Storing Sparse Files").

use std::io::{self, Read};

const MAX_NUMBERS: u64 = 1 << 21;

#[derive(Default)]
pub(super) struct Sparse {
    pub name: Option<Vec<u8>>,
    pub size: Option<u64>,
    /// Offsets and lengths in turn.
    map: Vec<u64>,
    is_map_in_data: bool,
}

fn damaged() -> io::Error {
    io::Error::other("the map of a sparse member is damaged")
}

fn number(text: &[u8]) -> io::Result<u64> {
    std::str::from_utf8(text).ok().and_then(|text| text.parse().ok()).ok_or_else(damaged)
}

impl Sparse {
    /// Takes in one record of the extended header.
    pub fn note(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        match key.strip_prefix(b"GNU.sparse.").unwrap_or_default() {
            b"name" => self.name = Some(value.into()),
            b"size" | b"realsize" => self.size = Some(number(value)?),
            b"major" => self.is_map_in_data = number(value)? > 0,
            b"map" | b"offset" | b"numbytes" => {
                value.split(|byte| *byte == b',').try_for_each(|part| number(part).map(|value| self.map.push(value)))?
            }
            _ => {}
        }
        Ok(())
    }

    /// The offset and the length of each piece that `data` has after this.
    pub fn pieces(mut self, data: &mut dyn Read) -> io::Result<Vec<[u64; 2]>> {
        let mut count = None;
        let mut line = Vec::new();
        let mut block = [0; 512];
        while self.is_map_in_data && count != Some(self.map.len() as u64) {
            data.read_exact(&mut block)?;
            for byte in block {
                match (byte, count) {
                    _ if count == Some(self.map.len() as u64) => break,
                    (b'\n', None) => {
                        count = Some(
                            number(&std::mem::take(&mut line))?
                                .checked_mul(2)
                                .filter(|value| *value <= MAX_NUMBERS)
                                .ok_or_else(damaged)?,
                        )
                    }
                    (b'\n', _) => self.map.push(number(&std::mem::take(&mut line))?),
                    _ if line.len() > 20 => return Err(damaged()),
                    _ => line.push(byte),
                }
            }
        }
        let (pieces, rest) = self.map.as_chunks();
        if !rest.is_empty() {
            return Err(damaged());
        }
        let mut end = 0;
        for &[offset, length] in pieces {
            if offset < end {
                return Err(damaged());
            }
            end = offset.checked_add(length).ok_or_else(damaged)?;
        }
        if self.size.is_none_or(|size| end > size) {
            return Err(damaged());
        }
        Ok(pieces.into())
    }
}
