//! The label in the root directory against the one in the boot sector.

use crate::dialects::fat::check::survey::{ROOT, Survey};
use crate::dialects::fat::record::label::Label;
use crate::dialects::fat::record::short_name::ShortName;
use crate::dialects::fat::record::slot::ShortEntry;
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::volume::directory::label_index;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind::{self};
use crate::model::plan::draft::Phase;

pub(crate) fn compare(checker: &mut Checker, survey: &Survey) {
    let (page, root) =
        (checker.options.code_page, survey.read(&checker.editor.draft.overlay, &checker.editor.geometry, ROOT));
    let entry = label_index(root.slots()).map(|index| (root.offset_of(index), *ShortEntry::of(&root.slots()[index])));
    let (in_root, in_boot) =
        (entry.and_then(|(_, entry)| Label::from_entry(&entry)), checker.boot.label().map(Label::from_boot_field));
    let show = |label: Option<Label>| label.map_or("none".to_owned(), |label| format!("\"{}\"", label.display(page)));
    let upper = |label: Label| Label::new(&label.display(page).to_uppercase(), page).ok().flatten().unwrap_or(label);
    if checker.options.forbid_lower_case_labels
        && [in_root, in_boot.flatten()].into_iter().flatten().any(|label| upper(label) != label)
    {
        let finding = Finding::new(
            &kind::LABEL_ENTRY,
            0,
            format!("the label {} has lower-case letters", show(in_root.or(in_boot.flatten()))),
        );
        if checker.log.propose(finding.repair("make them upper case")) {
            if let Some(((offset, entry), label)) = entry.zip(in_root) {
                checker.editor.write_entry(
                    Phase::Entry,
                    offset,
                    ShortEntry { name: ShortName::from_bytes(upper(label).0), ..entry },
                );
            }
            crate::dialects::fat::change::relabel::write_boot_label(
                &mut checker.editor,
                &mut checker.boot,
                in_root.or(in_boot.flatten()).map(upper),
            );
        }
    } else if let Some(in_boot) = in_boot.filter(|label| *label != in_root && !root.has_unread_blocks) {
        let message = format!("the label is {}, and the boot sector has {}", show(in_root), show(in_boot));
        checker.log.record(Finding::new(&kind::LABEL_DIFFERS, 0, message));
    }
}
