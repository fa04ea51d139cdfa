//! Gives an entry to each directory that has none.
//!
//! It goes back where a deleted entry names it, else under the parent that it names itself, else to `FOUND.nnn`.

use foldhash::{HashMap, HashSet};

use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::dialect::repair::{DirectoryId, LostDirectory, ROOT_DIRECTORY};
use crate::model::entry::directory::set_parent;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::entry::time::Moment;
use crate::model::findings::finding::Finding;
use crate::model::findings::found_names::lost_directory_name;
use crate::model::findings::kind;
use crate::model::findings::log::{NEEDED_BY_DECLINED, NO_ROOM};
use crate::model::plan::draft::Phase;
use crate::operations::repair::deleted::{Candidate, DeletedEntries};
use crate::operations::repair::found_folder::{FoundFolder, Placed};
use crate::operations::repair::session::Session;

pub(super) fn attach(session: &mut Session, found: &mut FoundFolder) -> Result<()> {
    let lost = session.volume.lost_directories();
    if lost.is_empty() {
        return Ok(());
    }
    found.forget_directories();
    let (heap, count) = (session.heap(), session.volume.directory_count());
    let by_mark: HashMap<u32, DirectoryId> = (0..count).rev().map(|id| (session.parent_mark(id), id)).collect();
    let firsts: HashSet<u32> = lost.iter().map(|directory| session.parent_mark(directory.id)).collect();
    let deleted = DeletedEntries::collect(session, |first| firsts.contains(&first));
    // The root or the lost directory that each directory hangs from, and the children of each.
    let (mut tops, mut children) = (Vec::<DirectoryId>::new(), HashMap::<DirectoryId, Vec<DirectoryId>>::default());
    for (id, directory) in (0..count).map(|id| (id, session.volume.directory(id))) {
        tops.push(if directory.entry.is_none() { id } else { tops[directory.parent] });
        children.entry(directory.parent).or_default().extend(directory.entry.map(|_| id));
    }
    let mut attached = HashSet::from_iter([ROOT_DIRECTORY]);
    for directory in lost {
        let first = session.parent_mark(directory.id);
        // A parent that is not attached itself could be one of its own descendants.
        let is_usable = |id: DirectoryId| {
            !directory.is_fragment && attached.contains(&tops[id]) && session.volume.accepts_entries(id)
        };
        let named_parent = directory.parent.and_then(|mark| by_mark.get(&mark).copied());
        // An interrupted move may have changed the parent that the directory names.
        let is_original = |candidate: &&Candidate| {
            candidate.entry.metadata.is_directory()
                && is_usable(candidate.directory)
                && (named_parent == Some(candidate.directory)
                    || candidate.has_free_name() && (directory.parent.is_none() || session.volume.is_dirty()))
        };
        let original = deleted.starting_at(first).iter().find(is_original);
        let parent = original.map(|original| original.directory).or(named_parent.filter(|&id| is_usable(id)));
        let (what, repair) = match parent {
            _ if directory.is_fragment => {
                ("entries that belong to no directory", "make a directory of them".to_owned())
            }
            Some(parent) => {
                ("a directory that no entry leads to", format!("attach it under {}", session.directory_path(parent)))
            }
            None => ("a directory that no entry leads to", "save it".to_owned()),
        };
        let finding =
            Finding::new(&kind::LOST_DIRECTORY, heap.cluster_offset(first), format!("cluster {first} holds {what}"));
        // Hidden entries say which directories they need.
        let declined = session.volume.log().hold_on_lost((!directory.is_fragment).then_some(&kind::HIDDEN_ENTRIES));
        let obstacle = session.survey_gap().or(declined).or(directory.is_reserved.then_some(NEEDED_BY_DECLINED));
        if !session.log().propose_unless(obstacle, finding.repair(repair)) {
            continue;
        }
        let children = children.remove(&directory.id).unwrap_or_default();
        match give_entry(session, found, &directory, parent, original, &children) {
            Some(path) => {
                session.log().saved([path]);
                attached.insert(directory.id);
            }
            None => session.log().retract(NO_ROOM),
        }
    }
    if session.editor().commit() { session.volume.survey(None) } else { Ok(()) }
}

/// Returns the path that the directory gets.
fn give_entry(
    session: &mut Session,
    found: &mut FoundFolder,
    directory: &LostDirectory,
    parent: Option<DirectoryId>,
    original: Option<&Candidate>,
    children: &[DirectoryId],
) -> Option<String> {
    let (heap, now, mut runs) =
        (session.heap(), Moment::from(session.options.now), session.volume.directory(directory.id).runs);
    let old_first = runs[0].start;
    if directory.is_fragment {
        found.make_room(session, &lost_directory_name(0)).then_some(())?;
        runs.insert(0, session.allocate(1)?.pop()?);
    }
    let first = runs[0].start;
    let mut metadata =
        original.map_or(EntryMetadata::new(attribute::DIRECTORY, now), |original| original.entry.metadata);
    session.editor().codec().set_extents(&mut metadata, &runs, heap);
    let name = original.map_or(lost_directory_name(first % 10_000), |original| original.entry.name.clone());
    let placed = parent.and_then(|parent| found.put_into(session, parent, &name, metadata));
    let Placed { path, parent_mark } = placed.or_else(|| found.keep(session, lost_directory_name, metadata))?;

    let child_starts: Vec<u32> =
        children.iter().map(|&child| session.parent_mark(child)).filter(|first| *first != 0).collect();
    let editor = session.editor();
    if editor.has_bitmap() && !metadata.is_contiguous {
        editor.link_runs(Phase::Link, &runs, Link::End);
    }
    let (draft, codec) = editor.draft_and_codec();
    if !directory.is_fragment {
        set_parent(draft, codec, Phase::Cut, heap.cluster_offset(first), parent_mark);
        return Some(path);
    }
    // The new first cluster holds only the header, and must not end the directory.
    let mut bytes = codec.directory_header(first, parent_mark, now);
    bytes.extend(codec.vacant(heap.cluster_size as usize - bytes.len()));
    draft.write(Phase::Data, heap.cluster_offset(first), &bytes);
    child_starts.into_iter().for_each(|child| set_parent(draft, codec, Phase::Cut, heap.cluster_offset(child), first));
    editor.mark_used(Phase::Link, &runs[..1]);
    editor.link_runs(Phase::Link, &runs[..1], Link::Next(old_first));
    Some(path)
}
