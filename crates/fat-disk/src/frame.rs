//! The frames that undo files, journals and probe backups consist of: a length, a payload and its CRC-32.

use std::io::{self, Read, Write};

use crate::endian::read_le;

/// A frame can claim any length, so no more memory than this is reserved before its bytes have arrived.
const MAX_RESERVED: u64 = 2 << 20;

pub(crate) fn write_frame(out: &mut impl Write, payload: &[u8]) -> io::Result<()> {
    out.write_all(&(payload.len() as u64).to_le_bytes())?;
    out.write_all(payload)?;
    out.write_all(&crc32fast::hash(payload).to_le_bytes())
}

/// Returns the payload, or `None` if the frame is incomplete or its checksum fails.
pub(crate) fn read_frame(input: &mut impl Read) -> io::Result<Option<Vec<u8>>> {
    let Some(length) = read_exactly(input, 8)? else { return Ok(None) };
    let Some(payload) = read_exactly(input, read_le(&length))? else { return Ok(None) };
    let Some(checksum) = read_exactly(input, 4)? else { return Ok(None) };
    if checksum != crc32fast::hash(&payload).to_le_bytes() {
        return Ok(None);
    }
    Ok(Some(payload))
}

/// Returns `None` if the input ends too early.
fn read_exactly(input: &mut impl Read, count: u64) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::with_capacity(count.min(MAX_RESERVED) as usize);
    let length = input.by_ref().take(count).read_to_end(&mut bytes)?;
    Ok((length as u64 == count).then_some(bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    const FRAME: &[u8] = b"\x09\0\0\0\0\0\0\x00123456789\x26\x39\xF4\xCB";

    #[test]
    fn a_frame_has_its_length_and_the_usual_crc_32() {
        let mut written = Vec::new();
        write_frame(&mut written, b"123456789").unwrap();
        assert_eq!(written, FRAME);
        assert_eq!(read_frame(&mut &written[..]).unwrap().unwrap(), b"123456789");
    }

    #[test]
    fn a_frame_that_is_cut_or_changed_anywhere_is_not_read() {
        for index in 0..FRAME.len() {
            assert_eq!(read_frame(&mut &FRAME[..index]).unwrap(), None);
            let mut changed = FRAME.to_vec();
            changed[index] ^= 0x80;
            assert_eq!(read_frame(&mut &changed[..]).unwrap(), None);
        }
    }
}
