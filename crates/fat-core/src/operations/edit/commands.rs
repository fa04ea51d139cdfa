//! The commands that change names and attributes.

use super::items::{Fate, Id, Items, ROOT};
use crate::error::{Error, Result};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::entry::time::Moment;
use crate::model::entry::tree::Tree;
use crate::model::layout::System;
use crate::model::observer::Observer;
use crate::model::plan::steps::Plan;
use crate::model::storage::Storage;

/// What a command did to a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// It is new.
    Added,
    /// It has new contents.
    Replaced,
    /// It is gone, with all that was below it.
    Removed,
    /// Something was moved to it.
    Moved,
    /// It has new times or attributes.
    Changed,
}

/// Changes to the files of a volume. Each command sees those before it, and nothing is written until the
/// [plan](Edit::plan) is applied. After an error it is to be dropped.
///
/// Paths have slashes, start at the root, and match in any letter case and by short name.
pub struct Edit<'a> {
    pub(super) items: Items<'a>,
    pub(super) now: Moment,
    pub(super) log: Vec<(Action, Id)>,
}

/// The names of a path, with `.` and `..` worked out.
fn parts(path: &str) -> Vec<&str> {
    let mut parts = Vec::new();
    for part in path.split(['/', '\\']).filter(|part| !matches!(*part, "" | ".")) {
        if part == ".." { _ = parts.pop() } else { parts.push(part) }
    }
    parts
}

impl<'a> Edit<'a> {
    /// Checks the whole volume, and refuses one that is dirty or damaged. New entries are dated `now`.
    pub fn open(storage: &'a dyn Storage, page: CodePage, now: Moment, observer: &dyn Observer) -> Result<Self> {
        Ok(Self { items: Items::new(storage, super::open::open(storage, page, observer)?), now, log: Vec::new() })
    }

    /// The filesystem.
    pub fn system(&self) -> System {
        self.items.writer.system()
    }

    fn descend(&mut self, parts: &[&str]) -> Result<Option<Id>> {
        parts.iter().try_fold(Some(ROOT), |at, name| at.map_or(Ok(None), |at| self.items.child(at, name)))
    }

    pub(super) fn existing(&mut self, path: &str) -> Result<Id> {
        self.descend(&parts(path))?.ok_or_else(|| Error::NotFound(path.into()))
    }

    fn below_root(&mut self, path: &str) -> Result<Id> {
        Some(self.existing(path)?)
            .filter(|number| *number != ROOT)
            .ok_or_else(|| Error::refused("the root directory has no entry to change", "the paths in it"))
    }

    /// The directory in which a path is to be, and its name there.
    fn place<'p>(&mut self, path: &'p str) -> Result<(Id, &'p str)> {
        let mut parts = parts(path);
        let name = parts.pop().ok_or_else(|| Error::refused("the root directory exists already", "a path in it"))?;
        let missing = || {
            Error::refused(
                format!("/{}: no such directory on the volume", parts.join("/")),
                "fatedit mkdir, to make it",
            )
        };
        Ok((self.descend(&parts)?.ok_or_else(missing)?, name))
    }

    /// Whether a path is a directory; `None` if it names nothing.
    pub fn is_directory(&mut self, path: &str) -> Result<Option<bool>> {
        Ok(self.descend(&parts(path))?.map(|number| self.items.is_directory(number)))
    }

    /// Whether a path is a file, or a directory with nothing in it.
    pub fn is_empty(&mut self, path: &str) -> Result<bool> {
        let id = self.existing(path)?;
        Ok(!self.items.is_directory(id) || self.items.members(id)?.is_empty())
    }

    /// A path as the volume spells it; `None` if it names nothing.
    pub fn spelling(&mut self, path: &str) -> Option<String> {
        self.existing(path).ok().map(|id| self.items.path(id))
    }

    /// The names in a directory.
    pub fn names(&mut self, path: &str) -> Result<Vec<String>> {
        let id = self.existing(path)?;
        Ok(self.items.members(id)?.into_iter().map(|member| self.items.all[member].name.to_string()).collect())
    }

    /// The size of a file; `None` if the path names no file.
    pub fn file_size(&mut self, path: &str) -> Option<u64> {
        let id = self.existing(path).ok().filter(|id| !self.items.is_directory(*id))?;
        Some(self.items.all[id].metadata.size)
    }

    /// Writes the contents of a file, as the commands so far leave it, to `output`.
    pub fn read(&mut self, path: &str, output: &mut dyn std::io::Write) -> Result<()> {
        const PIECE: u64 = 1 << 20;
        let id = self.existing(path)?;
        let (items, item) = (&self.items, &self.items.all[id]);
        if items.is_directory(id) {
            return Err(Error::refused(format!("{} is a directory", items.path(id)), "a file"));
        }
        let (size, valid) = (item.metadata.size, item.metadata.valid.min(item.metadata.size));
        let stored = match item.contents {
            None => items.writer.heap().byte_ranges(&items.writer.extents(items.storage, &item.metadata), valid),
            Some(_) => Vec::new(),
        };
        let failed =
            |cause: std::io::Error| Error::refused(format!("cannot copy {path}: {cause}"), "again when that is mended");
        for start in (0..size).step_by(PIECE as usize) {
            let mut buffer = vec![0; PIECE.min(size - start) as usize];
            item.contents
                .iter()
                .try_for_each(|file| file.contents.read(file.source, start, &mut buffer))
                .map_err(failed)?;
            let mut at = 0;
            for range in super::open::slice(&stored, start..start + PIECE) {
                let end = at + (range.end - range.start) as usize;
                items.storage.read_at(range.start, &mut buffer[at..end]).map_err(Error::reading(range.start))?;
                at = end;
            }
            output.write_all(&buffer).map_err(failed)?;
        }
        Ok(())
    }

    pub(super) fn create(&mut self, parent: Id, name: &str, metadata: EntryMetadata) -> Result<Id> {
        self.items.create(parent, name, metadata).inspect(|&id| self.log.push((Action::Added, id)))
    }

    /// Makes a directory and those above it, as far as they are missing.
    pub fn make_directory(&mut self, path: &str) -> Result<()> {
        let mut at = ROOT;
        for name in parts(path) {
            at = match self.items.child(at, name)? {
                Some(child) => child,
                None => self.create(at, name, EntryMetadata::new(attribute::DIRECTORY, self.now))?,
            };
        }
        self.items.enter(at).map(drop)
    }

    /// Removes a file, or a directory with all that is in it. `wipe` zeroes the contents and the names.
    pub fn remove(&mut self, path: &str, wipe: bool) -> Result<()> {
        let id = self.below_root(path)?;
        self.log.push((Action::Removed, id));
        self.items.remove(id, if wipe { Fate::Wiped } else { Fate::Removed })
    }

    /// Moves as `mv` does: into `to` if that is another directory, and else to that name. A file replaces a file.
    pub fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        let id = self.below_root(from)?;
        let (parent, name) =
            match self.descend(&parts(to))?.filter(|&number| number != id && self.items.is_directory(number)) {
                Some(directory) => (directory, self.items.all[id].name.to_string()),
                None if to.ends_with('/') && !self.items.is_directory(id) => return Err(Error::NotFound(to.into())),
                None => self.place(to).map(|(parent, name)| (parent, name.to_owned()))?,
            };
        if self.items.ancestry(parent).any(|number| number == id) {
            return Err(Error::refused(
                format!("{} cannot be moved into itself", self.items.path(id)),
                "another destination",
            ));
        }
        if let Some(other) = self.items.child(parent, &name)?.filter(|child| *child != id) {
            if self.items.is_directory(id) || self.items.is_directory(other) {
                return Err(Error::refused(
                    format!("{} exists already", self.items.path(other)),
                    "another name, or fatedit rm first",
                ));
            }
            self.items.remove(other, Fate::Removed)?;
        }
        self.move_to(id, parent, &name)
    }

    pub(super) fn move_to(&mut self, id: Id, parent: Id, name: &str) -> Result<()> {
        self.items.check_name(parent, name)?;
        (self.items.all[id].parent, self.items.all[id].name) = (parent, name.into());
        self.items.attach(id);
        self.log.push((Action::Moved, id));
        Ok(())
    }

    /// Sets the times of a file or directory to now, or makes an empty file.
    pub fn touch(&mut self, path: &str) -> Result<()> {
        let (parent, name) = self.place(path)?;
        let Some(id) = self.items.child(parent, name)? else {
            return self.create(parent, name, EntryMetadata::new(attribute::ARCHIVE, self.now)).map(drop);
        };
        let metadata = &mut self.items.all[id].metadata;
        (metadata.modified, metadata.accessed) = (Some(self.now), Some(self.now));
        self.log.push((Action::Changed, id));
        Ok(())
    }

    /// Sets the time at which a file or directory was last written.
    pub fn set_modified(&mut self, path: &str, moment: Moment) -> Result<()> {
        let id = self.below_root(path)?;
        self.items.all[id].metadata.modified = Some(moment);
        self.log.push((Action::Changed, id));
        Ok(())
    }

    /// Sets and clears attributes, which are given by the letters `rhsa`.
    pub fn set_attributes(&mut self, path: &str, set: &str, clear: &str) -> Result<()> {
        let known = [
            ('r', attribute::READ_ONLY),
            ('h', attribute::HIDDEN),
            ('s', attribute::SYSTEM),
            ('a', attribute::ARCHIVE),
        ];
        let bits = |letters: &str| {
            let unknown = |letter| Error::refused(format!("{letter:?} is no attribute"), "r, h, s or a");
            letters.chars().try_fold(0, |bits, letter| {
                known.iter().find(|pair| pair.0 == letter).map(|pair| bits | pair.1).ok_or_else(|| unknown(letter))
            })
        };
        let (set, clear, id) = (bits(set)?, bits(clear)?, self.below_root(path)?);
        let attributes = &mut self.items.all[id].metadata.attributes;
        if std::mem::replace(attributes, *attributes & !clear | set) != *attributes {
            self.log.push((Action::Changed, id));
        }
        Ok(())
    }

    /// Everything in a tree that this filesystem cannot hold, as a path and a reason each.
    pub fn problems(&self, tree: &Tree) -> Vec<(String, String)> {
        tree.problems_under(self.items.writer.codec().limits())
    }

    /// What the commands have done, in order, each with the path as it is now.
    pub fn actions(&self) -> impl Iterator<Item = (Action, String)> {
        self.log.iter().map(|&(action, id)| (action, self.items.path(id)))
    }

    /// Settles where everything goes. At any power cut each file is the old one or the new one. Where both do not
    /// fit that is refused, unless `in_place` allows to remove the old ones first.
    pub fn plan(self, in_place: bool) -> Result<Plan> {
        super::commit::plan(self.items, in_place)
    }
}
