//! The commands that change names and attributes.

use super::commit::{self, WhenFull};
use super::items::{Id, Items, Outcome, ROOT};
use super::open::open;
use crate::error::{Error, Result};
use crate::model::byte_ranges::slice_ranges;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::entry::time::Moment;
use crate::model::entry::tree::Tree;
use crate::model::layout::System;
use crate::model::observer::Observer;
use crate::model::plan::steps::Plan;
use crate::model::storage::Storage;

/// The contents of files are read in chunks of this many bytes.
pub(super) const CHUNK: u64 = 1 << 20;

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

/// Splits a path into its names, and resolves `.` and `..`.
fn parts(path: &str) -> Vec<&str> {
    let mut parts = Vec::new();
    for part in path.split(['/', '\\']) {
        match part {
            "" | "." => {}
            ".." => _ = parts.pop(),
            name => parts.push(name),
        }
    }
    parts
}

/// Returns the attribute bits that these letters stand for.
fn attribute_bits(letters: &str) -> Result<u8> {
    let mut bits = 0;
    for letter in letters.chars() {
        bits |= match letter {
            'r' => attribute::READ_ONLY,
            'h' => attribute::HIDDEN,
            's' => attribute::SYSTEM,
            'a' => attribute::ARCHIVE,
            _ => return Err(Error::refused(format!("{letter:?} is no attribute"), "r, h, s or a")),
        };
    }
    Ok(bits)
}

impl<'a> Edit<'a> {
    /// Checks the whole volume, and refuses one that is dirty or damaged. New entries are dated `now`.
    pub fn open(storage: &'a dyn Storage, page: CodePage, now: Moment, observer: &dyn Observer) -> Result<Self> {
        let writer = open(storage, page, observer)?;
        Ok(Self { items: Items::new(storage, writer), now, log: Vec::new() })
    }

    /// The filesystem.
    pub fn system(&self) -> System {
        self.items.writer.system()
    }

    /// Follows the names from the root. Returns `None` if one of them is missing.
    fn descend(&mut self, parts: &[&str]) -> Result<Option<Id>> {
        let mut current = ROOT;
        for name in parts {
            let Some(child) = self.items.child(current, name)? else { return Ok(None) };
            current = child;
        }
        Ok(Some(current))
    }

    pub(super) fn existing(&mut self, path: &str) -> Result<Id> {
        self.descend(&parts(path))?.ok_or_else(|| Error::NotFound(path.into()))
    }

    /// Like [`Self::existing`], but it refuses the root.
    fn below_root(&mut self, path: &str) -> Result<Id> {
        let id = self.existing(path)?;
        if id == ROOT {
            return Err(Error::refused("the root directory has no entry to change", "the paths in it"));
        }
        Ok(id)
    }

    /// Returns the directory in which a path is to be, and its name there. The directory must exist.
    fn place<'p>(&mut self, path: &'p str) -> Result<(Id, &'p str)> {
        let mut parts = parts(path);
        let name = parts.pop().ok_or_else(|| Error::refused("the root directory exists already", "a path in it"))?;
        let missing = || {
            Error::refused(
                format!("/{}: no such directory on the volume", parts.join("/")),
                "fatedit mkdir, to make it",
            )
        };
        let parent = self.descend(&parts)?.ok_or_else(missing)?;
        Ok((parent, name))
    }

    /// Whether a path is a directory; `None` if it names nothing.
    pub fn is_directory(&mut self, path: &str) -> Result<Option<bool>> {
        Ok(self.descend(&parts(path))?.map(|id| self.items.is_directory(id)))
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
        let id = self.existing(path)?;
        let items = &self.items;
        if items.is_directory(id) {
            return Err(Error::refused(format!("{} is a directory", items.path(id)), "a file"));
        }
        let item = &items.all[id];
        let size = item.metadata.size;
        // What lies beyond the valid size is not read, and so stays zeros.
        let stored = match item.contents {
            None => items.stored_ranges(id, item.metadata.valid.min(size)),
            Some(_) => Vec::new(),
        };
        let failed =
            |cause: std::io::Error| Error::refused(format!("cannot copy {path}: {cause}"), "again when that is mended");
        for start in (0..size).step_by(CHUNK as usize) {
            let mut buffer = vec![0; CHUNK.min(size - start) as usize];
            if let Some(file) = &item.contents {
                file.contents.read(file.source, start, &mut buffer).map_err(failed)?;
            }
            let mut filled = 0;
            for range in slice_ranges(&stored, start..start + CHUNK) {
                let end = filled + (range.end - range.start) as usize;
                items.storage.read_at(range.start, &mut buffer[filled..end]).map_err(Error::reading(range.start))?;
                filled = end;
            }
            output.write_all(&buffer).map_err(failed)?;
        }
        Ok(())
    }

    pub(super) fn create(&mut self, parent: Id, name: &str, metadata: EntryMetadata) -> Result<Id> {
        let id = self.items.create(parent, name, metadata)?;
        self.log.push((Action::Added, id));
        Ok(id)
    }

    /// Makes a directory and those above it, as far as they are missing.
    pub fn make_directory(&mut self, path: &str) -> Result<()> {
        let mut current = ROOT;
        for name in parts(path) {
            current = match self.items.child(current, name)? {
                Some(child) => child,
                None => self.create(current, name, EntryMetadata::new(attribute::DIRECTORY, self.now))?,
            };
        }
        // This fails if the last name is that of a file.
        self.items.enter(current)?;
        Ok(())
    }

    /// Removes a file, or a directory with all that is in it. `wipe` zeroes the contents and the names.
    pub fn remove(&mut self, path: &str, wipe: bool) -> Result<()> {
        let id = self.below_root(path)?;
        self.log.push((Action::Removed, id));
        self.items.remove(id, if wipe { Outcome::Wiped } else { Outcome::Removed })
    }

    /// Moves as `mv` does: into `to` if that is another directory, and else to that name. A file replaces a file.
    pub fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        let id = self.below_root(from)?;
        let (parent, name) = self.destination(id, to)?;
        if self.items.ancestry(parent).any(|ancestor| ancestor == id) {
            return Err(Error::refused(
                format!("{} cannot be moved into itself", self.items.path(id)),
                "another destination",
            ));
        }
        if let Some(other) = self.items.child(parent, &name)?
            && other != id
        {
            if self.items.is_directory(id) || self.items.is_directory(other) {
                return Err(Error::refused(
                    format!("{} exists already", self.items.path(other)),
                    "another name, or fatedit rm first",
                ));
            }
            self.items.remove(other, Outcome::Removed)?;
        }
        self.move_to(id, parent, &name)
    }

    /// Returns the directory and the name that an item has after it is moved to the path `to`.
    fn destination(&mut self, id: Id, to: &str) -> Result<(Id, String)> {
        if let Some(target) = self.descend(&parts(to))?
            && target != id
            && self.items.is_directory(target)
        {
            return Ok((target, self.items.all[id].name.to_string()));
        }
        if to.ends_with('/') && !self.items.is_directory(id) {
            return Err(Error::NotFound(to.into()));
        }
        let (parent, name) = self.place(to)?;
        Ok((parent, name.to_owned()))
    }

    pub(super) fn move_to(&mut self, id: Id, parent: Id, name: &str) -> Result<()> {
        self.items.check_name(parent, name)?;
        self.items.all[id].parent = parent;
        self.items.all[id].name = name.into();
        self.items.attach(id);
        self.log.push((Action::Moved, id));
        Ok(())
    }

    /// Sets the times of a file or directory to now, or makes an empty file.
    pub fn touch(&mut self, path: &str) -> Result<()> {
        let (parent, name) = self.place(path)?;
        let Some(id) = self.items.child(parent, name)? else {
            self.create(parent, name, EntryMetadata::new(attribute::ARCHIVE, self.now))?;
            return Ok(());
        };
        let metadata = &mut self.items.all[id].metadata;
        metadata.modified = Some(self.now);
        metadata.accessed = Some(self.now);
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
        let bits_to_set = attribute_bits(set)?;
        let bits_to_clear = attribute_bits(clear)?;
        let id = self.below_root(path)?;
        let metadata = &mut self.items.all[id].metadata;
        let attributes = (metadata.attributes & !bits_to_clear) | bits_to_set;
        if attributes != metadata.attributes {
            metadata.attributes = attributes;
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

    /// Decides where everything goes, and returns the writes. After a power cut, each file is the old one or the new
    /// one. That needs room for both. Without such room the edit is refused, unless `in_place` allows it to remove the
    /// old files first.
    pub fn plan(self, in_place: bool) -> Result<Plan> {
        let when_full = if in_place { WhenFull::RemoveOldFilesFirst } else { WhenFull::Refuse };
        commit::plan(self.items, when_full)
    }
}
