//! Gives an entry to each directory that has none.
//!
//! It goes back where a deleted entry names it, else under the parent that it names itself, else to `FOUND.nnn`.

use foldhash::{HashMap, HashSet};

use crate::error::Result;
use crate::model::clusters::chain::Link;
use crate::model::clusters::set::Run;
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

/// The number in the name of a lost directory has four digits.
const NAME_NUMBERS: u32 = 10_000;

pub(super) fn attach(session: &mut Session, found: &mut FoundFolder) -> Result<()> {
    let lost = session.volume.lost_directories();
    if lost.is_empty() {
        return Ok(());
    }
    found.forget_directories();
    let firsts: HashSet<u32> = lost.iter().map(|directory| session.parent_mark(directory.id)).collect();
    let deleted = DeletedEntries::collect(session, |first| firsts.contains(&first));
    let mut forest = Forest::new(session);
    for directory in lost {
        let destination = forest.destination(session, &directory, &deleted);
        let finding = describe(session, &directory, destination.parent);
        let obstacle = obstacle(session, &directory);
        if !session.log().propose_unless(obstacle, finding) {
            continue;
        }
        let children = forest.children.remove(&directory.id).unwrap_or_default();
        match give_entry(session, found, &directory, &destination, &children) {
            Some(path) => {
                session.log().saved([path]);
                forest.attached.insert(directory.id);
            }
            None => session.log().retract(NO_ROOM),
        }
    }
    if session.editor().commit() {
        session.volume.survey(None)?;
    }
    Ok(())
}

/// Where a lost directory goes.
struct Destination<'d> {
    /// Without a parent, it goes to `FOUND.nnn`.
    parent: Option<DirectoryId>,
    /// The deleted entry that gives it its name.
    original: Option<&'d Candidate>,
}

/// The tree below the root, and the tree below each lost directory.
struct Forest {
    /// The directories by the number with which their children name them.
    by_mark: HashMap<u32, DirectoryId>,
    /// For each directory, the root or the lost directory at the top of its tree.
    tops: Vec<DirectoryId>,
    children: HashMap<DirectoryId, Vec<DirectoryId>>,
    /// The tops that can be reached from the root by now.
    attached: HashSet<DirectoryId>,
}

impl Forest {
    fn new(session: &Session) -> Self {
        let mut forest = Self {
            by_mark: HashMap::default(),
            tops: Vec::new(),
            children: HashMap::default(),
            attached: HashSet::from_iter([ROOT_DIRECTORY]),
        };
        for id in 0..session.volume.directory_count() {
            forest.by_mark.entry(session.parent_mark(id)).or_insert(id);
            let directory = session.volume.directory(id);
            if directory.entry.is_some() {
                forest.tops.push(forest.tops[directory.parent]);
                forest.children.entry(directory.parent).or_default().push(id);
            } else {
                forest.tops.push(id);
            }
        }
        forest
    }

    fn destination<'d>(
        &self,
        session: &Session,
        directory: &LostDirectory,
        deleted: &'d DeletedEntries,
    ) -> Destination<'d> {
        if directory.is_fragment {
            return Destination { parent: None, original: None };
        }
        // A parent that is not attached itself could be one of the directory's own descendants.
        let is_usable = |id: DirectoryId| self.attached.contains(&self.tops[id]) && session.volume.accepts_entries(id);
        let named_parent = directory.parent.and_then(|mark| self.by_mark.get(&mark).copied());
        // An interrupted move may have changed the parent that the directory names.
        let may_have_other_parent = directory.parent.is_none() || session.volume.is_dirty();
        let is_original = |candidate: &&Candidate| {
            candidate.entry.metadata.is_directory()
                && is_usable(candidate.directory)
                && (named_parent == Some(candidate.directory) || (candidate.has_free_name() && may_have_other_parent))
        };
        match deleted.starting_at(session.parent_mark(directory.id)).iter().find(is_original) {
            Some(original) => Destination { parent: Some(original.directory), original: Some(original) },
            None => Destination { parent: named_parent.filter(|&id| is_usable(id)), original: None },
        }
    }
}

fn describe(session: &Session, directory: &LostDirectory, parent: Option<DirectoryId>) -> Finding {
    let first = session.parent_mark(directory.id);
    let finding = |what: &str| {
        Finding::new(
            &kind::LOST_DIRECTORY,
            session.heap().cluster_offset(first),
            format!("cluster {first} holds {what}"),
        )
    };
    if directory.is_fragment {
        return finding("entries that belong to no directory").repair("make a directory of them");
    }
    let repair = match parent {
        Some(parent) => format!("attach it under {}", session.directory_path(parent)),
        None => "save it".to_owned(),
    };
    finding("a directory that no entry leads to").repair(repair)
}

/// Returns the reason to leave a lost directory alone, if there is one.
fn obstacle(session: &Session, directory: &LostDirectory) -> Option<&'static str> {
    // Hidden entries say which whole directories they need, and those are marked as reserved.
    let except = if directory.is_fragment { None } else { Some(&kind::HIDDEN_ENTRIES) };
    let reserved = if directory.is_reserved { Some(NEEDED_BY_DECLINED) } else { None };
    session.survey_gap().or(session.volume.log().hold_on_lost(except)).or(reserved)
}

/// Returns the path that the directory gets, or `None` if there is no room for its entry.
fn give_entry(
    session: &mut Session,
    found: &mut FoundFolder,
    directory: &LostDirectory,
    destination: &Destination,
    children: &[DirectoryId],
) -> Option<String> {
    let heap = session.heap();
    let mut runs = session.volume.directory(directory.id).runs;
    if directory.is_fragment {
        if !found.make_room(session, &lost_directory_name(0)) {
            return None;
        }
        runs.insert(0, session.allocate(1)?.pop()?);
    }
    let first = runs[0].start;
    let mut metadata = match destination.original {
        Some(original) => original.entry.metadata,
        None => EntryMetadata::new(attribute::DIRECTORY, Moment::from(session.options.now)),
    };
    session.editor().codec().set_extents(&mut metadata, &runs, heap);
    let Placed { path, parent_mark } = place_entry(session, found, destination, first, metadata)?;

    let child_starts: Vec<u32> =
        children.iter().map(|&child| session.parent_mark(child)).filter(|first| *first != 0).collect();
    if session.editor().has_bitmap() && !metadata.is_contiguous {
        session.editor().link_runs(Phase::Link, &runs, Link::End);
    }
    if directory.is_fragment {
        write_first_cluster(session, &runs, parent_mark, &child_starts);
    } else {
        let (draft, codec) = session.editor().draft_and_codec();
        set_parent(draft, codec, Phase::Cut, heap.cluster_offset(first), parent_mark);
    }
    Some(path)
}

/// Puts the entry of the directory that starts at `first` into its parent, or else into `FOUND.nnn`.
fn place_entry(
    session: &mut Session,
    found: &mut FoundFolder,
    destination: &Destination,
    first: u32,
    metadata: EntryMetadata,
) -> Option<Placed> {
    let name = match destination.original {
        Some(original) => original.entry.name.clone(),
        None => lost_directory_name(first % NAME_NUMBERS),
    };
    if let Some(parent) = destination.parent
        && let Some(placed) = found.put_into(session, parent, &name, metadata)
    {
        return Some(placed);
    }
    found.keep(session, lost_directory_name, metadata)
}

/// Makes a directory of a fragment. `runs` are the new first cluster, and then the runs of the fragment.
fn write_first_cluster(session: &mut Session, runs: &[Run], parent_mark: u32, child_starts: &[u32]) {
    let heap = session.heap();
    let now = Moment::from(session.options.now);
    let first = runs[0].start;
    let editor = session.editor();
    let (draft, codec) = editor.draft_and_codec();
    // The new first cluster holds only the header, and must not end the directory.
    let mut bytes = codec.directory_header(first, parent_mark, now);
    bytes.extend(codec.vacant(heap.cluster_size as usize - bytes.len()));
    draft.write(Phase::Data, heap.cluster_offset(first), &bytes);
    for &child in child_starts {
        set_parent(draft, codec, Phase::Cut, heap.cluster_offset(child), first);
    }
    editor.mark_used(Phase::Link, &runs[..1]);
    editor.link_runs(Phase::Link, &runs[..1], Link::Next(runs[1].start));
}
