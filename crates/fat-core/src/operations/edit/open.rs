//! Opens a volume for changing, if a full check finds nothing that a change could make worse.

use std::ops::Range;

use crate::dialects::exfat::change::codec::ExFatCodec;
use crate::dialects::exfat::change::editor::refuse_texfat;
use crate::dialects::exfat::change::writer::ExFatWriter;
use crate::dialects::fat::change::writer::FatWriter;
use crate::dialects::{exfat, fat};
use crate::error::{Error, Result};
use crate::model::clusters::set::Run;
use crate::model::dialect::writer::Writer;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{SLOT, Slot, attribute};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::findings::kind::Severity;
use crate::model::findings::options::CheckOptions;
use crate::model::observer::Observer;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::{Storage, read_array};
use crate::model::wording::counted;
use crate::operations::volume::identify::is_exfat;

pub(crate) fn open(storage: &dyn Storage, page: CodePage, observer: &dyn Observer) -> Result<Box<dyn Writer>> {
    let options = CheckOptions { code_page: page, ..CheckOptions::default() };
    if is_exfat(storage)? {
        refuse_texfat(&exfat::locate::locate(storage)?.geometry)?;
        let (report, allocation, upcase) = exfat::repair::check(storage, &options, &mut |_| false, observer)?;
        refuse_damage(&report.findings)?;
        return Ok(Box::new(ExFatWriter { allocation, codec: ExFatCodec(upcase) }));
    }
    let (report, table) = fat::repair::check_keeping_table(storage, &options, &mut |_| false, observer)?;
    refuse_damage(&report.findings)?;
    if fat::locate::choice::read_boot(storage, 0).is_some_and(|it| it.is_tfat()) {
        return Err(Error::refused(
            "it is TFAT, whose transactions only Windows CE can write",
            "fatdump extract, which reads it",
        ));
    }
    Ok(Box::new(FatWriter::new(report.geometry, table, page)))
}

/// Many drivers do not keep the free count, and nothing here relies on it.
fn refuse_damage(findings: &[Finding]) -> Result<()> {
    let errors: Vec<&Finding> =
        findings.iter().filter(|it| it.kind.severity != Severity::Note && it.kind != &kind::FREE_COUNT).collect();
    let Some(first) = errors.first() else { return Ok(()) };
    let path = first.path.as_ref().map(|it| format!("{it}: ")).unwrap_or_default();
    let more = if errors.len() > 1 {
        format!(", and {}", counted(errors.len() as u64 - 1, "more error"))
    } else {
        String::new()
    };
    Err(Error::Damaged(format!("{path}{}{more}", first.message)))
}

pub(crate) fn root_metadata(writer: &dyn Writer) -> EntryMetadata {
    EntryMetadata { attributes: attribute::DIRECTORY, first: writer.root(), ..EntryMetadata::default() }
}

/// The bytes of a directory that has these clusters, or of the fixed root if there are none.
pub(crate) fn ranges_of(writer: &dyn Writer, runs: &[Run]) -> Vec<Range<u64>> {
    let heap = writer.heap();
    runs.iter().map(|it| heap.bytes_of(it)).chain(writer.fixed_root().filter(|_| runs.is_empty())).collect()
}

pub(crate) fn read_slots(storage: &dyn Storage, ranges: &[Range<u64>]) -> Result<Vec<Slot>> {
    let mut slots = vec![[0; SLOT]; ranges.iter().map(|it| (it.end - it.start) as usize / SLOT).sum()];
    let mut rest = slots.as_flattened_mut();
    for range in ranges {
        let part = rest.split_off_mut(..(range.end - range.start) as usize).unwrap_or_default();
        storage.read_at(range.start, part).map_err(Error::reading(range.start))?;
    }
    Ok(slots)
}

/// The parts of `ranges` that hold these bytes of their concatenation.
pub(crate) fn slice(ranges: &[Range<u64>], wanted: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let mut before = 0;
    ranges
        .iter()
        .map_while(move |range| {
            let (start, length) = (before, range.end - range.start);
            before += length;
            (start < wanted.end)
                .then(|| range.start + wanted.start.saturating_sub(start)..range.start + length.min(wanted.end - start))
        })
        .filter(|it| !it.is_empty())
}

/// Points the `.` (slot 0) or the `..` (slot 1) of the directory that starts at `offset` to a cluster.
pub(crate) fn repoint_dot(
    writer: &dyn Writer,
    draft: &mut Draft,
    phase: Phase,
    offset: u64,
    index: usize,
    cluster: u32,
) {
    let offset = offset + (index * SLOT) as u64;
    let is_dot = |slot: &Slot| writer.codec().limits().dot_slots > 0 && slot[0] == b'.';
    if let Some(mut slot) = read_array(&draft.overlay, offset).filter(is_dot) {
        writer.codec().update(std::slice::from_mut(&mut slot), &|it| it.first = cluster);
        draft.write(phase, offset, &slot);
    }
}
