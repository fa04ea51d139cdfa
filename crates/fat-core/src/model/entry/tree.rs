//! The files and directories that a new volume is to hold. Their contents stay with the caller.

use std::collections::BTreeMap;

use super::code_page::CodePage;
use super::time::{Moment, Timestamp};

/// What a filesystem can hold.
pub(crate) struct Limits {
    pub system: &'static str,
    pub largest_file: u64,
    /// Bytes in one slot of a directory.
    pub slot_size: usize,
    pub most_slots: usize,
    /// The length of the longest name, in UTF-16 units.
    pub longest_name: usize,
    /// The length of the longest path, in bytes, with a slash before each name.
    pub longest_path: usize,
    /// Whether there can be directories below the root.
    pub has_directories: bool,
    pub has_empty_files: bool,
    /// Returns the reason why a name cannot be stored, if there is one.
    pub objection: fn(&str) -> Option<String>,
    /// Returns the number of slots that an entry with this name takes.
    pub slots_for: fn(&str, CodePage) -> usize,
    /// The number of slots that each directory but the root starts with, such as `.` and `..`.
    pub header_slots: usize,
    /// The form in which names are equal if they cannot share a directory.
    pub fold: fn(&str) -> String,
}

impl Limits {
    /// Returns the reason why there can be no entry of this size, if there is one. `None` stands for a directory.
    pub fn objection_to_size(&self, size: Option<u64>) -> Option<String> {
        match size {
            None if !self.has_directories => Some(format!("{} has no directories", self.system)),
            Some(0) if !self.has_empty_files => Some(format!("{} has no empty files", self.system)),
            _ => None,
        }
    }

    pub fn objection_to_path(&self, length: usize) -> Option<String> {
        let Self { system, longest_path, .. } = *self;
        if length <= longest_path {
            return None;
        }
        Some(format!("the path has {length} characters, and {system} allows {longest_path}"))
    }
}

/// A file or directory in a [`Tree`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NodeId(pub(crate) usize);

pub(crate) enum Kind {
    Directory(BTreeMap<Box<str>, NodeId>),
    File { size: u64, source: usize, is_read_only: bool },
}

pub(crate) struct Node {
    pub kind: Kind,
    pub modified: Moment,
}

/// A tree of names, sorted so that the order of adding does not show.
pub struct Tree {
    pub(crate) nodes: Vec<Node>,
    pub(crate) page: CodePage,
}

impl Tree {
    /// The root directory.
    pub const ROOT: NodeId = NodeId(0);

    /// An empty tree whose short names will be in this code page.
    pub fn new(page: CodePage) -> Self {
        Self { nodes: vec![Node { kind: Kind::Directory(BTreeMap::new()), modified: Moment::default() }], page }
    }

    /// Adds a directory, or returns the one that has this very name. It replaces a file of that name.
    ///
    /// # Panics
    /// If `parent` belongs to another tree.
    pub fn add_directory(&mut self, parent: NodeId, name: &str, modified: Timestamp) -> NodeId {
        self.insert_directory(parent, name, modified.into())
    }

    /// Like [`Tree::add_directory`], with all of the time that exFAT can hold.
    pub fn insert_directory(&mut self, parent: NodeId, name: &str, modified: Moment) -> NodeId {
        let existing = self.children(parent).and_then(|children| children.get(name));
        match existing {
            Some(&id) if self.is_directory(id) => {
                self.nodes[id.0].modified = modified;
                id
            }
            _ => self.add(parent, name, Kind::Directory(BTreeMap::new()), modified),
        }
    }

    /// Adds a file, in place of whatever has this very name. `source` is the caller's number for its contents.
    ///
    /// # Panics
    /// If `parent` belongs to another tree.
    pub fn add_file(
        &mut self,
        parent: NodeId,
        name: &str,
        modified: Timestamp,
        is_read_only: bool,
        size: u64,
        source: usize,
    ) {
        self.insert_file(parent, name, modified.into(), is_read_only, size, source);
    }

    /// Like [`Tree::add_file`], with all of the time that exFAT can hold.
    pub fn insert_file(
        &mut self,
        parent: NodeId,
        name: &str,
        modified: Moment,
        is_read_only: bool,
        size: u64,
        source: usize,
    ) {
        self.add(parent, name, Kind::File { size, source, is_read_only }, modified);
    }

    fn add(&mut self, parent: NodeId, name: &str, kind: Kind, modified: Moment) -> NodeId {
        let id = NodeId(self.nodes.len());
        self.nodes.push(Node { kind, modified });
        if let Kind::Directory(children) = &mut self.nodes[parent.0].kind {
            children.insert(name.into(), id);
        }
        id
    }

    /// The files and directories below the root.
    pub fn entry_count(&self) -> usize {
        self.directories().iter().map(|&(id, ..)| self.entries(id).count()).sum()
    }

    fn is_directory(&self, id: NodeId) -> bool {
        self.children(id).is_some()
    }

    pub(crate) fn children(&self, id: NodeId) -> Option<&BTreeMap<Box<str>, NodeId>> {
        match &self.nodes[id.0].kind {
            Kind::Directory(children) => Some(children),
            Kind::File { .. } => None,
        }
    }

    pub(crate) fn entries(&self, id: NodeId) -> impl Iterator<Item = (&str, NodeId)> {
        self.children(id).into_iter().flatten().map(|(name, id)| (&**name, *id))
    }

    /// Returns the directories, parents first. Each comes with its name, and with its parent's position in the list.
    pub(crate) fn directories(&self) -> Vec<(NodeId, &str, usize)> {
        let mut list = vec![(Self::ROOT, "", 0)];
        let mut position = 0;
        while let Some(&(directory, ..)) = list.get(position) {
            for (name, id) in self.entries(directory) {
                if self.is_directory(id) {
                    list.push((id, name, position));
                }
            }
            position += 1;
        }
        list
    }

    /// Counts the slots of a directory: its entries, and its dot entries unless it is the root.
    pub(crate) fn slots_under(&self, id: NodeId, limits: &Limits) -> usize {
        let dots = if id == Self::ROOT { 0 } else { limits.header_slots };
        self.entries(id).map(|(name, _)| (limits.slots_for)(name, self.page)).sum::<usize>() + dots
    }
}
