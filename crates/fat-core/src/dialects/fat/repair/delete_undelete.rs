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

fn request(number: usize, path: &str, what: &str) -> Finding {
    Finding::new(&kind::REQUESTED, number as u64, format!("it is to be {what}d"))
        .at(path.into())
        .repair(format!("{what} it"))
}

/// Runs once the volume is consistent, so that no other file has the clusters.
pub(crate) fn delete(checker: &mut Checker, paths: &[String]) -> Result<()> {
    for (number, path) in paths.iter().enumerate() {
        let found = {
            let volume = Volume::open(&checker.editor.draft.overlay, checker.options.code_page)?;
            volume
                .find(path, false)
                .ok()
                .filter(|(_, entry)| !entry.is_directory())
                .map(|(_, entry)| (volume.chain(&entry), entry))
        };
        let obstacle = if found.is_none() {
            Some("there is no such file")
        } else {
            checker.log.has_errors_left().then_some("other errors are left")
        };
        if let (true, Some((chain, entry))) =
            (checker.log.propose_unless(obstacle, request(2 * number, path, "delete")), found)
        {
            entry.node.slots.offsets.iter().for_each(|offset| checker.editor.delete_slot(Phase::Entry, *offset));
            checker.editor.free(&chain.extents);
            checker.editor.commit();
        }
    }
    Ok(())
}

/// Runs before any repair takes free clusters. The entry comes first: should the power fail, it shows what to link.
pub(crate) fn undelete(checker: &mut Checker) -> Result<bool> {
    let mut has_changed = false;
    for (number, path) in checker.options.undelete.iter().enumerate() {
        let found = find_deleted(checker, path)?;
        let obstacle = found.as_ref().map_or(Some("there is no such deleted file"), |found| {
            found.0.fault.map(|_| "its clusters are in use again")
        });
        if let (true, Some((chain, entry, short))) =
            (checker.log.propose_unless(obstacle, request(2 * number + 1, path, "undelete")), found)
        {
            let old: Vec<_> =
                entry.node.slots.iter().take(entry.node.slots.offsets.len() - 1).map(|(_, slot)| *slot).collect();
            let slots =
                long_name::encode(&long_name::units(&old), short.name.checksum()).into_iter().chain([short.slot()]);
            entry
                .node
                .slots
                .iter::<32>()
                .rev()
                .zip(slots.rev())
                .for_each(|((offset, _), slot)| checker.editor.draft.write(Phase::Entry, *offset, &slot));
            checker.editor.link_runs(Phase::Cut, &chain.extents, Link::End);
            has_changed |= checker.editor.commit();
        }
    }
    Ok(has_changed)
}

/// The deleted file that `path` names, with the first character of its short name put back.
fn find_deleted(checker: &Checker, path: &str) -> Result<Option<(Chain, Entry, ShortEntry)>> {
    let volume = Volume::open(&checker.editor.draft.overlay, checker.options.code_page)?;
    let (parent, name) = path.rsplit_once('/').unwrap_or(("", path));
    let (Ok((_, parent)), name) = (volume.find(parent, false), fold_case(name)) else { return Ok(None) };
    let initial = name
        .chars()
        .next()
        .and_then(|character| checker.options.code_page.encode(character))
        .map_or(b'_', |bytes| bytes[0]);
    let restore = |entry: &Entry| {
        let mut bytes = entry.short().name.0;
        bytes[0] = initial;
        let short = if entry.node.slots.offsets.len() > 1 { entry.short().name } else { ShortName::from_bytes(bytes) };
        let is_named = fold_case(entry.name()) == name || short.display(0, checker.options.code_page) == name;
        is_named.then(|| (volume.chain(entry), entry.clone(), ShortEntry { name: short, ..entry.short() }))
    };
    Ok(volume
        .list(&parent, true)
        .entries
        .iter()
        .filter(|entry| entry.is_deleted() && !entry.is_directory())
        .find_map(restore))
}
