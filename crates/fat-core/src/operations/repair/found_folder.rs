//! Finds a place in the tree for what a repair salvages.
//!
//! That is a new `FOUND.nnn` in the root. Where the root is full, it goes into a directory below; where no cluster
//! is free, the entries go into whichever directory has slots to spare.

use std::collections::hash_map::Entry;

use foldhash::HashMap;

use crate::model::clusters::chain::Link;
use crate::model::clusters::set::{Run, last_of, single, split};
use crate::model::dialect::repair::{DirectoryId, ROOT_DIRECTORY, StoredEntry};
use crate::model::entry::appender::{Appender, create_directory_cluster};
use crate::model::entry::directory::StoredDirectory;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::entry::time::Moment;
use crate::model::findings::found_names::{lost_file_name, sniff};
use crate::model::plan::draft::Phase;
use crate::operations::repair::session::Session;

/// Numbered names have four digits, and a folder of this size still opens quickly.
const MAX_FOLDER_ENTRIES: u32 = 10_000;
/// How many directories are tried when the root has no room.
const MAX_HOSTS: usize = 64;
/// The names go from `FOUND.000` to `FOUND.999`.
const FOLDER_NUMBERS: u32 = 1000;

/// The directory that salvage goes to at present.
struct Folder {
    /// Its first cluster, or 0 for the root. It is the key in `FoundFolder::open`.
    mark: u32,
    path: String,
    /// Whether this repair made it.
    is_own: bool,
    entries: u32,
    /// How many of its entries got a number for a name.
    numbered: u32,
}

#[derive(Default)]
pub(super) struct FoundFolder {
    /// The directories that are open for appending, by their marks.
    open: HashMap<u32, Appender>,
    folder: Option<Folder>,
    /// The length in bytes of the shortest entry for which there was no room.
    refused: Option<usize>,
}

/// Where an entry was put.
pub(super) struct Placed {
    pub path: String,
    /// What the header of a directory must name as its parent.
    pub parent_mark: u32,
}

impl FoundFolder {
    /// Forgets what other passes may have changed. It is called at the start of each pass.
    pub fn forget_directories(&mut self) {
        self.folder = self.folder.take().filter(|folder| folder.is_own);
        let own = self.folder.as_ref().map(|folder| folder.mark);
        self.open.retain(|mark, _| Some(*mark) == own);
        self.refused = None;
    }

    /// Opens a directory for appending, and returns its key.
    fn open(&mut self, session: &Session, id: DirectoryId) -> Option<u32> {
        let mark = session.parent_mark(id);
        if let Entry::Vacant(place) = self.open.entry(mark) {
            let stored = session.read_directory(id)?;
            if !session.volume.accepts_entries(id) {
                return None;
            }
            let directory = session.volume.directory(id);
            place.insert(Appender::open(session.volume.editor().codec(), stored, directory.entry));
        }
        Some(mark)
    }

    fn has_room(&mut self, session: &mut Session, mark: u32, length: usize) -> bool {
        let (editor, _, space) = session.volume.parts();
        self.open.get_mut(&mark).is_some_and(|appender| appender.make_room(editor, space, length))
    }

    fn append(
        &mut self,
        session: &mut Session,
        mark: u32,
        name: &str,
        metadata: EntryMetadata,
    ) -> Option<(String, StoredEntry)> {
        let (editor, _, space) = session.volume.parts();
        self.open.get_mut(&mark)?.append_named(editor, space, name, metadata)
    }

    /// Puts an entry into a directory of the tree. The name gets a number if it is taken.
    pub fn put_into(
        &mut self,
        session: &mut Session,
        id: DirectoryId,
        name: &str,
        metadata: EntryMetadata,
    ) -> Option<Placed> {
        let parent_mark = self.open(session, id)?;
        let (name, _) = self.append(session, parent_mark, name, metadata)?;
        Some(Placed { path: session.volume.path_in(id, &name), parent_mark })
    }

    /// Makes sure that there is a folder with room for an entry with a name like this.
    pub fn make_room(&mut self, session: &mut Session, name: &str) -> bool {
        let length = entry_length(session, name);
        if let Some(Folder { mark, entries, .. }) = self.folder
            && entries < MAX_FOLDER_ENTRIES
            && self.has_room(session, mark, length)
        {
            return true;
        }
        if self.refused.is_some_and(|refused| refused <= length) {
            return false;
        }
        self.folder = self.next_folder(session, length);
        if self.folder.is_none() {
            self.refused = Some(length);
        }
        self.folder.is_some()
    }

    /// Returns a new folder with room for an entry of `length` bytes, or else an existing directory with that room.
    fn next_folder(&mut self, session: &mut Session, length: usize) -> Option<Folder> {
        let hosts = hosts(session);
        if let Some(folder) = self.create_folder_in_any(session, &hosts)
            && self.has_room(session, folder.mark, length)
        {
            return Some(folder);
        }
        for host in hosts {
            if let Some(mark) = self.open(session, host)
                && self.has_room(session, mark, length)
            {
                let path = session.directory_path(host).trim_end_matches('/').into();
                return Some(Folder { mark, path, is_own: false, entries: 0, numbered: 0 });
            }
        }
        None
    }

    fn create_folder_in_any(&mut self, session: &mut Session, hosts: &[DirectoryId]) -> Option<Folder> {
        for &host in hosts {
            if let Some(folder) = self.create_folder(session, host) {
                return Some(folder);
            }
        }
        None
    }

    fn create_folder(&mut self, session: &mut Session, host: DirectoryId) -> Option<Folder> {
        let heap = session.heap();
        let now = Moment::from(session.options.now);
        let parent = self.open(session, host)?;
        let codec = session.volume.editor().codec();
        if !codec.limits().has_directories {
            return None;
        }
        let mut names = (0..FOLDER_NUMBERS).map(|number| format!("FOUND.{number:03}"));
        let name = names.find(|name| !self.open[&parent].has_name(codec, name))?;
        if !self.has_room(session, parent, entry_length(session, &name)) {
            return None;
        }
        let (editor, _, space) = session.volume.parts();
        let (first, bytes) =
            create_directory_cluster(editor, space, |codec, own| codec.directory_header(own, parent, now))?;
        let mut metadata = EntryMetadata::new(attribute::DIRECTORY, now);
        editor.codec().set_extents(&mut metadata, &[single(first)], heap);
        let (name, entry) = self.append(session, parent, &name, metadata)?;
        let mut stored = StoredDirectory::default();
        stored.runs.push(single(first));
        stored.push(heap.bytes_of(&single(first)), bytes);
        self.open.insert(first, Appender::open(session.volume.editor().codec(), stored, Some(entry)));
        Some(Folder { mark: first, path: session.volume.path_in(host, &name), is_own: true, entries: 0, numbered: 0 })
    }

    /// Puts an entry into the folder. `name` is called with the number of nameless entries so far.
    pub fn keep(
        &mut self,
        session: &mut Session,
        name: impl Fn(u32) -> String,
        metadata: EntryMetadata,
    ) -> Option<Placed> {
        if !self.make_room(session, &name(0)) {
            return None;
        }
        let folder = self.folder.as_mut()?;
        let wanted = name(folder.numbered);
        let parent_mark = folder.mark;
        let path = folder.path.clone();
        folder.entries += 1;
        let uses_number = name(1) != name(0);
        if uses_number {
            folder.numbered += 1;
        }
        let (name, _) = self.append(session, parent_mark, &wanted, metadata)?;
        Some(Placed { path: format!("{path}/{name}"), parent_mark })
    }

    /// Makes entries for `size` bytes in these clusters: several, if that is more than a file can hold. Without a
    /// name they get a number, and an extension from their contents. The caller links the clusters.
    pub fn keep_file(
        &mut self,
        session: &mut Session,
        name: Option<&str>,
        runs: &[Run],
        mut size: u64,
    ) -> Option<Vec<String>> {
        let heap = session.heap();
        let limits = session.volume.editor().codec().limits();
        let extension = if name.is_none() { sniff(session.storage(), heap, runs[0].start) } else { String::new() };
        let name = |number: u32| match name {
            Some(name) => name.to_owned(),
            None => lost_file_name(number, &extension, limits.longest_name),
        };
        let mut rest = runs.to_vec();
        let mut paths = Vec::new();
        while !rest.is_empty() {
            // A part that is not the last one must end with a whole cluster.
            let part_size =
                if size <= limits.largest_file { size } else { limits.largest_file - (heap.bytes_in(1) - 1) };
            let (part, more) = split(&rest, heap.clusters_for(part_size));
            let mut metadata = EntryMetadata {
                size: part_size,
                valid: part_size,
                ..EntryMetadata::new(attribute::ARCHIVE, session.options.now.into())
            };
            session.editor().codec().set_extents(&mut metadata, &part, heap);
            let Some(placed) = self.keep(session, name, metadata) else { break };
            paths.push(placed.path);
            if !more.is_empty()
                && let Some(last) = last_of(&part)
            {
                session.editor().link_runs(Phase::Cut, &[single(last)], Link::End);
            }
            rest = more;
            size -= part_size;
        }
        if paths.is_empty() { None } else { Some(paths) }
    }
}

/// Returns the directories that may hold salvage: the root, and those directly below it.
fn hosts(session: &Session) -> Vec<DirectoryId> {
    let is_near_root = |&id: &DirectoryId| {
        let directory = session.volume.directory(id);
        id == ROOT_DIRECTORY || (directory.parent == ROOT_DIRECTORY && directory.entry.is_some())
    };
    (0..session.volume.directory_count()).filter(is_near_root).take(MAX_HOSTS).collect()
}

/// Returns the number of bytes that an entry with this name takes.
fn entry_length(session: &Session, name: &str) -> usize {
    let limits = session.volume.editor().codec().limits();
    (limits.slots_for)(name, session.options.code_page) * limits.slot_size
}
