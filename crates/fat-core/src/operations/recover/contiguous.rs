//! The rule for files that lie in one piece.
//!
//! An entry whose clusters nothing else has claimed gives the file, at the entry's length. The file's structure can
//! confirm that, or contradict it. Without an entry, the structure has to tell the length.

use std::ops::Range;

use fat_content::{End, Format, Inspection, Strength, Verdict};

use super::Trust;
use super::assemble::{Assembler, Obstacles, Open, Outcome};
use super::examiner::Depth;
use super::scan::{BLOCK_SIZE, LEAST_BLANK};

const STRUCTURE_HOLDS: &str = "it lies in one piece, and its structure holds";

/// Whether a file may be longer, by its entry, than its structure is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trailer {
    Forbidden,
    Allowed,
}

fn one_piece(range: Range<u64>) -> Vec<Range<u64>> {
    vec![range]
}

/// Whether the file may reach beyond `limit`, up to which it has been inspected.
fn may_continue(file: &Open, inspection: &Inspection, limit: u64) -> bool {
    match inspection.verdict {
        Verdict::Whole { length, .. } => {
            let has_later_part = inspection.embedded.last().is_some_and(|last| file.start + last >= limit);
            has_later_part || inspection.end == End::Open || file.start + length == limit || file.size() > Some(length)
        }
        Verdict::Short { .. } => true,
        Verdict::Broken { .. } => false,
    }
}

impl Assembler<'_> {
    /// Inspects a file up to `goal`, or up to the first signature that belongs to another file.
    /// Returns the inspection, and the offset up to which it was made.
    fn inspect_up_to(&self, file: &Open, format: Format, goal: u64) -> (Inspection, u64) {
        let inspect = |end: u64| self.examiner.inspect(format, &one_piece(file.start..end), Depth::Quick);
        let first_obstacle = self.next_obstacle(file.start + 1, Obstacles::All).min(goal);
        let up_to_obstacle = inspect(first_obstacle);
        if first_obstacle == goal
            || !may_continue(file, &up_to_obstacle, first_obstacle)
            || self.examiner.is_exhausted()
        {
            return (up_to_obstacle, first_obstacle);
        }
        let up_to_goal = inspect(goal);
        let later = &self.signatures[self.signatures.partition_point(|signature| *signature <= file.start)..];
        let mut inside = later.iter().copied().take_while(|signature| *signature < goal);
        match inside.find(|&signature| !self.is_part_of(file, &up_to_goal, signature)) {
            None => (up_to_goal, goal),
            Some(foreign) if foreign == first_obstacle => (up_to_obstacle, first_obstacle),
            Some(foreign) => (inspect(foreign), foreign),
        }
    }

    /// Whether a signature is a part of the file. Either the file's index names it, or it lies by chance inside a
    /// structure that holds.
    fn is_part_of(&self, file: &Open, inspection: &Inspection, signature: u64) -> bool {
        if inspection.embedded.binary_search(&(signature - file.start)).is_ok() {
            return true;
        }
        match inspection.verdict {
            Verdict::Whole { length, .. } if signature >= file.start + length => false,
            Verdict::Whole { strength: Strength::Checked, .. } => true,
            Verdict::Whole { length, strength: Strength::Anchored } => {
                !self.holds_newer_file(file, signature..file.start + length)
            }
            _ => false,
        }
    }

    /// Whether a range within a file starts with another whole file, which must then have been written over it.
    fn holds_newer_file(&self, file: &Open, range: Range<u64>) -> bool {
        let Some(format) = self.marks.format_at(range.start) else { return false };
        let is_whole = matches!(self.examiner.examine(format, &one_piece(range), Depth::Quick), Verdict::Whole { .. });
        // With clusters of one block, a thumbnail can start a cluster by chance.
        is_whole && (file.grid.cluster_size > BLOCK_SIZE || file.format == Some(Format::Riff))
    }

    /// Takes a file in one piece, at the length that its entry states.
    pub(super) fn at_entry_length(&self, file: &Open, trailer: Trailer) -> Option<Outcome> {
        let format = file.format?;
        let end = file.start.checked_add(file.size()?)?;
        if !self.has_its_start(file) || end > self.next_obstacle(file.start + 1, Obstacles::ExceptSignatures) {
            return None;
        }
        let (inspection, inspected_end) = self.inspect_up_to(file, format, end);
        let Verdict::Whole { length, .. } = inspection.verdict else { return None };
        if inspected_end != end {
            return None;
        }
        let ranges = one_piece(file.start..end);
        if file.start + length == end && inspection.end != End::Open {
            return Some((ranges, Trust::Sure, STRUCTURE_HOLDS));
        }
        // A stream has no trailer. If its packets stop early, it continues elsewhere.
        let stops_early = matches!(inspection.end, End::LastPacket(_)) && end - file.start - length >= BLOCK_SIZE;
        if trailer == Trailer::Forbidden || stops_early {
            return None;
        }
        let Verdict::Whole { .. } = self.examiner.examine(format, &ranges, Depth::Thorough) else { return None };
        let evidence = "nothing else has claimed its clusters, and its structure does not contradict its entry";
        Some((ranges, Trust::Sure, evidence))
    }

    /// Takes a file that has no entry in one piece, at the length that its structure shows.
    pub(super) fn at_own_length(&self, file: &Open) -> Option<Outcome> {
        let format = file.format.filter(|format| *format != Format::TransportStream)?;
        let goal = self.next_obstacle(file.start + 1, Obstacles::ExceptSignatures);
        let (inspection, _) = self.inspect_up_to(file, format, goal);
        let Verdict::Whole { length, .. } = inspection.verdict else { return None };
        let cluster_size = file.grid.cluster_size;
        let ranges = one_piece(file.start..file.start + length);
        match inspection.end {
            End::Known => Some((ranges, Trust::Sure, STRUCTURE_HOLDS)),
            // A fragmented video is put together from its indexes, by a later rule.
            End::LastPacket(_) if format == Format::Mp4 => None,
            End::LastPacket(last) if last / cluster_size == length / cluster_size => {
                Some((ranges, Trust::Sure, "it lies in one piece, and its packets stop inside a cluster"))
            }
            End::LastPacket(_) => {
                Some((ranges, Trust::Unsure, "its packets stop where it may have gone on in another piece"))
            }
            // An unfinished recording is rebuilt by a later rule.
            _ if matches!(format, Format::Mp4 | Format::Riff) => None,
            _ => {
                let end = self.end_of_data(file.start).min(file.start + length);
                let evidence = "it does not state its length, so it may end in other data";
                Some((one_piece(file.start..end), Trust::Unsure, evidence))
            }
        }
    }

    /// Returns where the first long run of zeros after `start` begins.
    pub(super) fn end_of_data(&self, start: u64) -> u64 {
        let data = &self.marks.data;
        let end = data.get(data.partition_point(|range| range.end <= start)).map_or(start, |range| range.end);
        // The scan has looked only at the start of each block.
        let is_blank = |&offset: &u64| {
            offset + BLOCK_SIZE > self.examiner.storage.size() || self.examiner.is_blank(offset, BLOCK_SIZE)
        };
        (end..end + LEAST_BLANK).step_by(BLOCK_SIZE as usize).find(is_blank).unwrap_or(end)
    }
}
