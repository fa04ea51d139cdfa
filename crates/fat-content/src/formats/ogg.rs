//! Ogg (RFC 3533): numbered pages, each with a CRC, until every stream has ended.

use crc::{Algorithm, Crc, Table};

use crate::Strength;
use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Verdict, Walk, require};
use crate::window::{SECTOR, Window};

static SUM: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&Algorithm { xorout: 0, ..crc::CRC_32_CKSUM });

// The fields of a page's header. A table of the lengths of its segments follows them.
const FLAGS: usize = 5;
const SERIAL: u64 = 14;
const PAGE_NUMBER: u64 = 18;
const CHECKSUM: usize = 22;
const SEGMENT_COUNT: usize = 26;
const HEADER_BYTES: usize = 27;

const FIRST_PAGE: u8 = 2;
const LAST_PAGE: u8 = 4;
const MAX_STREAMS: usize = 64;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    special_extension: |window| window.choose_extension(0, 512, &[("theora", "ogv"), ("OpusHead", "opus")]),
    ..Descriptor::new(
        &[(Category::Audio, "ogg oga opus"), (Category::Video, "ogv")],
        |bytes| matches!(bytes, [b'O', b'g', b'g', b'S', 0, FIRST_PAGE, ..]),
        walk,
    )
};

/// A stream that has not ended yet.
#[derive(PartialEq)]
struct Stream {
    serial: u64,
    next_page: u64,
}

fn walk(window: &mut Window) -> Walk {
    let mut streams: Vec<Stream> = Vec::new();
    let mut at = 0;
    loop {
        let header = window.array::<HEADER_BYTES>(at)?;
        require(header.starts_with(b"OggS\0") && streams.len() < MAX_STREAMS, at, at + HEADER_BYTES as u64)?;
        let serial = window.read_le(at + SERIAL, 4)?;
        let number = window.read_le(at + PAGE_NUMBER, 4)?;
        let end = verify_page(window, at, &header)?;
        let is_expected = header[FLAGS] & FIRST_PAGE != 0 || streams.contains(&Stream { serial, next_page: number });
        require(is_expected, at, end)?;

        streams.retain(|stream| stream.serial != serial);
        if header[FLAGS] & LAST_PAGE == 0 {
            streams.push(Stream { serial, next_page: number + 1 });
        }
        at = end;
        window.good = end;
        // A chained stream follows at once. One that starts a sector is more likely the next file.
        let is_chained = !at.is_multiple_of(SECTOR) && window.has(at, b"OggS\0\x02");
        if at == window.size || streams.is_empty() && !is_chained {
            return Ok((at, Strength::Checked));
        }
    }
}

/// Returns where the page ends, if its checksum holds. That covers the whole page, with zeros in its own place.
fn verify_page(window: &mut Window, at: u64, header: &[u8; HEADER_BYTES]) -> Result<u64, Verdict> {
    let stated = window.read_le(at + CHECKSUM as u64, 4)?;
    let table_start = at + HEADER_BYTES as u64;
    let segments = usize::from(header[SEGMENT_COUNT]);
    let body_length: u64 =
        window.at_least(table_start, segments)?[..segments].iter().map(|&byte| u64::from(byte)).sum();
    let end = table_start + segments as u64 + body_length;
    let mut digest = SUM.digest();
    digest.update(&header[..CHECKSUM]);
    digest.update(&[0; 4]);
    window.for_each_part(at + SEGMENT_COUNT as u64..end, |bytes| digest.update(bytes))?;
    require(u64::from(digest.finalize()) == stated, at, end)?;
    Ok(end)
}
