//! One part of the index of a fragmented MP4 file: the `moof` box (ISO/IEC 14496-12, section 8.8).

use super::anchor::{Anchor, Expected};
use super::movie::{Movie, boxes, child, word};
use crate::window::big_endian;

const HAS_BASE_OFFSET: u32 = 1;
const HAS_DATA_OFFSET: u32 = 1;
const HAS_FIRST_FLAGS: u32 = 4;
const HAS_DURATIONS: u32 = 0x100;
const HAS_SIZES: u32 = 0x200;
const SAMPLE_FIELDS: u32 = 0xF00;

pub(crate) struct Fragment {
    pub number: u32,
    pub anchors: Vec<Anchor>,
}

impl Fragment {
    /// `offset` is where the box starts in the file. `None` if its boxes do not fit together.
    pub fn parse(contents: &[u8], offset: u64, movie: &Movie) -> Option<Self> {
        let (all, mut anchors) = (boxes(contents)?, Vec::new());
        for (position, (_, part)) in all.iter().filter(|(name, _)| name == b"traf").enumerate() {
            let part = boxes(part)?;
            let header = child(&part, b"tfhd")?;
            let (flags, id) = (word(header, 0)?, word(header, 4)?);
            // Without either flag, a later track counts from the end of the one before, which is not worked out here.
            let base = match flags {
                _ if flags & HAS_BASE_OFFSET != 0 => big_endian(header.get(8..16)?).min(1 << 60),
                _ if position == 0 || flags & 0x2_0000 != 0 => offset,
                _ => continue,
            };
            if movie.tracks.iter().any(|track| track.id == id && track.has_units()) {
                let runs = part.iter().filter(|(name, _)| name == b"trun");
                anchors.extend(runs.filter_map(|(_, run)| anchors_of_run(run, base)).flatten());
            }
        }
        Some(Self { number: word(child(&all, b"mfhd")?, 4)?, anchors })
    }
}

fn anchors_of_run(run: &[u8], base: u64) -> Option<Vec<Anchor>> {
    let flags = word(run, 0).filter(|flags| flags & HAS_DATA_OFFSET != 0 && flags & HAS_SIZES != 0)?;
    let mut offset = base.checked_add_signed(word(run, 8)?.cast_signed().into())?;
    let samples = run
        .get(if flags & HAS_FIRST_FLAGS == 0 { 12 } else { 16 }..)?
        .chunks_exact(4 * (flags & SAMPLE_FIELDS).count_ones() as usize);
    let sizes = samples
        .take(word(run, 4)? as usize)
        .filter_map(|sample| word(sample, if flags & HAS_DURATIONS == 0 { 0 } else { 4 }));
    let anchor = |left: u32| {
        offset += u64::from(left);
        (left > 4).then_some(Anchor { offset: offset - u64::from(left), expected: Expected::Unit { left } })
    };
    Some(sizes.filter_map(anchor).collect())
}
