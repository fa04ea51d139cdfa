//! Deletes and undeletes the files that the caller names.

use super::editor::Phase;
use super::job::Job;
use crate::Result;
use crate::check::finding::Finding;
use crate::check::kind;
use crate::record::fat_type::Link;
use crate::record::long_name;
use crate::record::short_name::{ShortName, fold_case};
use crate::record::slot::ShortEntry;
use crate::volume::chain::Chain;
use crate::volume::entry::Entry;
use crate::volume::reader::Volume;

fn request(number: usize, path: &str, what: &str) -> Finding {
    Finding::new(&kind::REQUESTED, number as u64, format!("it is to be {what}d"))
        .at(path.into())
        .repair(format!("{what} it"))
}

/// Runs once the volume is consistent, so that no other file has the clusters.
pub(super) fn delete(job: &mut Job, paths: &[String]) -> Result<()> {
    for (number, path) in paths.iter().enumerate() {
        let found = {
            let volume = Volume::open(&job.editor.overlay, job.options.code_page)?;
            volume
                .find(path, false)
                .ok()
                .filter(|(_, entry)| !entry.is_directory())
                .map(|(_, entry)| (volume.chain(&entry), entry))
        };
        let obstacle = if found.is_none() {
            Some("there is no such file")
        } else {
            job.ledger.has_errors_left().then_some("other errors are left")
        };
        if let (true, Some((chain, entry))) =
            (job.ledger.propose_unless(obstacle, request(2 * number, path, "delete")), found)
        {
            entry.slots.iter().for_each(|(offset, _)| job.editor.delete_slot(Phase::Entry, *offset));
            job.editor.free(&chain.extents);
            job.editor.commit();
        }
    }
    Ok(())
}

/// Runs before any repair takes free clusters. The entry comes first: should the power fail, it shows what to link.
pub(super) fn undelete(job: &mut Job) -> Result<bool> {
    let mut has_changed = false;
    for (number, path) in job.options.undelete.iter().enumerate() {
        let found = find_deleted(job, path)?;
        let obstacle = found
            .as_ref()
            .map_or(Some("there is no such deleted file"), |it| it.0.fault.map(|_| "its clusters are in use again"));
        if let (true, Some((chain, entry, short))) =
            (job.ledger.propose_unless(obstacle, request(2 * number + 1, path, "undelete")), found)
        {
            let old: Vec<_> = entry.slots[..entry.slots.len() - 1].iter().map(|it| it.1).collect();
            let slots =
                long_name::encode(&long_name::units(&old), short.name.checksum()).into_iter().chain([short.slot()]);
            entry
                .slots
                .iter()
                .rev()
                .zip(slots.rev())
                .for_each(|((offset, _), slot)| job.editor.write(Phase::Entry, *offset, &slot));
            job.editor.link_chain(Phase::Cut, &chain.extents, Link::End);
            has_changed |= job.editor.commit();
        }
    }
    Ok(has_changed)
}

/// The deleted file that `path` names, with the first character of its short name put back.
fn find_deleted(job: &Job, path: &str) -> Result<Option<(Chain, Entry, ShortEntry)>> {
    let volume = Volume::open(&job.editor.overlay, job.options.code_page)?;
    let (parent, name) = path.rsplit_once('/').unwrap_or(("", path));
    let (Ok((_, parent)), name) = (volume.find(parent, false), fold_case(name)) else { return Ok(None) };
    let initial = name.chars().next().and_then(|it| job.options.code_page.encode(it)).map_or(b'_', |bytes| bytes[0]);
    let restore = |entry: &Entry| {
        let mut bytes = entry.short.name.0;
        bytes[0] = initial;
        let short = if entry.slots.len() > 1 { entry.short.name } else { ShortName::from_bytes(bytes) };
        let is_named = fold_case(entry.name()) == name || short.display(0, job.options.code_page) == name;
        is_named.then(|| (volume.chain(entry), entry.clone(), ShortEntry { name: short, ..entry.short }))
    };
    Ok(volume.list(&parent, true).entries.iter().filter(|it| it.is_deleted() && !it.is_directory()).find_map(restore))
}
