//! Finds a place in the tree for what a repair salvages.
//!
//! That is a new `FOUND.nnn` in the root. Where the root is full, it goes into a directory below; where no cluster
//! is free, the entries go into whichever directory has slots to spare.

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

/// The directory that salvage goes to at present.
struct Folder {
    /// Its first cluster, or 0 for the root. It is the key in `FoundFolder::open`.
    mark: u32,
    path: String,
    /// Whether this repair made it.
    is_own: bool,
    entries: u32,
    /// The entries that got a number for a name.
    numbered: u32,
}

#[derive(Default)]
pub(super) struct FoundFolder {
    open: HashMap<u32, Appender>,
    folder: Option<Folder>,
    /// The fewest bytes of entries that there was no room for.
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
        let (mark, directory) = (session.parent_mark(id), session.volume.directory(id));
        if let std::collections::hash_map::Entry::Vacant(place) = self.open.entry(mark) {
            let stored = session.read_directory(id).filter(|_| session.volume.accepts_entries(id))?;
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
        let current =
            self.folder.as_ref().filter(|folder| folder.entries < MAX_FOLDER_ENTRIES).map(|folder| folder.mark);
        if current.is_some_and(|mark| self.has_room(session, mark, length)) {
            return true;
        } else if self.refused.is_some_and(|refused| refused <= length) {
            return false;
        }
        let is_near_root = |id: &DirectoryId| {
            let directory = session.volume.directory(*id);
            *id == ROOT_DIRECTORY || directory.parent == ROOT_DIRECTORY && directory.entry.is_some()
        };
        let hosts: Vec<DirectoryId> =
            (0..session.volume.directory_count()).filter(is_near_root).take(MAX_HOSTS).collect();
        let created = hosts.iter().find_map(|&host| self.create_folder(session, host));
        self.folder = created.filter(|folder| self.has_room(session, folder.mark, length)).or_else(|| {
            let host = hosts
                .into_iter()
                .find(|&host| self.open(session, host).is_some_and(|mark| self.has_room(session, mark, length)))?;
            let path = session.directory_path(host).trim_end_matches('/').into();
            Some(Folder { mark: session.parent_mark(host), path, is_own: false, entries: 0, numbered: 0 })
        });
        self.refused = self.refused.into_iter().chain(self.folder.is_none().then_some(length)).min();
        self.folder.is_some()
    }

    fn create_folder(&mut self, session: &mut Session, host: DirectoryId) -> Option<Folder> {
        let (heap, now, parent) = (session.heap(), Moment::from(session.options.now), self.open(session, host)?);
        let codec = Some(session.volume.editor().codec()).filter(|codec| codec.limits().has_directories)?;
        let name = (0..1000)
            .map(|number| format!("FOUND.{number:03}"))
            .find(|name| !self.open[&parent].has_name(codec, name))?;
        self.has_room(session, parent, entry_length(session, &name)).then_some(())?;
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

    /// Puts an entry into the folder. `name` gets the number of nameless entries so far.
    pub fn keep(
        &mut self,
        session: &mut Session,
        name: impl Fn(u32) -> String,
        metadata: EntryMetadata,
    ) -> Option<Placed> {
        let folder = self.make_room(session, &name(0)).then_some(self.folder.as_mut()).flatten()?;
        let (wanted, parent_mark, path) = (name(folder.numbered), folder.mark, folder.path.clone());
        folder.entries += 1;
        folder.numbered += u32::from(name(1) != name(0));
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
        let (heap, limits) = (session.heap(), session.volume.editor().codec().limits());
        let extension = name.map_or_else(|| sniff(session.storage(), heap, runs[0].start), |_| String::new());
        let name =
            |number: u32| name.map_or_else(|| lost_file_name(number, &extension, limits.longest_name), str::to_owned);
        let (mut rest, mut paths) = (runs.to_vec(), Vec::new());
        while !rest.is_empty() {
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
            if let Some(last) = last_of(&part).filter(|_| !more.is_empty()) {
                session.editor().link_runs(Phase::Cut, &[single(last)], Link::End);
            }
            (rest, size) = (more, size - part_size);
        }
        (!paths.is_empty()).then_some(paths)
    }
}

/// The bytes that an entry with this name takes.
fn entry_length(session: &Session, name: &str) -> usize {
    let limits = session.volume.editor().codec().limits();
    (limits.slots_for)(name, session.options.code_page) * limits.slot_size
}
