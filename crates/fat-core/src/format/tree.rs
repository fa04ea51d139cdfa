//! The files and directories that a new volume is to hold. Their contents stay with the caller.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::record::alias::slots_for;
use crate::record::code_page::CodePage;
use crate::record::long_name;
use crate::record::short_name::fold_case;
use crate::record::slot::MAX_SLOTS;
use crate::record::time::Timestamp;
use crate::wording::human_size;

/// A file or directory in a [`Tree`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NodeId(pub(super) usize);

pub(super) enum Kind {
    Directory(BTreeMap<Box<str>, NodeId>),
    File { size: u64, source: usize, is_read_only: bool },
}

pub(super) struct Node {
    pub kind: Kind,
    pub modified: Timestamp,
}

/// A tree of names, sorted so that the order of adding does not show.
pub struct Tree {
    pub(super) nodes: Vec<Node>,
    pub(super) page: CodePage,
}

impl Tree {
    /// The root directory.
    pub const ROOT: NodeId = NodeId(0);

    /// An empty tree whose short names will be in this code page.
    pub fn new(page: CodePage) -> Self {
        Self { nodes: vec![Node { kind: Kind::Directory(BTreeMap::new()), modified: Timestamp::MIN }], page }
    }

    /// Adds a directory, or returns the one that has this very name. It replaces a file of that name.
    ///
    /// # Panics
    /// If `parent` belongs to another tree.
    pub fn add_directory(&mut self, parent: NodeId, name: &str, modified: Timestamp) -> NodeId {
        let existing =
            self.children(parent).and_then(|it| it.get(name)).copied().filter(|&it| self.children(it).is_some());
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
        self.add(parent, name, Kind::File { size, source, is_read_only }, modified);
    }

    fn add(&mut self, parent: NodeId, name: &str, kind: Kind, modified: Timestamp) -> NodeId {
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

    pub(super) fn children(&self, id: NodeId) -> Option<&BTreeMap<Box<str>, NodeId>> {
        match &self.nodes[id.0].kind {
            Kind::Directory(children) => Some(children),
            Kind::File { .. } => None,
        }
    }

    pub(super) fn entries(&self, id: NodeId) -> impl Iterator<Item = (&str, NodeId)> {
        self.children(id).into_iter().flatten().map(|(name, id)| (&**name, *id))
    }

    /// The directories, parents first, each with its name and its parent's position in the list.
    pub(super) fn directories(&self) -> Vec<(NodeId, &str, usize)> {
        let (mut list, mut next) = (vec![(Self::ROOT, "", 0)], 0);
        while let Some(&(id, ..)) = list.get(next) {
            list.extend(self.entries(id).filter(|it| self.children(it.1).is_some()).map(|(name, id)| (id, name, next)));
            next += 1;
        }
        list
    }

    /// The slots of a directory: its entries, and its dot entries unless it is the root.
    pub(super) fn slots(&self, id: NodeId) -> usize {
        self.entries(id).map(|(name, _)| slots_for(name, self.page)).sum::<usize>()
            + if id == Self::ROOT { 0 } else { 2 }
    }

    /// Everything that FAT cannot hold, as a path and a reason each.
    pub fn problems(&self) -> Vec<(String, String)> {
        self.misfits().into_iter().map(|it| (it.path, it.reason)).collect()
    }

    /// Takes out the files and directories that FAT cannot hold, and returns them as [`Tree::problems`] does.
    /// A directory with too many names stays a problem: there is no telling which to drop.
    pub fn remove_unsupported(&mut self) -> Vec<(String, String)> {
        let misfits: Vec<Misfit> = self.misfits().into_iter().filter(|it| it.name.is_some()).collect();
        for misfit in &misfits {
            if let (Kind::Directory(children), Some(name)) = (&mut self.nodes[misfit.directory.0].kind, &misfit.name) {
                children.remove(name);
            }
        }
        misfits.into_iter().map(|it| (it.path, it.reason)).collect()
    }

    fn misfits(&self) -> Vec<Misfit> {
        let (directories, mut misfits) = (self.directories(), Vec::new());
        for (index, &(directory, ..)) in directories.iter().enumerate() {
            let mut report = |name: Option<&str>, reason: String| {
                let above = std::iter::successors(Some(index), |&it| Some(directories[it].2)).take_while(|&it| it != 0);
                let mut parts: Vec<&str> = name.into_iter().chain(above.map(|it| directories[it].1)).collect();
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
                if let Some(objection) = long_name::objection(name) {
                    report(Some(name), objection);
                } else if let Kind::File { size: size @ 0x1_0000_0000.., .. } = self.nodes[child.0].kind {
                    report(Some(name), format!("the file has {}, and FAT holds less than 4 GiB", human_size(size)));
                } else if let Some(twin) = folded.insert(fold_case(name), name) {
                    report(
                        Some(name),
                        format!("the name differs from {twin:?} only in letter case, which FAT ignores"),
                    );
                }
            }
            let slots = self.slots(directory);
            if slots > MAX_SLOTS {
                report(None, format!("the names take {slots} slots, and a directory has at most {MAX_SLOTS}"));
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
