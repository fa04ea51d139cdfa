//! Opens a volume for changing, if a full check finds nothing that a change could make worse.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::model::clusters::set::Run;
use crate::model::dialect::writer::Writer;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::directory::StoredDirectory;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::findings::kind::Severity;
use crate::model::findings::options::CheckOptions;
use crate::model::observer::Observer;
use crate::model::storage::Storage;
use crate::model::wording::counted;
use crate::operations::repair::check;
use crate::operations::volume::identify::identify;

pub(crate) fn open(storage: &dyn Storage, page: CodePage, observer: &dyn Observer) -> Result<Box<dyn Writer>> {
    let options = CheckOptions { code_page: page, ..CheckOptions::default() };
    let (report, writer) = check(identify(storage)?, storage, &options, &mut |_| false, observer)?;
    let writer = writer?;
    refuse_damage(&report.findings)?;
    Ok(writer)
}

/// Many drivers do not keep the free count, and nothing here relies on it.
fn refuse_damage(findings: &[Finding]) -> Result<()> {
    let errors: Vec<&Finding> = findings
        .iter()
        .filter(|finding| finding.kind.severity != Severity::Note && finding.kind != &kind::FREE_COUNT)
        .collect();
    let Some(first) = errors.first() else { return Ok(()) };
    let path = first.path.as_ref().map(|path| format!("{path}: ")).unwrap_or_default();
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

pub(crate) fn read_directory(storage: &dyn Storage, writer: &dyn Writer, runs: Vec<Run>) -> Result<StoredDirectory> {
    StoredDirectory::read(storage, writer.heap(), runs, writer.fixed_root())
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
        .filter(|range| !range.is_empty())
}
