//! As much of H.264 (ITU-T H.264, section 7.3) and HEVC as is needed to find frames without an index.

use super::movie::Track;

/// In an MP4 file, each unit follows its length in so many bytes.
pub(crate) const LENGTH_BYTES: u64 = 4;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Codec {
    H264 {
        /// The width of a slice's frame number, if the settings are known.
        frame_number_bits: Option<u32>,
    },
    Hevc,
}

/// What the header of a unit says.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Unit {
    Slice {
        is_first: bool,
        is_key: bool,
        frame_number: Option<u32>,
    },
    SequenceSettings,
    PictureSettings,
    /// A delimiter, or other data that comes before a picture.
    Prefix,
    Filler,
}

/// How many bytes of a unit [`Codec::parse`] wants.
pub(crate) const HEADER_BYTES: usize = 12;

struct Bits<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Bits<'_> {
    fn take(&mut self, count: u32) -> Option<u32> {
        let mut value = 0;
        for _ in 0..count {
            let bit = self.bytes.get(self.at / 8)? >> (7 - self.at % 8) & 1;
            self.at += 1;
            value = value << 1 | u32::from(bit);
        }
        Some(value)
    }

    fn flag(&mut self) -> Option<bool> {
        Some(self.take(1)? == 1)
    }

    /// Reads an Exp-Golomb code: some zeros, a one, and as many more bits as there were zeros.
    fn number(&mut self) -> Option<u32> {
        let zeros = (0..31).find(|_| self.take(1) != Some(0))?;
        Some((1 << zeros) - 1 + self.take(zeros)?)
    }

    fn skip_numbers(&mut self, count: u32) -> Option<()> {
        for _ in 0..count {
            self.number()?;
        }
        Some(())
    }
}

/// What is needed of an H.264 sequence parameter set (section 7.3.2.1.1).
pub(crate) struct Sequence {
    pub frame_number_bits: u32,
    pub width: u32,
    pub height: u32,
}

impl Sequence {
    pub fn parse(unit: &[u8]) -> Option<Self> {
        /// The baseline, main and extended profiles have no fields for the colour format.
        const SIMPLE_PROFILES: [u8; 3] = [66, 77, 88];
        let bytes = without_escapes(unit);
        // The first four bytes are the header, the profile, its constraints and the level.
        let bits = &mut Bits { bytes: &bytes, at: 32 };
        let _id = bits.number()?;
        if !SIMPLE_PROFILES.contains(bytes.get(1)?) {
            skip_colour_format(bits)?;
        }
        let frame_number_bits = bits.number().filter(|extra| *extra <= 12)? + 4;
        skip_picture_order(bits)?;
        let _reference_frames = bits.number()?;
        let _allows_gaps = bits.flag()?;
        let width = read_dimension(bits)?;
        let height = read_dimension(bits)?;
        let has_only_frames = bits.flag()?;
        Some(Self { frame_number_bits, width, height: if has_only_frames { height } else { 2 * height } })
    }
}

/// Returns the start of a unit without the 3 that an encoder puts after each two zeros (section 7.4.1).
fn without_escapes(unit: &[u8]) -> Vec<u8> {
    const ENOUGH_BYTES: usize = 512;
    let is_escape = |index: usize| index >= 2 && unit[index - 2..=index] == [0, 0, 3];
    (0..unit.len().min(ENOUGH_BYTES)).filter(|&index| !is_escape(index)).map(|index| unit[index]).collect()
}

fn skip_colour_format(bits: &mut Bits) -> Option<()> {
    let is_full_colour = bits.number()? == 3;
    if is_full_colour {
        let _has_separate_planes = bits.flag()?;
    }
    // These are the bit depths of luma and of chroma.
    bits.skip_numbers(2)?;
    let _bypasses_transform = bits.flag()?;
    let has_scaling_lists = bits.flag()?;
    if has_scaling_lists {
        let lists = if is_full_colour { 12 } else { 8 };
        for list in 0..lists {
            skip_scaling_list(bits, if list < 6 { 16 } else { 64 })?;
        }
    }
    Some(())
}

/// A list holds signed differences, and ends early when their sum is 0.
fn skip_scaling_list(bits: &mut Bits, length: u32) -> Option<()> {
    let is_present = bits.flag()?;
    let mut scale = if is_present { 8u32 } else { 0 };
    for _ in 0..length {
        if scale % 256 == 0 {
            break;
        }
        let code = bits.number()?;
        scale = if code % 2 == 1 { scale.wrapping_add(code / 2 + 1) } else { scale.wrapping_sub(code / 2) };
    }
    Some(())
}

fn skip_picture_order(bits: &mut Bits) -> Option<()> {
    match bits.number()? {
        0 => bits.skip_numbers(1),
        1 => {
            bits.flag()?;
            bits.skip_numbers(2)?;
            let cycle_length = bits.number()?;
            bits.skip_numbers(cycle_length)
        }
        _ => Some(()),
    }
}

/// Returns a width or a height in pixels. It is stored in blocks of 16, less one.
fn read_dimension(bits: &mut Bits) -> Option<u32> {
    let blocks = bits.number()?;
    if blocks >= 2048 {
        return None;
    }
    Some(16 * (blocks + 1))
}

impl Codec {
    pub fn of(track: &Track) -> Option<Self> {
        /// The first sequence parameter set starts here in the contents of an `avcC` box.
        const FIRST_SEQUENCE: usize = 8;
        if !track.has_units() {
            return None;
        }
        let Some(settings) = track.settings(b"avcC") else { return Some(Self::Hevc) };
        let sequence = settings.get(FIRST_SEQUENCE..).and_then(Sequence::parse);
        Some(Self::H264 { frame_number_bits: sequence.map(|sequence| sequence.frame_number_bits) })
    }

    /// Returns `None` if no unit starts with these bytes.
    pub fn parse(self, bytes: &[u8]) -> Option<Unit> {
        match self {
            Self::H264 { frame_number_bits } => parse_h264(bytes, frame_number_bits),
            Self::Hevc => parse_hevc(bytes),
        }
    }

    /// Whether `unit` can follow a slice with the frame number `before`. Every reference picture adds one.
    pub fn can_follow(self, before: Option<u32>, unit: Unit) -> bool {
        if let Self::H264 { frame_number_bits: Some(width) } = self
            && let Some(before) = before
            && let Unit::Slice { is_key: false, frame_number: Some(number), .. } = unit
        {
            return number.wrapping_sub(before) % (1 << width) <= 1;
        }
        true
    }
}

/// The types of unit are those of table 7-1. Some must have a priority, and some must not.
fn parse_h264(bytes: &[u8], frame_number_bits: Option<u32>) -> Option<Unit> {
    const SLICE: u8 = 1;
    const KEY_SLICE: u8 = 5;
    const INTRA: u32 = 2;
    let [header @ ..0x80, rest @ ..] = bytes else { return None };
    let kind = header & 31;
    let priority = header >> 5;
    match (kind, priority) {
        (SLICE, _) | (KEY_SLICE, 1..) => {
            let bits = &mut Bits { bytes: rest, at: 0 };
            let first_block = bits.number()?;
            let slice_type = bits.number()?;
            let settings_id = bits.number()?;
            let frame_number = frame_number_bits.and_then(|width| bits.take(width));
            let is_key = kind == KEY_SLICE;
            let can_be_key = slice_type % 5 == INTRA && frame_number.unwrap_or(0) == 0;
            if slice_type >= 10 || settings_id >= 8 || is_key && !can_be_key {
                return None;
            }
            Some(Unit::Slice { is_first: first_block == 0, is_key, frame_number })
        }
        (7, 1..) => Some(Unit::SequenceSettings),
        (8, 1..) => Some(Unit::PictureSettings),
        (6 | 9, 0) => Some(Unit::Prefix),
        (10..=12, 0) => Some(Unit::Filler),
        _ => None,
    }
}

/// The types of unit are those of H.265, table 7-1. Only units of the base layer are accepted.
fn parse_hevc(bytes: &[u8]) -> Option<Unit> {
    let [header @ ..0x80, 1..=7, flags, ..] = bytes else { return None };
    if header & 1 != 0 {
        return None;
    }
    let is_first = flags >> 7 == 1;
    match header >> 1 {
        0..=9 => Some(Unit::Slice { is_first, is_key: false, frame_number: None }),
        16..=21 => Some(Unit::Slice { is_first, is_key: true, frame_number: None }),
        32..=35 | 39 => Some(Unit::Prefix),
        36..=38 | 40 => Some(Unit::Filler),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sequence_gives_the_size_of_its_pictures() {
        let sequence = Sequence::parse(b"\x67\x64\x00\x1E\xAC\xB4\x05\x01\x7F\xCB\x80").unwrap();
        assert_eq!((sequence.frame_number_bits, sequence.width, sequence.height), (4, 640, 368));
    }

    #[test]
    fn frame_numbers_count_up_and_wrap() {
        let codec = Codec::H264 { frame_number_bits: Some(4) };
        let first = codec.parse(b"\x41\x9A\x20\0").unwrap();
        assert!(first == Unit::Slice { is_first: true, is_key: false, frame_number: Some(1) });
        assert!(codec.can_follow(Some(0), first) && !codec.can_follow(Some(2), first));
        assert!(codec.can_follow(Some(15), codec.parse(b"\x41\x9A\x00\0").unwrap()));
    }
}
