//! Anchors: what an index says must stand at an offset of its file.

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

impl Anchor {
    /// How many bytes it looks at.
    pub fn length(self) -> usize {
        match self.expected {
            Expected::Unit { .. } => 5,
            Expected::Picture => 3,
            Expected::Header(_) => 8,
            Expected::Name(_) => 4,
        }
    }

    /// `bytes` start at its offset, and have at least its length.
    pub fn check(self, bytes: &[u8]) -> Check {
        match self.expected {
            Expected::Picture if bytes.starts_with(b"\xFF\xD8\xFF") => Check::Holds { is_specific: false, then: None },
            Expected::Header(header) if bytes.starts_with(&header) => Check::Holds { is_specific: true, then: None },
            Expected::Name(name) if bytes.starts_with(&name) => Check::Holds { is_specific: true, then: None },
            Expected::Unit { left } => match (4 + big_endian(&bytes[..4]), u64::from(left)) {
                (length, left) if length <= 4 || length > left || bytes[4] >= 0x80 => Check::Fails,
                (length, left) => {
                    let rest = Self {
                        offset: self.offset + length,
                        expected: Expected::Unit { left: (left - length) as u32 },
                    };
                    Check::Holds { is_specific: length == left, then: (left - length > 4).then_some(rest) }
                }
            },
            _ => Check::Fails,
        }
    }
}
