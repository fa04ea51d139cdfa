//! Ogg (RFC 3533): numbered pages, each with a CRC, until every stream has ended.

use crc::{Algorithm, Crc, Table};

use crate::Strength;
use crate::descriptor::{Category, Descriptor};
use crate::verdict::{Walk, require};
use crate::window::Window;

static SUM: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&Algorithm { xorout: 0, ..crc::CRC_32_CKSUM });
const FIRST_PAGE: u8 = 2;
const LAST_PAGE: u8 = 4;
const MAX_STREAMS: usize = 64;

pub(super) const DESCRIPTOR: Descriptor = Descriptor {
    special_extension: |window| window.first_mark(0, 512, &[("theora", "ogv"), ("OpusHead", "opus")]),
    ..Descriptor::new(
        &[(Category::Audio, "ogg oga opus"), (Category::Video, "ogv")],
        |bytes| matches!(bytes, [b'O', b'g', b'g', b'S', 0, FIRST_PAGE, ..]),
        walk,
    )
};

fn walk(window: &mut Window) -> Walk {
    // The serial number of each open stream, and the number of its next page.
    let (mut at, mut streams) = (0, Vec::<(u64, u64)>::new());
    loop {
        let header = window.array::<27>(at)?;
        require(header.starts_with(b"OggS\0") && streams.len() < MAX_STREAMS, at, at + 27)?;
        let (serial, number, stated) =
            (window.little(at + 14, 4)?, window.little(at + 18, 4)?, window.little(at + 22, 4)?);
        let segments = usize::from(header[26]);
        let body: u64 = window.from(at + 27, segments)?[..segments].iter().map(|&byte| u64::from(byte)).sum();
        let (end, mut sum) = (at + 27 + segments as u64 + body, SUM.digest());
        [&header[..22], &[0; 4]].into_iter().for_each(|bytes| sum.update(bytes));
        window.each(at + 26..end, |bytes| sum.update(bytes))?;
        require(
            u64::from(sum.finalize()) == stated && (header[5] & FIRST_PAGE != 0 || streams.contains(&(serial, number))),
            at,
            end,
        )?;
        streams.retain(|stream| stream.0 != serial);
        streams.extend((header[5] & LAST_PAGE == 0).then_some((serial, number + 1)));
        (at, window.good) = (end, end);
        // A chained stream follows at once. One that starts a sector is more likely the next file.
        let is_chained = !at.is_multiple_of(512) && window.some(at, 6) == b"OggS\0\x02";
        if at == window.size || streams.is_empty() && !is_chained {
            return Ok((at, Strength::Checked));
        }
    }
}
