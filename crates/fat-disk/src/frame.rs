//! The frames that undo files and journals consist of: a length, a payload and its CRC-32.

use std::io::{self, Read, Write};

use crate::table::gpt::crc32;

pub(crate) fn write_frame(out: &mut impl Write, payload: &[u8]) -> io::Result<()> {
    out.write_all(&(payload.len() as u64).to_le_bytes())?;
    out.write_all(payload)?;
    out.write_all(&crc32(payload).to_le_bytes())
}

/// `None` if it is incomplete or its checksum fails. Memory grows with what the input has, not with what it claims.
pub(crate) fn read_frame(input: &mut impl Read) -> io::Result<Option<Vec<u8>>> {
    let mut take = |count: u64| {
        let mut bytes = Vec::with_capacity(count.min(2 << 20) as usize);
        input.by_ref().take(count).read_to_end(&mut bytes).map(|length| Some(bytes).filter(|_| length as u64 == count))
    };
    let Some(length) = take(8)?.and_then(|bytes| bytes.try_into().ok()).map(u64::from_le_bytes) else {
        return Ok(None);
    };
    let (payload, sum) = (take(length)?, take(4)?);
    Ok(payload.filter(|payload| sum.is_some_and(|sum| sum == crc32(payload).to_le_bytes())))
}
