//! The bytes of a file, held as the places where they lie.

use std::ops::Range;

use crate::medium::{Medium, SECTOR};

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Contents {
    pub ranges: Vec<Range<u64>>,
    /// The zeros that follow, which lie nowhere.
    pub zeros: u64,
}

impl Contents {
    pub fn push(&mut self, range: Range<u64>) {
        match self.ranges.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ if range.is_empty() => {}
            _ => self.ranges.push(range),
        }
    }

    pub fn length(&self) -> u64 {
        self.zeros + self.ranges.iter().map(|range| range.end - range.start).sum::<u64>()
    }

    /// Where the byte at `position` lies, unless it is one of the final zeros; and how many bytes follow it there.
    fn locate(&self, mut position: u64) -> (Option<u64>, u64) {
        for range in &self.ranges {
            if position < range.end - range.start {
                return (Some(range.start + position), range.end - range.start - position);
            }
            position -= range.end - range.start;
        }
        (None, self.zeros - position)
    }
}

/// A file as it reads on one medium.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    pub medium: &'a Medium<'a>,
    pub contents: &'a Contents,
}

impl Reading<'_> {
    /// Bytes that lie in the same place count as equal: writes over files are judged apart.
    pub fn starts_with(self, other: Self) -> bool {
        let wanted = other.contents.length();
        if wanted > self.contents.length() {
            return false;
        }
        let mut position = 0;
        while position < wanted {
            let (ours, our_length) = self.contents.locate(position);
            let (theirs, their_length) = other.contents.locate(position);
            let mut length = our_length.min(their_length);
            if ours != theirs {
                length = length.min(SECTOR);
                if self.bytes(ours, length) != other.bytes(theirs, length) {
                    return false;
                }
            }
            position += length;
        }
        true
    }

    pub fn equals(self, other: Self) -> bool {
        self.contents.length() == other.contents.length() && self.starts_with(other)
    }

    fn bytes(self, offset: Option<u64>, length: u64) -> Vec<u8> {
        offset.map_or_else(|| vec![0; length as usize], |offset| self.medium.bytes(offset, length as usize))
    }
}
