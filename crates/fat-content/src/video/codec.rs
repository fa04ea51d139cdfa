//! As much of H.264 (ITU-T H.264, section 7.3) and HEVC as is needed to find frames without an index.

use super::movie::Track;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Codec {
    /// With the width of a slice's frame number, if the settings are known.
    H264 {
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
        (0..count).try_fold(0, |value, _| {
            let bit = self.bytes.get(self.at / 8)? >> (7 - self.at % 8) & 1;
            self.at += 1;
            Some(value << 1 | u32::from(bit))
        })
    }

    /// An Exp-Golomb code.
    fn number(&mut self) -> Option<u32> {
        let zeros = (0..31).find(|_| self.take(1) != Some(0))?;
        Some((1 << zeros) - 1 + self.take(zeros)?)
    }

    fn skip_numbers(&mut self, count: u32) -> Option<()> {
        (0..count).try_for_each(|_| self.number().map(drop))
    }
}

/// From an H.264 sequence parameter set.
pub(crate) struct Sequence {
    pub frame_number_bits: u32,
    pub width: u32,
    pub height: u32,
}

impl Sequence {
    pub fn parse(unit: &[u8]) -> Option<Self> {
        let is_escape = |index: usize| index >= 2 && unit[index - 2..=index] == [0, 0, 3];
        let bytes: Vec<u8> =
            (0..unit.len().min(512)).filter(|&index| !is_escape(index)).map(|index| unit[index]).collect();
        let bits = &mut Bits { bytes: &bytes, at: 32 };
        bits.number()?;
        if !matches!(bytes.get(1)?, 66 | 77 | 88) {
            let is_full_colour = bits.number()? == 3;
            bits.take(is_full_colour.into())?;
            bits.skip_numbers(2)?;
            if bits.take(2)? & 1 == 1 {
                (0..if is_full_colour { 12 } else { 8 })
                    .try_for_each(|list| skip_scaling_list(bits, if list < 6 { 16 } else { 64 }))?;
            }
        }
        let frame_number_bits = bits.number().filter(|extra| *extra <= 12)? + 4;
        match bits.number()? {
            0 => bits.skip_numbers(1)?,
            1 => {
                bits.take(1).and_then(|_| bits.skip_numbers(2))?;
                bits.number().and_then(|count| bits.skip_numbers(count))?;
            }
            _ => {}
        }
        bits.number().and_then(|_| bits.take(1))?;
        let mut pixels = || bits.number().filter(|blocks| *blocks < 2048).map(|blocks| 16 * (blocks + 1));
        let (width, height) = (pixels()?, pixels()?);
        Some(Self { frame_number_bits, width, height: height * (2 - bits.take(1)?) })
    }
}

fn skip_scaling_list(bits: &mut Bits, length: u32) -> Option<()> {
    let mut scale = if bits.take(1)? == 1 { 8u32 } else { 0 };
    for _ in 0..length {
        if scale % 256 != 0 {
            let code = bits.number()?;
            scale = if code % 2 == 1 { scale.wrapping_add(code / 2 + 1) } else { scale.wrapping_sub(code / 2) };
        }
    }
    Some(())
}

impl Codec {
    pub fn of(track: &Track) -> Option<Self> {
        let h264 = |settings: &[u8]| Self::H264 {
            frame_number_bits: settings.get(8..).and_then(Sequence::parse).map(|sequence| sequence.frame_number_bits),
        };
        track.has_units().then(|| track.settings(b"avcC").map_or(Self::Hevc, h264))
    }

    /// `None` if no unit starts with these bytes.
    pub fn parse(self, bytes: &[u8]) -> Option<Unit> {
        match (self, bytes) {
            (Self::H264 { frame_number_bits }, [header @ ..0x80, rest @ ..]) => match (header & 31, header >> 5) {
                (kind @ 1, _) | (kind @ 5, 1..) => {
                    let bits = &mut Bits { bytes: rest, at: 0 };
                    let (first_block, slice_type, settings) = (bits.number()?, bits.number()?, bits.number()?);
                    let frame_number = frame_number_bits.and_then(|width| bits.take(width));
                    let is_key = kind == 5;
                    let is_valid = slice_type < 10
                        && settings < 8
                        && (!is_key || slice_type % 5 == 2 && frame_number.unwrap_or(0) == 0);
                    is_valid.then_some(Unit::Slice { is_first: first_block == 0, is_key, frame_number })
                }
                (7, 1..) => Some(Unit::SequenceSettings),
                (8, 1..) => Some(Unit::PictureSettings),
                (6 | 9, 0) => Some(Unit::Prefix),
                (10..=12, 0) => Some(Unit::Filler),
                _ => None,
            },
            (Self::Hevc, [header @ ..0x80, 1..=7, flags, ..]) if header & 1 == 0 => match header >> 1 {
                kind @ (0..=9 | 16..=21) => {
                    Some(Unit::Slice { is_first: flags >> 7 == 1, is_key: kind >= 16, frame_number: None })
                }
                32..=35 | 39 => Some(Unit::Prefix),
                36..=38 | 40 => Some(Unit::Filler),
                _ => None,
            },
            _ => None,
        }
    }

    /// Whether a slice with this frame number can follow one with that. Every reference picture adds one.
    pub fn can_follow(self, before: Option<u32>, unit: Unit) -> bool {
        match (self, before, unit) {
            (
                Self::H264 { frame_number_bits: Some(width) },
                Some(before),
                Unit::Slice { is_key: false, frame_number: Some(number), .. },
            ) => number.wrapping_sub(before) % (1 << width) <= 1,
            _ => true,
        }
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
