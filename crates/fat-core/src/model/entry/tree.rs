//! The files and directories that a new volume is to hold. Their contents stay with the caller.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::code_page::CodePage;
use super::time::{Moment, Timestamp};
use crate::model::wording::human_size;

/// What a filesystem can hold.
pub(crate) struct Limits {
    pub system: &'static str,
    pub largest_file: u64,
    /// Bytes in one slot of a directory.
    pub slot_size: usize,
    pub most_slots: usize,
    /// In UTF-16 units.
    pub longest_name: usize,
    /// In bytes, with a slash before each name.
    pub longest_path: usize,
    /// Whether there can be directories below the root.
    pub has_directories: bool,
    pub has_empty_files: bool,
    /// Why a name cannot be stored, if it cannot.
    pub objection: fn(&str) -> Option<String>,
    pub slots_for: fn(&str, CodePage) -> usize,
    /// What each directory but the root starts with.
    pub header_slots: usize,
    /// The form in which names are equal if they cannot share a directory.
    pub fold: fn(&str) -> String,
}

impl Limits {
    /// Why there can be no entry of this size. A directory has none.
    pub fn objection_to_size(&self, size: Option<u64>) -> Option<String> {
        match size {
            None if !self.has_directories => Some(format!("{} has no directories", self.system)),
            Some(0) if !self.has_empty_files => Some(format!("{} has no empty files", self.system)),
            _ => None,
        }
    }

    pub fn objection_to_path(&self, length: usize) -> Option<String> {
        let Self { system, longest_path, .. } = *self;
        (length > longest_path).then(|| format!("the path has {length} characters, and {system} allows {longest_path}"))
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
        let existing = self
            .children(parent)
            .and_then(|children| children.get(name))
            .copied()
            .filter(|&id| self.children(id).is_some());
        let id = existing.unwrap_or_else(|| self.add(parent, name, Kind::Directory(BTreeMap::new()), modified));
        self.nodes[id.0].modified = modified;
        id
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

    pub(crate) fn children(&self, id: NodeId) -> Option<&BTreeMap<Box<str>, NodeId>> {
        match &self.nodes[id.0].kind {
            Kind::Directory(children) => Some(children),
            Kind::File { .. } => None,
        }
    }

    pub(crate) fn entries(&self, id: NodeId) -> impl Iterator<Item = (&str, NodeId)> {
        self.children(id).into_iter().flatten().map(|(name, id)| (&**name, *id))
    }

    /// The directories, parents first, each with its name and its parent's position in the list.
    pub(crate) fn directories(&self) -> Vec<(NodeId, &str, usize)> {
        let (mut list, mut next) = (vec![(Self::ROOT, "", 0)], 0);
        while let Some(&(id, ..)) = list.get(next) {
            list.extend(
                self.entries(id).filter(|entry| self.children(entry.1).is_some()).map(|(name, id)| (id, name, next)),
            );
            next += 1;
        }
        list
    }

    /// The slots of a directory: its entries, and its dot entries unless it is the root.
    pub(crate) fn slots_under(&self, id: NodeId, limits: &Limits) -> usize {
        let dots = if id == Self::ROOT { 0 } else { limits.header_slots };
        self.entries(id).map(|(name, _)| (limits.slots_for)(name, self.page)).sum::<usize>() + dots
    }

    pub(crate) fn problems_under(&self, limits: &Limits) -> Vec<(String, String)> {
        self.misfits(limits).into_iter().map(|misfit| (misfit.path, misfit.reason)).collect()
    }

    pub(crate) fn remove_misfits(&mut self, limits: &Limits) -> Vec<(String, String)> {
        let misfits: Vec<Misfit> = self.misfits(limits).into_iter().filter(|misfit| misfit.name.is_some()).collect();
        for misfit in &misfits {
            if let (Kind::Directory(children), Some(name)) = (&mut self.nodes[misfit.directory.0].kind, &misfit.name) {
                children.remove(name);
            }
        }
        misfits.into_iter().map(|misfit| (misfit.path, misfit.reason)).collect()
    }

    fn misfits(&self, limits: &Limits) -> Vec<Misfit> {
        let Limits { system, most_slots, .. } = *limits;
        let (directories, mut misfits) = (self.directories(), Vec::new());
        let mut path_lengths = Vec::new();
        for (index, &(directory, own_name, parent)) in directories.iter().enumerate() {
            path_lengths.push(if index == 0 { 0 } else { path_lengths[parent] + 1 + own_name.len() });
            let mut report = |name: Option<&str>, reason: String| {
                let above = std::iter::successors(Some(index), |&index| Some(directories[index].2))
                    .take_while(|&number| number != 0);
                let mut parts: Vec<&str> = name.into_iter().chain(above.map(|above| directories[above].1)).collect();
                parts.reverse();
                misfits.push(Misfit {
                    directory,
                    name: name.map(Box::from),
                    path: format!("/{}", parts.join("/")),
                    reason,
                });
            };
            let mut folded = HashMap::default();
            for (name, child) in self.entries(directory) {
                let size = if let Kind::File { size, .. } = self.nodes[child.0].kind { Some(size) } else { None };
                let to_entry = || {
                    limits
                        .objection_to_size(size)
                        .or_else(|| limits.objection_to_path(path_lengths[index] + 1 + name.len()))
                };
                if let Some(objection) = (limits.objection)(name).or_else(to_entry) {
                    report(Some(name), objection);
                } else if let Some(size) = size.filter(|size| *size > limits.largest_file) {
                    report(
                        Some(name),
                        format!(
                            "the file has {}, and {system} holds less than {}; exFAT holds more",
                            human_size(size),
                            human_size(limits.largest_file.saturating_add(1))
                        ),
                    );
                } else if let Some(twin) = folded.insert((limits.fold)(name), name) {
                    report(
                        Some(name),
                        format!("the name differs from {twin:?} only in letter case, which {system} ignores"),
                    );
                }
            }
            let slots = self.slots_under(directory, limits);
            if slots > most_slots {
                report(None, format!("the names take {slots} slots, and a directory has at most {most_slots}"));
            }
        }
        misfits
    }
}

/// An entry of a directory, or the directory as a whole, that FAT cannot hold.
struct Misfit {
    directory: NodeId,
    name: Option<Box<str>>,
    path: String,
    reason: String,
}
