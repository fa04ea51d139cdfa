//! Anchors: what an index says must stand at an offset of its file.

use super::codec::LENGTH_BYTES;
use crate::window::big_endian;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Anchor {
    pub offset: u64,
    pub expected: Expected,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Expected {
    /// A unit of H.264 or HEVC with its length before it, in a frame that has so many bytes left.
    Unit { left: u32 },
    /// The start of a JPEG picture.
    Picture,
    /// The name and the length of a chunk or a box.
    Header([u8; 8]),
    /// The name of a box whose length is unknown.
    Name([u8; 4]),
}

pub(crate) enum Check {
    Fails,
    Holds {
        /// Whether the bytes match a length of the index, which another recording would not have.
        is_specific: bool,
        /// The next unit of the same frame.
        then: Option<Anchor>,
    },
}

const JPEG_START: &[u8] = b"\xFF\xD8\xFF";
/// This bit of a unit's first byte is always 0.
const FORBIDDEN_BIT: u8 = 0x80;

impl Anchor {
    /// Returns the anchor for the `left` bytes of a frame that start at `offset`, if a unit can fit into them.
    pub fn of_frame(offset: u64, left: u32) -> Option<Self> {
        (u64::from(left) > LENGTH_BYTES).then_some(Self { offset, expected: Expected::Unit { left } })
    }

    /// How many bytes it looks at.
    pub fn length(self) -> usize {
        match self.expected {
            Expected::Unit { .. } => LENGTH_BYTES as usize + 1,
            Expected::Picture => JPEG_START.len(),
            Expected::Header(header) => header.len(),
            Expected::Name(name) => name.len(),
        }
    }

    /// `bytes` start at its offset, and have at least its length.
    pub fn check(self, bytes: &[u8]) -> Check {
        match self.expected {
            Expected::Picture if bytes.starts_with(JPEG_START) => Check::Holds { is_specific: false, then: None },
            Expected::Header(header) if bytes.starts_with(&header) => Check::Holds { is_specific: true, then: None },
            Expected::Name(name) if bytes.starts_with(&name) => Check::Holds { is_specific: true, then: None },
            Expected::Unit { left } => self.check_unit(bytes, left.into()),
            _ => Check::Fails,
        }
    }

    fn check_unit(self, bytes: &[u8], left: u64) -> Check {
        let (prefix, unit) = bytes.split_at(LENGTH_BYTES as usize);
        let length = LENGTH_BYTES + big_endian(prefix);
        if length == LENGTH_BYTES || length > left || unit[0] & FORBIDDEN_BIT != 0 {
            return Check::Fails;
        }
        Check::Holds { is_specific: length == left, then: Self::of_frame(self.offset + length, (left - length) as u32) }
    }
}
