//! One part of the index of a fragmented MP4 file: the `moof` box (ISO/IEC 14496-12, section 8.8).

use super::anchor::Anchor;
use super::movie::{MAX_OFFSET, Movie, boxes, child, word};
use crate::window::big_endian;

// The flags of a `tfhd` box.
const HAS_BASE_OFFSET: u32 = 1;
const BASE_IS_FRAGMENT: u32 = 0x2_0000;

// The flags of a `trun` box.
const HAS_DATA_OFFSET: u32 = 1;
const HAS_FIRST_FLAGS: u32 = 4;
const HAS_DURATIONS: u32 = 0x100;
const HAS_SIZES: u32 = 0x200;
/// Each of these flags adds one word to every sample.
const SAMPLE_FIELDS: u32 = 0xF00;

pub(crate) struct Fragment {
    pub number: u32,
    pub anchors: Vec<Anchor>,
}

impl Fragment {
    /// `offset` is where the box starts in the file. Returns `None` if its boxes do not fit together.
    pub fn parse(contents: &[u8], offset: u64, movie: &Movie) -> Option<Self> {
        let children = boxes(contents)?;
        let mut anchors = Vec::new();
        for (position, (_, track_fragment)) in children.iter().filter(|(name, _)| name == b"traf").enumerate() {
            let parts = boxes(track_fragment)?;
            let header = child(&parts, b"tfhd")?;
            let flags = word(header, 0)?;
            let track_id = word(header, 4)?;
            let base = if flags & HAS_BASE_OFFSET != 0 {
                big_endian(header.get(8..16)?).min(MAX_OFFSET)
            } else if position == 0 || flags & BASE_IS_FRAGMENT != 0 {
                offset
            } else {
                // This track counts from the end of the one before, which is not computed here.
                continue;
            };
            if movie.tracks.iter().any(|track| track.id == track_id && track.has_units()) {
                for (_, run) in parts.iter().filter(|(name, _)| name == b"trun") {
                    anchors.extend(anchors_of_run(run, base).unwrap_or_default());
                }
            }
        }
        Some(Self { number: word(child(&children, b"mfhd")?, 4)?, anchors })
    }
}

fn anchors_of_run(run: &[u8], base: u64) -> Option<Vec<Anchor>> {
    let flags = word(run, 0)?;
    if flags & HAS_DATA_OFFSET == 0 || flags & HAS_SIZES == 0 {
        return None;
    }
    let sample_count = word(run, 4)? as usize;
    let mut offset = base.checked_add_signed(word(run, 8)?.cast_signed().into())?;
    let table_start = if flags & HAS_FIRST_FLAGS == 0 { 12 } else { 16 };
    let sample_bytes = 4 * (flags & SAMPLE_FIELDS).count_ones() as usize;
    let size_field = if flags & HAS_DURATIONS == 0 { 0 } else { 4 };

    let mut anchors = Vec::new();
    for sample in run.get(table_start..)?.chunks_exact(sample_bytes).take(sample_count) {
        let size = word(sample, size_field)?;
        anchors.extend(Anchor::of_frame(offset, size));
        offset += u64::from(size);
    }
    Some(anchors)
}
