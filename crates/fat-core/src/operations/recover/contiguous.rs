//! The rule for files that lie in one piece.
//!
//! An entry whose clusters nothing else has claimed gives the file, at the entry's length. The file's structure can
//! confirm that, or contradict it. Without an entry, the structure has to tell the length.

use std::ops::Range;

use fat_content::{End, Format, Inspection, Strength, Texture, Verdict};

use super::Trust;
use super::assemble::{Assembler, Open, Outcome};
use super::scan::LEAST_BLANK;

fn only(range: Range<u64>) -> Vec<Range<u64>> {
    std::iter::once(range).collect()
}

impl Assembler<'_> {
    /// Inspects a file up to `goal`, or up to the first signature that is another file's. Returns where that is too.
    fn inspect_up_to(&self, file: &Open, format: Format, goal: u64) -> (Inspection, u64) {
        let inspect = |end: u64| self.examiner.inspect(format, &only(file.start..end), false);
        let near = self.next_obstacle(file.start + 1, true).min(goal);
        let first = inspect(near);
        let may_go_on = match first.verdict {
            Verdict::Whole { length, .. } => {
                let has_more = first.embedded.last().is_some_and(|last| file.start + last >= near);
                has_more || first.end == End::Open || file.start + length == near || file.size() > Some(length)
            }
            Verdict::Short { .. } => true,
            Verdict::Broken { .. } => false,
        };
        if near == goal || !may_go_on || self.examiner.is_exhausted() {
            return (first, near);
        }
        let wide = inspect(goal);
        let later = &self.signatures[self.signatures.partition_point(|signature| *signature <= file.start)..];
        let mut inside = later.iter().copied().take_while(|signature| *signature < goal);
        match inside.find(|&signature| !self.is_part_of(file, &wide, signature)) {
            None => (wide, goal),
            Some(foreign) if foreign == near => (first, near),
            Some(foreign) => (inspect(foreign), foreign),
        }
    }

    /// Whether a signature is a part of the file: by its own index, or by chance inside a structure that holds.
    fn is_part_of(&self, file: &Open, inspection: &Inspection, signature: u64) -> bool {
        // A whole file that starts a cluster has been written over this one.
        let is_newer_file = |end: u64| {
            let verdict = self
                .marks
                .format_at(signature)
                .map(|format| self.examiner.examine(format, &only(signature..end), false));
            (file.grid.cluster_size > 512 || file.format == Some(Format::Riff))
                && matches!(verdict, Some(Verdict::Whole { .. }))
        };
        inspection.embedded.binary_search(&(signature - file.start)).is_ok()
            || match inspection.verdict {
                Verdict::Whole { length, .. } if signature >= file.start + length => false,
                Verdict::Whole { strength: Strength::Checked, .. } => true,
                Verdict::Whole { length, strength: Strength::Anchored } => !is_newer_file(file.start + length),
                _ => false,
            }
    }

    /// For a file with an entry. With `is_exact`, its structure must end where the entry says.
    pub(super) fn at_entry_length(&self, file: &Open, is_exact: bool) -> Option<Outcome> {
        let format = file.format.filter(|_| !self.occupancy.contains(file.start) && !file.has_lost_start)?;
        let end =
            file.start.checked_add(file.size()?).filter(|end| *end <= self.next_obstacle(file.start + 1, false))?;
        let (inspection, limit) = self.inspect_up_to(file, format, end);
        let (Verdict::Whole { length, .. }, true) = (inspection.verdict, limit == end) else { return None };
        let ranges = only(file.start..end);
        if file.start + length == end && inspection.end != End::Open {
            return Some((ranges, Trust::Sure, "it lies in one piece, and its structure holds"));
        }
        // A stream has no trailer: where its packets stop, it goes on elsewhere.
        let is_cut = matches!(inspection.end, End::LastPacket(_)) && end - file.start - length >= 512;
        let holds = || matches!(self.examiner.examine(format, &ranges, true), Verdict::Whole { .. });
        (!is_exact && !is_cut && holds()).then_some((
            ranges,
            Trust::Sure,
            "nothing else has claimed its clusters, and its structure does not contradict its entry",
        ))
    }

    /// For a file without an entry.
    pub(super) fn at_own_length(&self, file: &Open) -> Option<Outcome> {
        let format = file.format.filter(|format| *format != Format::TransportStream)?;
        let (inspection, _) = self.inspect_up_to(file, format, self.next_obstacle(file.start + 1, false));
        let Verdict::Whole { length, .. } = inspection.verdict else { return None };
        let (cluster, ranges) = (file.grid.cluster_size, only(file.start..file.start + length));
        match inspection.end {
            End::Known => Some((ranges, Trust::Sure, "it lies in one piece, and its structure holds")),
            // A fragmented film is followed by its indexes.
            End::LastPacket(_) if format == Format::Mp4 => None,
            End::LastPacket(last) if last / cluster == length / cluster => {
                Some((ranges, Trust::Sure, "it lies in one piece, and its packets stop inside a cluster"))
            }
            End::LastPacket(_) => {
                Some((ranges, Trust::Unsure, "its packets stop where it may have gone on in another piece"))
            }
            // These are rebuilt.
            _ if matches!(format, Format::Mp4 | Format::Riff) => None,
            _ => {
                let end = self.end_of_data(file.start).min(file.start + length);
                Some((
                    only(file.start..end),
                    Trust::Unsure,
                    "it does not state its length, so it may end in other data",
                ))
            }
        }
    }

    /// Where the first long run of zeros after `start` begins.
    pub(super) fn end_of_data(&self, start: u64) -> u64 {
        let data = &self.marks.data;
        let end = data.get(data.partition_point(|range| range.end <= start)).map_or(start, |range| range.end);
        // The scan has looked only at the start of each block.
        let is_blank =
            |&at: &u64| at + 512 > self.examiner.storage.size() || self.examiner.texture(at, 512) == Texture::Blank;
        (end..end + LEAST_BLANK).step_by(512).find(is_blank).unwrap_or(end)
    }
}
