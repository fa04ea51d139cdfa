//! Deletes and undeletes the files that the caller names.

use crate::dialects::fat::read::reader::Volume;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::long_name;
use crate::dialects::fat::record::short_name::ShortName;
use crate::dialects::fat::record::slot::ShortEntry;
use crate::dialects::fat::repair::checker::Checker;
use crate::error::Result;
use crate::model::clusters::chain::Chain;
use crate::model::dialect::repair::Editor;
use crate::model::entry::fat_entry::Entry;
use crate::model::entry::name::fold_case;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;

/// A request has no place on the volume, so `number` tells it apart from the others.
fn request(number: usize, path: &str, verb: &str) -> Finding {
    Finding::new(&kind::REQUESTED, number as u64, format!("it is to be {verb}d"))
        .at(path.into())
        .repair(format!("{verb} it"))
}

/// Deletes these files. This runs once the volume is consistent, so that no other file has their clusters.
pub(crate) fn delete(checker: &mut Checker, paths: &[String]) -> Result<()> {
    for (number, path) in paths.iter().enumerate() {
        let finding = request(2 * number, path, "delete");
        let Some((chain, entry)) = find_file(checker, path)? else {
            checker.log.leave(finding, "there is no such file");
            continue;
        };
        if checker.log.has_errors_left() {
            checker.log.leave(finding, "other errors are left");
        } else if checker.log.propose(finding) {
            for offset in entry.node.slots.offsets.iter() {
                checker.editor.delete_slot(Phase::Entry, *offset);
            }
            checker.editor.free(&chain.extents);
            checker.editor.commit();
        }
    }
    Ok(())
}

fn find_file(checker: &Checker, path: &str) -> Result<Option<(Chain, Entry)>> {
    let volume = Volume::open(&checker.editor.draft.overlay, checker.options.code_page)?;
    match volume.find(path, false) {
        Ok((_, entry)) if !entry.is_directory() => Ok(Some((volume.chain(&entry), entry))),
        _ => Ok(None),
    }
}

struct DeletedFile {
    chain: Chain,
    entry: Entry,
    /// Its short entry, with the first character of the name put back.
    short: ShortEntry,
}

/// Undeletes the files that the options name, and returns whether anything changed.
/// This runs before any repair takes free clusters.
pub(crate) fn undelete(checker: &mut Checker) -> Result<bool> {
    let mut has_changed = false;
    for (number, path) in checker.options.undelete.iter().enumerate() {
        let finding = request(2 * number + 1, path, "undelete");
        let Some(file) = find_deleted(checker, path)? else {
            checker.log.leave(finding, "there is no such deleted file");
            continue;
        };
        if file.chain.fault.is_some() {
            checker.log.leave(finding, "its clusters are in use again");
        } else if checker.log.propose(finding) {
            // The entry is written first. If the power fails, it shows which clusters to link.
            restore_slots(checker, &file);
            checker.editor.link_runs(Phase::Cut, &file.chain.extents, Link::End);
            has_changed |= checker.editor.commit();
        }
    }
    Ok(has_changed)
}

fn restore_slots(checker: &mut Checker, file: &DeletedFile) {
    let stored = &file.entry.node.slots;
    let long_slots: Vec<_> = stored.iter().take(stored.offsets.len() - 1).map(|(_, slot)| *slot).collect();
    let mut restored = long_name::encode(&long_name::units(&long_slots), file.short.name.checksum());
    restored.push(file.short.slot());
    for ((offset, _), slot) in stored.iter::<32>().rev().zip(restored.iter().rev()) {
        checker.editor.draft.write(Phase::Entry, *offset, slot);
    }
}

fn find_deleted(checker: &Checker, path: &str) -> Result<Option<DeletedFile>> {
    let page = checker.options.code_page;
    let volume = Volume::open(&checker.editor.draft.overlay, page)?;
    let (parent_path, name) = path.rsplit_once('/').unwrap_or(("", path));
    let Ok((_, parent)) = volume.find(parent_path, false) else { return Ok(None) };
    let name = fold_case(name);
    let initial = name.chars().next().and_then(|character| page.encode(character)).map_or(b'_', |bytes| bytes[0]);
    let listing = volume.list(&parent, true);
    for entry in listing.entries.iter().filter(|entry| entry.is_deleted() && !entry.is_directory()) {
        let short_name = restored_short_name(entry, initial);
        if fold_case(entry.name()) == name || short_name.display(0, page) == name {
            let short = ShortEntry { name: short_name, ..entry.short() };
            return Ok(Some(DeletedFile { chain: volume.chain(entry), entry: entry.clone(), short }));
        }
    }
    Ok(None)
}

/// Deletion overwrites the first byte of a short name. Where there is a long name, the reader has already put it back.
fn restored_short_name(entry: &Entry, initial: u8) -> ShortName {
    let has_long_name = entry.node.slots.offsets.len() > 1;
    if has_long_name {
        return entry.short().name;
    }
    let mut bytes = entry.short().name.0;
    bytes[0] = initial;
    ShortName::from_bytes(bytes)
}
