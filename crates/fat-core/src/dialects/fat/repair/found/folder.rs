//! Finds a place in the tree for what a repair salvages.
//!
//! That is a new `FOUND.nnn` in the root. Where the root is full, it goes into a directory below; where no cluster
//! is free, the entries go into whichever directory has slots to spare.

use foldhash::HashMap;

use crate::dialects::fat::change::appender::{Appender, fill_cluster};
use crate::dialects::fat::check::survey::{DirId, Head, ROOT, Survey};
use crate::dialects::fat::record::alias::slots_for;
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::slot::{SLOT, ShortEntry, attribute};
use crate::dialects::fat::repair::checker::Checker;
use crate::model::clusters::set::{Run, last_of, split};
use crate::model::clusters::space::Space;
use crate::model::findings::found_names::{lost_directory_name, sniff};
use crate::model::plan::draft::Phase;

/// Numbered names have four digits, and a folder of this size still opens quickly.
const MAX_FOLDER_SLOTS: usize = 10_000;
/// How many directories are tried when the root has no room.
const MAX_HOSTS: usize = 64;

pub(crate) enum Name<'a> {
    Known(&'a str),
    /// `FILE0000`, with an extension from the contents.
    Numbered,
}

/// Where salvage goes at present.
struct Folder {
    /// The cluster that its children's `..` names, which is also its key in `FoundFolder::open`.
    mark: u32,
    path: String,
    numbered: u32,
}

#[derive(Default)]
pub(crate) struct FoundFolder {
    pub space: Space,
    open: HashMap<u32, Appender>,
    folder: Option<Folder>,
    /// The fewest slots that there was no room for.
    refused: Option<usize>,
}

impl FoundFolder {
    pub fn new(space: Space) -> Self {
        Self { space, ..Self::default() }
    }
    /// Forgets all that other passes may have changed.
    pub fn start_round(&mut self) {
        let own = self.folder.as_ref().filter(|it| it.path.contains("/FOUND.")).map(|it| it.mark);
        self.open.retain(|mark, _| Some(*mark) == own);
        (self.folder, self.refused) = (self.folder.take().filter(|_| own.is_some()), None);
    }

    /// Opens a directory for appending. Returns its key.
    fn open(&mut self, checker: &Checker, survey: &Survey, dir: DirId) -> u32 {
        let read = || survey.read_raw(&checker.editor.draft.overlay, &checker.editor.geometry, dir);
        self.open
            .entry(survey.parent_mark(dir))
            .or_insert_with(|| Appender::open(&read(), if dir == ROOT { 0 } else { 2 }, checker.options.code_page));
        survey.parent_mark(dir)
    }

    pub fn directory(&mut self, checker: &Checker, survey: &Survey, dir: DirId) -> (&mut Appender, &mut Space) {
        let mark = self.open(checker, survey, dir);
        self.by_mark(mark)
    }

    fn by_mark(&mut self, mark: u32) -> (&mut Appender, &mut Space) {
        (self.open.get_mut(&mark).expect("a directory is opened before it is used"), &mut self.space)
    }

    /// Makes sure that there is a folder with room for an entry of about this name.
    pub fn make_room(&mut self, checker: &mut Checker, survey: &Survey, name: &str) -> bool {
        let slots = slots_for(name, checker.options.code_page);
        if let Some(mark) = self.folder.as_ref().map(|it| it.mark) {
            let (folder, space) = self.by_mark(mark);
            if folder.used_slots() < MAX_FOLDER_SLOTS + 2 && folder.make_room(&mut checker.editor, space, slots) {
                return true;
            }
        }
        if self.refused.is_some_and(|refused| refused <= slots) {
            return false;
        }
        let is_sound = |dir: DirId| {
            survey.dirs[dir].head == Head::Own
                && !survey.unreadable.contains(&dir)
// A new entry would take the place of those that were left behind an end marker.
&& !survey.entries_after_end_marker.contains(&dir)
                && !survey.loose_ends.iter().any(|it| it.dir == dir && it.is_broken())
        };
        let is_near_root = |dir: DirId| survey.dirs[dir].parent == ROOT && !survey.is_orphan(dir);
        let hosts: Vec<DirId> =
            (0..survey.dirs.len()).filter(|&it| is_near_root(it)).take(MAX_HOSTS).filter(|&it| is_sound(it)).collect();
        let created = hosts.iter().find_map(|&host| self.create_folder(checker, survey, host));
        let has_room = |it: &mut Self, checker: &mut Checker, mark: u32| {
            let (directory, space) = it.by_mark(mark);
            directory.make_room(&mut checker.editor, space, slots)
        };
        self.folder = created.filter(|it| has_room(self, checker, it.mark)).or_else(|| {
            let host = hosts.into_iter().find(|&host| {
                let mark = self.open(checker, survey, host);
                has_room(self, checker, mark)
            })?;
            Some(Folder {
                mark: survey.parent_mark(host),
                path: survey.path(host).trim_end_matches('/').into(),
                numbered: 0,
            })
        });
        self.refused = self.refused.into_iter().chain(self.folder.is_none().then_some(slots)).min();
        self.folder.is_some()
    }

    fn create_folder(&mut self, checker: &mut Checker, survey: &Survey, host: DirId) -> Option<Folder> {
        let (geometry, now) = (checker.editor.geometry, checker.options.now);
        let (parent, space) = self.directory(checker, survey, host);
        let name = (0..1000).map(|number| format!("FOUND.{number:03}")).find(|name| !parent.has_name(name))?;
        let first =
            parent.make_room(&mut checker.editor, space, 1).then(|| space.allocate(&checker.editor, 1))??[0].start;
        let entry = ShortEntry::unnamed(attribute::DIRECTORY, now).starting_at(first, geometry.fat_type);
        let name = parent.append_named(&mut checker.editor, space, &name, entry)?;
        fill_cluster(
            &mut checker.editor,
            first,
            &ShortEntry::dots(first, survey.parent_mark(host), now, geometry.fat_type),
            [0; SLOT],
        );
        checker.editor.link(Phase::Link, first, Link::End);
        self.open.insert(
            first,
            Appender::empty(vec![first], 2..geometry.cluster_size() as usize / SLOT, checker.options.code_page),
        );
        Some(Folder { mark: first, path: survey.path_in(host, &name), numbered: 0 })
    }

    /// Puts an entry into the folder. Returns its path, and the cluster that a directory's `..` must name.
    /// `name` gets the number of unnamed entries so far.
    fn keep(
        &mut self,
        checker: &mut Checker,
        survey: &Survey,
        name: impl Fn(u32) -> String,
        entry: ShortEntry,
    ) -> Option<(String, u32)> {
        let folder = self.make_room(checker, survey, &name(0)).then_some(self.folder.as_mut()).flatten()?;
        let (wish, mark, path) = (name(folder.numbered), folder.mark, folder.path.clone());
        folder.numbered += u32::from(name(1) != name(0));
        let (directory, space) = self.by_mark(mark);
        Some((format!("{path}/{}", directory.append_named(&mut checker.editor, space, &wish, entry)?), mark))
    }

    pub fn keep_directory(
        &mut self,
        checker: &mut Checker,
        survey: &Survey,
        entry: ShortEntry,
    ) -> Option<(String, u32)> {
        self.keep(checker, survey, lost_directory_name, entry)
    }

    /// Makes entries for `size` bytes in these clusters: several, if that is more than a file can hold.
    /// The caller sees to the end of the chain.
    pub fn keep_file(
        &mut self,
        checker: &mut Checker,
        survey: &Survey,
        name: Name,
        runs: &[Run],
        mut size: u64,
    ) -> Option<Vec<String>> {
        let geometry = checker.editor.geometry;
        let extension = if let Name::Numbered = name {
            sniff(&checker.editor.draft.overlay, (&geometry).into(), runs[0].start)
        } else {
            String::new()
        };
        let name = |number: u32| {
            if let Name::Known(name) = name { name.to_owned() } else { format!("FILE{number:04}.{extension}") }
        };
        let (mut rest, mut paths) = (runs.to_vec(), Vec::new());
        while !rest.is_empty() {
            let part_size =
                if size <= u32::MAX.into() { size as u32 } else { u32::MAX - (geometry.cluster_size() - 1) };
            let (part, more) = split(&rest, geometry.clusters_for(part_size));
            let entry = ShortEntry::unnamed(attribute::ARCHIVE, checker.options.now)
                .starting_at(part[0].start, geometry.fat_type)
                .sized(part_size);
            let Some((path, _)) = self.keep(checker, survey, name, entry) else { break };
            paths.push(path);
            last_of(&part)
                .filter(|_| !more.is_empty())
                .into_iter()
                .for_each(|last| checker.editor.link(Phase::Cut, last, Link::End));
            (rest, size) = (more, size - u64::from(part_size));
        }
        (!paths.is_empty()).then_some(paths)
    }
}
