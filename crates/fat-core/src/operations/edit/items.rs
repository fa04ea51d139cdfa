//! The tree of a volume as the commands so far leave it. Directories are read when they are first entered.

use std::ops::Range;

use foldhash::HashMap;
use unicode_normalization::UnicodeNormalization;

use super::open::root_metadata;
use crate::error::{Error, Result};
use crate::model::dialect::writer::Writer;
use crate::model::entry::directory::StoredDirectory;
use crate::model::entry::node::EntryMetadata;
use crate::model::plan::steps::SourceFile;
use crate::model::storage::Storage;
use crate::operations::edit::open::read_directory;

pub(super) type Id = usize;
pub(super) const ROOT: Id = 0;

/// Where an item is stored, and how.
pub(super) struct Home {
    pub folder: Id,
    pub span: Range<usize>,
    pub name: Box<str>,
    pub alias: Option<Box<str>>,
    pub metadata: EntryMetadata,
    pub extras: Vec<EntryMetadata>,
}

#[derive(Default)]
pub(super) struct Folder {
    pub stored: StoredDirectory,
    /// All that have ever been in it.
    members: Vec<Id>,
    by_name: HashMap<Box<str>, Id>,
    /// By the names that only look the same, and by aliases.
    by_likeness: HashMap<Box<str>, Id>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Kept,
    Removed,
    Wiped,
}

pub(super) struct Item {
    pub name: Box<str>,
    pub parent: Id,
    pub metadata: EntryMetadata,
    pub home: Option<Box<Home>>,
    pub folder: Option<Box<Folder>>,
    /// What replaces the stored contents.
    pub contents: Option<SourceFile>,
    pub fate: Fate,
}

impl Item {
    /// Whether it needs an entry under a name or in a directory where it has none.
    pub fn is_arriving(&self) -> bool {
        self.fate == Fate::Kept
            && self.home.as_ref().is_none_or(|home| (home.folder, &home.name) != (self.parent, &self.name))
    }
}

pub(super) struct Items<'a> {
    pub storage: &'a dyn Storage,
    pub writer: Box<dyn Writer>,
    pub all: Vec<Item>,
}

impl<'a> Items<'a> {
    pub fn new(storage: &'a dyn Storage, writer: Box<dyn Writer>) -> Self {
        let metadata = root_metadata(&*writer);
        let home = Some(Box::new(Home {
            folder: ROOT,
            span: 0..0,
            name: "".into(),
            alias: None,
            metadata,
            extras: Vec::new(),
        }));
        Self {
            storage,
            writer,
            all: vec![Item {
                name: "".into(),
                parent: ROOT,
                metadata,
                home,
                folder: None,
                contents: None,
                fate: Fate::Kept,
            }],
        }
    }

    pub fn path(&self, id: Id) -> String {
        let mut names: Vec<&str> = self.ancestry(id).map(|index| &*self.all[index].name).collect();
        names.reverse();
        format!("/{}", names.join("/"))
    }

    /// The item and the directories above it, but for the root.
    pub fn ancestry(&self, id: Id) -> impl Iterator<Item = Id> {
        std::iter::successors(Some(id), |&index| Some(self.all[index].parent)).take_while(|number| *number != ROOT)
    }

    pub fn is_directory(&self, id: Id) -> bool {
        self.all[id].metadata.is_directory()
    }

    pub fn key(&self, name: &str) -> Box<str> {
        self.writer.codec().fold(name).into()
    }

    /// macOS stores accents apart from their letters.
    fn likeness(&self, name: &str) -> Box<str> {
        self.key(&name.nfc().collect::<String>())
    }

    pub fn enter(&mut self, id: Id) -> Result<&mut Folder> {
        if !self.is_directory(id) {
            return Err(Error::refused(format!("{} is a file, not a directory", self.path(id)), "another path"));
        } else if self.all[id].folder.is_none() {
            self.all[id].folder = Some(Box::default());
            if let Some(home) = &self.all[id].home {
                let stored =
                    read_directory(self.storage, &*self.writer, self.writer.extents(self.storage, &home.metadata))?;
                for parsed in self.writer.codec().parse(&stored.bytes, id == ROOT) {
                    let Some(item) = parsed.member else {
                        // They go when their directory does (section 8.2).
                        self.all[id].home.iter_mut().for_each(|home| home.extras.extend(&parsed.extras));
                        continue;
                    };
                    let (name, metadata): (Box<str>, _) = (item.name.into(), item.metadata);
                    let home = Home {
                        folder: id,
                        span: parsed.span,
                        name: name.clone(),
                        alias: item.alias.map(Into::into),
                        metadata,
                        extras: parsed.extras,
                    };
                    self.push(Item {
                        name,
                        parent: id,
                        metadata,
                        home: Some(home.into()),
                        folder: None,
                        contents: None,
                        fate: Fate::Kept,
                    });
                }
                self.all[id].folder.get_or_insert_default().stored = stored;
            }
        }
        Ok(self.all[id].folder.get_or_insert_default())
    }

    fn push(&mut self, item: Item) -> Id {
        self.all.push(item);
        self.attach(self.all.len() - 1);
        self.all.len() - 1
    }

    /// Lists an item in its parent.
    pub fn attach(&mut self, id: Id) {
        let item = &self.all[id];
        let alias = item
            .home
            .as_ref()
            .and_then(|home| home.alias.as_ref())
            .filter(|_| !item.is_arriving())
            .map(|text| self.likeness(text));
        let (key, likeness, parent) =
            (self.key(&item.name), (!item.name.is_ascii()).then(|| self.likeness(&item.name)), item.parent);
        let folder = self.all[parent].folder.get_or_insert_default();
        folder.members.push(id);
        folder.by_name.insert(key, id);
        folder.by_likeness.extend(alias.into_iter().chain(likeness).map(|text| (text, id)));
    }

    pub fn members(&mut self, directory: Id) -> Result<Vec<Id>> {
        let mut members = self.enter(directory)?.members.clone();
        members.retain(|&member| self.all[member].fate == Fate::Kept && self.all[member].parent == directory);
        members.sort_unstable();
        members.dedup();
        Ok(members)
    }

    /// The member that a driver would open under this name.
    pub fn child(&mut self, directory: Id, name: &str) -> Result<Option<Id>> {
        self.enter(directory)?;
        let Some(folder) = &self.all[directory].folder else { return Ok(None) };
        let is_here = |id: &&Id| self.all[**id].fate == Fate::Kept && self.all[**id].parent == directory;
        let key = self.key(name);
        if let Some(&id) = folder.by_name.get(&key).filter(is_here).filter(|id| self.key(&self.all[**id].name) == key) {
            return Ok(Some(id));
        }
        let likeness = if name.is_ascii() { key } else { self.likeness(name) };
        let is_current = |id: &&Id| !self.all[**id].is_arriving() || self.is_named(**id, name);
        Ok(folder.by_likeness.get(&likeness).filter(is_here).filter(is_current).copied())
    }

    /// Whether this is the item's name, and not just its alias.
    pub fn is_named(&self, id: Id, name: &str) -> bool {
        &*self.all[id].name == name || self.likeness(&self.all[id].name) == self.likeness(name)
    }

    pub fn check_name(&self, parent: Id, name: &str) -> Result<()> {
        (self.writer.codec().limits().objection)(name).map_or(Ok(()), |why| {
            Err(Error::refused(format!("{}/{name}: {why}", self.path(parent).trim_end_matches('/')), "another name"))
        })
    }

    /// `parent` has been entered, and has no such member.
    pub fn create(&mut self, parent: Id, name: &str, metadata: EntryMetadata) -> Result<Id> {
        self.check_name(parent, name)?;
        let folder = metadata.is_directory().then(Box::default);
        Ok(self.push(Item {
            name: name.into(),
            parent,
            metadata,
            home: None,
            folder,
            contents: None,
            fate: Fate::Kept,
        }))
    }

    /// Removes an item with all that is below it.
    pub fn remove(&mut self, id: Id, fate: Fate) -> Result<()> {
        let mut pending = vec![id];
        while let Some(id) = pending.pop() {
            if self.is_directory(id) {
                pending.extend(self.members(id)?);
            }
            self.all[id].fate = fate;
        }
        Ok(())
    }
}
