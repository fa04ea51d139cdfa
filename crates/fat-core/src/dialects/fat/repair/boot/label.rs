//! Compares the label in the root directory with the one in the boot sector.

use crate::dialects::fat::change::relabel::write_boot_label;
use crate::dialects::fat::check::survey::{ROOT, Survey};
use crate::dialects::fat::record::label::Label;
use crate::dialects::fat::record::short_name::ShortName;
use crate::dialects::fat::record::slot::ShortEntry;
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::volume::directory::label_index;
use crate::model::entry::code_page::CodePage;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;

pub(crate) fn compare(checker: &mut Checker, survey: &Survey) {
    let page = checker.options.code_page;
    let root = checker.read_directory(survey, ROOT);
    let label_entry =
        label_index(root.slots()).map(|index| (root.offset_of(index), *ShortEntry::of(&root.slots()[index])));
    let in_root = label_entry.and_then(|(_, entry)| Label::from_entry(&entry));
    let boot_field = checker.boot.label();
    let in_boot = boot_field.and_then(Label::from_boot_field);
    let has_lower_case = |label: Option<Label>| label.is_some_and(|label| upper_case(label, page) != label);

    if checker.options.forbid_lower_case_labels && (has_lower_case(in_root) || has_lower_case(in_boot)) {
        let label = in_root.or(in_boot);
        let message = format!("the label {} has lower-case letters", quoted(label, page));
        if !checker.log.propose(Finding::new(&kind::LABEL_ENTRY, 0, message).repair("make them upper case")) {
            return;
        }
        if let Some((offset, entry)) = label_entry
            && let Some(in_root) = in_root
        {
            let name = ShortName::from_bytes(upper_case(in_root, page).0);
            checker.editor.write_entry(Phase::Entry, offset, ShortEntry { name, ..entry });
        }
        write_boot_label(&mut checker.editor, &mut checker.boot, label.map(|label| upper_case(label, page)));
    } else if boot_field.is_some() && in_boot != in_root && !root.has_unread_blocks {
        let message =
            format!("the label is {}, and the boot sector has {}", quoted(in_root, page), quoted(in_boot, page));
        checker.log.record(Finding::new(&kind::LABEL_DIFFERS, 0, message));
    }
}

fn quoted(label: Option<Label>, page: CodePage) -> String {
    match label {
        Some(label) => format!("\"{}\"", label.display(page)),
        None => "none".to_owned(),
    }
}

/// Returns the label in upper case, or unchanged if that would not be a valid label.
fn upper_case(label: Label, page: CodePage) -> Label {
    Label::new(&label.display(page).to_uppercase(), page).ok().flatten().unwrap_or(label)
}
