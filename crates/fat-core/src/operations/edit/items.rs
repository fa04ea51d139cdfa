//! The tree of a volume as the commands so far leave it. Directories are read when they are first entered.

use std::ops::Range;

use foldhash::HashMap;
use unicode_normalization::UnicodeNormalization;

use super::open::{read_directory, root_metadata};
use crate::error::{Error, Result};
use crate::model::dialect::codec::Parsed;
use crate::model::dialect::writer::Writer;
use crate::model::entry::directory::StoredDirectory;
use crate::model::entry::node::EntryMetadata;
use crate::model::plan::steps::SourceFile;
use crate::model::storage::Storage;

/// The index of an item in [`Items::all`].
pub(super) type Id = usize;
pub(super) const ROOT: Id = 0;

/// The entry that an item has on the volume, before the edit.
#[derive(Default)]
pub(super) struct OldEntry {
    pub parent: Id,
    /// The position of its slots in the bytes of the parent.
    pub span: Range<usize>,
    pub name: Box<str>,
    pub alias: Option<Box<str>>,
    pub metadata: EntryMetadata,
    /// The clusters that belong to the entry in addition to its contents.
    pub extras: Vec<EntryMetadata>,
}

/// A directory that has been entered, or that is new.
#[derive(Default)]
pub(super) struct Directory {
    pub stored: StoredDirectory,
    /// All the items that have been in it at any time, even if they have since been moved or removed.
    members: Vec<Id>,
    /// The members by their folded names.
    by_name: HashMap<Box<str>, Id>,
    /// The members by their aliases, and by their normalised names where those are not ASCII.
    by_other_name: HashMap<Box<str>, Id>,
}

/// What the edit does with an item in the end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Kept,
    Removed,
    /// It is removed, and its name and contents are overwritten.
    Wiped,
}

/// A file or directory.
pub(super) struct Item {
    pub name: Box<str>,
    pub parent: Id,
    pub metadata: EntryMetadata,
    /// It is `None` if the item is new.
    pub old_entry: Option<Box<OldEntry>>,
    /// It is `None` for a file, and for a directory that has not been entered.
    pub directory: Option<Box<Directory>>,
    /// The file that replaces the stored contents.
    pub contents: Option<SourceFile>,
    pub outcome: Outcome,
}

impl Item {
    /// An item that is still as it is stored.
    fn stored(entry: OldEntry) -> Self {
        Self {
            name: entry.name.clone(),
            parent: entry.parent,
            metadata: entry.metadata,
            old_entry: Some(Box::new(entry)),
            directory: None,
            contents: None,
            outcome: Outcome::Kept,
        }
    }

    pub fn is_kept(&self) -> bool {
        self.outcome == Outcome::Kept
    }

    /// Whether the item is new, was renamed, or was moved to another directory.
    pub fn needs_new_entry(&self) -> bool {
        self.is_kept() && self.old_entry.as_ref().is_none_or(|old| old.parent != self.parent || old.name != self.name)
    }

    /// Whether anything must be written for this item.
    pub fn is_changed(&self) -> bool {
        let Some(old) = &self.old_entry else { return self.is_kept() };
        !self.is_kept() || self.needs_new_entry() || self.contents.is_some() || old.metadata != self.metadata
    }

    /// Returns the slots of a directory. They are empty if it is new or has not been entered.
    pub fn directory_bytes(&self) -> &[u8] {
        match &self.directory {
            Some(directory) => &directory.stored.bytes,
            None => &[],
        }
    }

    fn is_member_of(&self, directory: Id) -> bool {
        self.is_kept() && self.parent == directory
    }
}

pub(super) struct Items<'a> {
    pub storage: &'a dyn Storage,
    pub writer: Box<dyn Writer>,
    /// The root comes first. An item stays in the list when it is removed.
    pub all: Vec<Item>,
}

impl<'a> Items<'a> {
    pub fn new(storage: &'a dyn Storage, writer: Box<dyn Writer>) -> Self {
        let root = Item::stored(OldEntry { parent: ROOT, metadata: root_metadata(&*writer), ..OldEntry::default() });
        Self { storage, writer, all: vec![root] }
    }

    /// Returns the ids of all items but the root.
    pub fn below_root(&self) -> Range<Id> {
        ROOT + 1..self.all.len()
    }

    pub fn path(&self, id: Id) -> String {
        let mut names: Vec<&str> = self.ancestry(id).map(|ancestor| &*self.all[ancestor].name).collect();
        names.reverse();
        format!("/{}", names.join("/"))
    }

    /// Returns the item and then the directories above it, without the root.
    pub fn ancestry(&self, id: Id) -> impl Iterator<Item = Id> {
        std::iter::successors(Some(id), |&child| Some(self.all[child].parent)).take_while(|&ancestor| ancestor != ROOT)
    }

    pub fn is_directory(&self, id: Id) -> bool {
        self.all[id].metadata.is_directory()
    }

    /// Returns the form in which two names are equal if they cannot share a directory.
    pub fn key(&self, name: &str) -> Box<str> {
        self.writer.codec().fold(name).into()
    }

    /// Like [`Self::key`], but it also ignores how accents are encoded. macOS stores them apart from their letters.
    fn normalised_key(&self, name: &str) -> Box<str> {
        self.key(&name.nfc().collect::<String>())
    }

    /// Returns a directory, and reads its entries if that has not been done yet.
    pub fn enter(&mut self, id: Id) -> Result<&mut Directory> {
        if !self.is_directory(id) {
            return Err(Error::refused(format!("{} is a file, not a directory", self.path(id)), "another path"));
        }
        if self.all[id].directory.is_none() {
            self.all[id].directory = Some(Box::default());
            self.read_members(id)?;
        }
        Ok(self.all[id].directory.get_or_insert_default())
    }

    fn read_members(&mut self, id: Id) -> Result<()> {
        let Some(old) = &self.all[id].old_entry else { return Ok(()) };
        let runs = self.writer.extents(self.storage, &old.metadata);
        let stored = read_directory(self.storage, &*self.writer, runs)?;
        let is_root = id == ROOT;
        for parsed in self.writer.codec().parse(&stored.bytes, is_root) {
            self.add_stored_entry(id, parsed);
        }
        self.all[id].directory.get_or_insert_default().stored = stored;
        Ok(())
    }

    fn add_stored_entry(&mut self, parent: Id, parsed: Parsed) {
        let Some(member) = parsed.member else {
            // The clusters of an entry that is no file are freed together with its directory (exFAT, section 8.2).
            if let Some(parent_entry) = &mut self.all[parent].old_entry {
                parent_entry.extras.extend(parsed.extras);
            }
            return;
        };
        self.push(Item::stored(OldEntry {
            parent,
            span: parsed.span,
            name: member.name.into(),
            alias: member.alias.map(Into::into),
            metadata: member.metadata,
            extras: parsed.extras,
        }));
    }

    fn push(&mut self, item: Item) -> Id {
        let id = self.all.len();
        self.all.push(item);
        self.attach(id);
        id
    }

    /// Lists an item in its parent, under its current name.
    pub fn attach(&mut self, id: Id) {
        let item = &self.all[id];
        let parent = item.parent;
        let key = self.key(&item.name);
        let alias_key = match item.old_entry.as_ref().and_then(|old| old.alias.as_ref()) {
            Some(alias) if !item.needs_new_entry() => Some(self.normalised_key(alias)),
            _ => None,
        };
        let normalised_key = if item.name.is_ascii() { None } else { Some(self.normalised_key(&item.name)) };

        let directory = self.all[parent].directory.get_or_insert_default();
        directory.members.push(id);
        directory.by_name.insert(key, id);
        for other_key in [alias_key, normalised_key].into_iter().flatten() {
            directory.by_other_name.insert(other_key, id);
        }
    }

    /// Returns the items that are in a directory now.
    pub fn members(&mut self, directory: Id) -> Result<Vec<Id>> {
        let mut members = self.enter(directory)?.members.clone();
        members.retain(|&member| self.all[member].is_member_of(directory));
        members.sort_unstable();
        members.dedup();
        Ok(members)
    }

    /// Returns the member that a driver would open under this name.
    pub fn child(&mut self, parent: Id, name: &str) -> Result<Option<Id>> {
        self.enter(parent)?;
        let Some(directory) = &self.all[parent].directory else { return Ok(None) };
        // The maps keep old names, so each hit is compared with the item as it is now.
        let key = self.key(name);
        if let Some(&id) = directory.by_name.get(&key)
            && self.all[id].is_member_of(parent)
            && self.key(&self.all[id].name) == key
        {
            return Ok(Some(id));
        }
        let other_key = if name.is_ascii() { key } else { self.normalised_key(name) };
        if let Some(&id) = directory.by_other_name.get(&other_key)
            && self.all[id].is_member_of(parent)
            && (!self.all[id].needs_new_entry() || self.is_named(id, name))
        {
            return Ok(Some(id));
        }
        Ok(None)
    }

    /// Whether this is the item's name, and not just its alias.
    pub fn is_named(&self, id: Id, name: &str) -> bool {
        &*self.all[id].name == name || self.normalised_key(&self.all[id].name) == self.normalised_key(name)
    }

    /// Fails if the filesystem cannot store this name.
    pub fn check_name(&self, parent: Id, name: &str) -> Result<()> {
        let Some(why) = (self.writer.codec().limits().objection)(name) else { return Ok(()) };
        Err(Error::refused(format!("{}/{name}: {why}", self.path(parent).trim_end_matches('/')), "another name"))
    }

    /// Adds a new item. `parent` must have been entered, and must have no member of this name.
    pub fn create(&mut self, parent: Id, name: &str, metadata: EntryMetadata) -> Result<Id> {
        self.check_name(parent, name)?;
        let directory = if metadata.is_directory() { Some(Box::default()) } else { None };
        Ok(self.push(Item {
            name: name.into(),
            parent,
            metadata,
            old_entry: None,
            directory,
            contents: None,
            outcome: Outcome::Kept,
        }))
    }

    /// Removes an item with all that is below it.
    pub fn remove(&mut self, id: Id, outcome: Outcome) -> Result<()> {
        let mut pending = vec![id];
        while let Some(id) = pending.pop() {
            if self.is_directory(id) {
                pending.extend(self.members(id)?);
            }
            self.all[id].outcome = outcome;
        }
        Ok(())
    }

    /// Returns the byte ranges of the volume that hold the first `length` bytes of a stored file.
    pub fn stored_ranges(&self, id: Id, length: u64) -> Vec<Range<u64>> {
        let runs = self.writer.extents(self.storage, &self.all[id].metadata);
        self.writer.heap().byte_ranges(&runs, length)
    }
}
