//! Opens a volume for changing, if a full check finds nothing that a change could make worse.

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
    let mut decline_repairs = |_: &Finding| false;
    let (report, writer) = check(identify(storage)?, storage, &options, &mut decline_repairs, observer)?;
    let writer = writer?;
    refuse_damage(&report.findings)?;
    Ok(writer)
}

/// Fails if a finding is an error. A wrong free count is accepted, since many drivers do not keep it up to date and
/// nothing here relies on it.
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
