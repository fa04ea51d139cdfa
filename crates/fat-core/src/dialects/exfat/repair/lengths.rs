//! ValidDataLength, which says how much of a file has been written (section 7.6.5).

use super::checker::Checker;
use crate::dialects::exfat::check::survey::{File, Survey};
use crate::error::Result;
use crate::model::clusters::set::split;
use crate::model::clusters::space::FreeSpace;
use crate::model::dialect::repair::Editor;
use crate::model::entry::node::EntryMetadata;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::storage::{BLOCK, is_zero, read_array};

pub(super) fn repair(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    for file in &survey.odd_lengths {
        let EntryMetadata { valid, size, .. } = file.metadata;
        let path = survey.path_in(file.dir, &file.name);
        let finding = |kind, message: String| Finding::new(kind, file.offset(), message).at(path.clone());
        if valid > size {
            let finding = finding(&kind::ENTRY_LENGTH, format!("{valid} of its {size} bytes are said to be written"));
            if checker.log.propose(finding.repair("set that to its size")) {
                checker.editor.update(&file.entry, &EntryMetadata { valid: size, ..file.metadata });
            }
        } else if has_data_after_valid_length(checker, file) {
            let message = format!(
                "only {valid} of its {size} bytes are recorded as written, but there is data after them; \
                 fatdump cat --past-valid-length saves all of it"
            );
            checker.log.record(finding(&kind::UNRECORDED_DATA, message));
        }
    }
    Ok(checker.editor.commit())
}

/// Only the sector after the recorded end is looked at: a recording goes on there, or not at all.
fn has_data_after_valid_length(checker: &Checker, file: &File) -> bool {
    let heap = checker.editor.heap();
    let start = file.metadata.valid.next_multiple_of(BLOCK as u64);
    if start >= file.metadata.size {
        return false;
    }
    let (_, rest) = split(&file.runs, (start / heap.bytes_in(1)) as u32);
    let Some(run) = rest.first() else { return false };
    let offset = heap.cluster_offset(run.start) + start % heap.bytes_in(1);
    read_array::<BLOCK>(checker.editor.storage(), offset).is_some_and(|block| !is_zero(&block))
}
