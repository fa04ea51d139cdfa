//! Merges a tree of new files into a directory.

use std::sync::Arc;

use foldhash::HashSet;

use super::commands::{Action, CHUNK, Edit};
use super::items::{Id, Outcome};
use crate::error::{Error, Result};
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::entry::time::Moment;
use crate::model::entry::tree::{Kind, NodeId, Tree};
use crate::model::observer::{Observer, tick};
use crate::model::plan::steps::{ContentSource, SourceFile};

/// How a tree is merged with the existing files. By default, files replace files and directories are merged.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct MergeOptions {
    /// Leave a file alone if its contents are the same, and take over the letter case of names.
    pub only_differences: bool,
    /// Remove what the tree does not have, and let files and directories replace each other.
    pub delete: bool,
    /// Leave every file that exists alone.
    pub keep_existing: bool,
    /// Set the times of the files to now.
    pub date_now: bool,
    /// Make no file read-only, whatever the tree says.
    pub writable: bool,
}

impl Edit<'_> {
    /// Puts what is in `tree` into the directory at `path`. `contents` has the contents.
    /// Returns the paths of the files that [`MergeOptions::keep_existing`] left alone.
    pub fn merge(
        &mut self,
        path: &str,
        tree: &Tree,
        contents: Arc<dyn ContentSource>,
        options: MergeOptions,
        observer: &dyn Observer,
    ) -> Result<Vec<String>> {
        if let Some((path, reason)) = self.problems(tree).into_iter().next() {
            return Err(Error::refused(format!("{path}: {reason}"), "leaving it out"));
        }
        let top = self.existing(path)?;
        let mut merge = Merge {
            edit: self,
            tree,
            contents,
            options,
            observer,
            pending: vec![(Tree::ROOT, top)],
            kept: Vec::new(),
            entries_done: 0,
        };
        while let Some((source, target)) = merge.pending.pop() {
            merge.merge_directory(source, target)?;
        }
        Ok(merge.kept)
    }
}

/// The state of one call to [`Edit::merge`].
struct Merge<'m, 'a> {
    edit: &'m mut Edit<'a>,
    tree: &'m Tree,
    contents: Arc<dyn ContentSource>,
    options: MergeOptions,
    observer: &'m dyn Observer,
    /// The directories of the tree that are still to be merged, each with its directory on the volume.
    pending: Vec<(NodeId, Id)>,
    /// The paths of the files that [`MergeOptions::keep_existing`] left alone.
    kept: Vec<String>,
    entries_done: u64,
}

impl Merge<'_, '_> {
    /// Merges the entries of one directory of the tree into `target`. Its subdirectories are added to `pending`.
    fn merge_directory(&mut self, source: NodeId, target: Id) -> Result<()> {
        let mut merged = HashSet::default();
        for (name, node) in self.tree.entries(source) {
            self.entries_done += 1;
            tick(self.observer, "Comparing", self.entries_done, self.tree.nodes.len() as u64)?;
            let old = self.counterpart(target, name, &self.tree.nodes[node.0].kind)?;
            if let Some(twin) = old
                && merged.contains(&twin)
            {
                return Err(Error::refused(
                    format!("two names in the source both mean {}", self.edit.items.path(twin)),
                    "renaming one of them",
                ));
            }
            merged.insert(self.merge_entry(target, name, node, old)?);
        }
        if self.options.delete {
            for id in self.edit.items.members(target)? {
                if !merged.contains(&id) {
                    self.remove(id)?;
                }
            }
        }
        Ok(())
    }

    /// Merges one entry of the tree with `old`, its counterpart in `parent`. Returns the item that then stands for it.
    fn merge_entry(&mut self, parent: Id, name: &str, node: NodeId, old: Option<Id>) -> Result<Id> {
        let entry = &self.tree.nodes[node.0];
        let modified = if self.options.date_now { self.edit.now } else { entry.modified };
        let Kind::File { size, source, is_read_only } = entry.kind else {
            let id = match old {
                Some(id) => id,
                None => self.edit.create(parent, name, EntryMetadata::new(attribute::DIRECTORY, modified))?,
            };
            self.pending.push((node, id));
            return Ok(id);
        };
        let Some(id) = old else {
            let attributes = if is_read_only && !self.options.writable { attribute::READ_ONLY } else { 0 };
            let id = self.edit.create(parent, name, EntryMetadata::new(attributes, modified))?;
            self.set_contents(id, source, size, modified);
            return Ok(id);
        };
        if self.options.keep_existing {
            self.kept.push(self.edit.items.path(id));
        } else if !self.options.only_differences || !self.has_contents(id, source, size)? {
            self.edit.log.push((Action::Replaced, id));
            self.set_contents(id, source, size, modified);
        }
        Ok(id)
    }

    fn set_contents(&mut self, id: Id, source: usize, size: u64, modified: Moment) {
        let item = &mut self.edit.items.all[id];
        item.metadata.attributes |= attribute::ARCHIVE;
        item.metadata.size = size;
        item.metadata.valid = size;
        item.metadata.modified = Some(modified);
        item.metadata.accessed = Some(modified);
        item.contents = Some(SourceFile { contents: self.contents.clone(), source });
    }

    fn remove(&mut self, id: Id) -> Result<()> {
        self.edit.log.push((Action::Removed, id));
        self.edit.items.remove(id, Outcome::Removed)
    }

    /// Returns the member of `parent` that an entry of the tree replaces, or is merged with.
    fn counterpart(&mut self, parent: Id, name: &str, kind: &Kind) -> Result<Option<Id>> {
        let items = &mut self.edit.items;
        let Some(id) = items.child(parent, name)? else { return Ok(None) };
        if !items.is_named(id, name) {
            return Err(Error::refused(
                format!("{name} is the short name of {}", items.path(id)),
                "that long name to replace it, or another name",
            ));
        }
        let is_directory = matches!(kind, Kind::Directory(_));
        if items.is_directory(id) != is_directory {
            if !self.options.delete {
                let is = if is_directory { "file" } else { "directory" };
                let wanted = if is_directory { "directory" } else { "file" };
                return Err(Error::refused(
                    format!("{} is a {is}, and cannot become a {wanted}", items.path(id)),
                    "fatedit rm first",
                ));
            }
            self.remove(id)?;
            return Ok(None);
        }
        // A name that differs only in letter case takes the case of the source.
        let old_name: &str = &items.all[id].name;
        if self.options.only_differences && old_name != name && items.key(old_name) == items.key(name) {
            self.edit.move_to(id, parent, name)?;
        }
        Ok(Some(id))
    }

    /// Whether a stored file has the same bytes as a source file. Equal times would not prove that: FAT stores them
    /// in steps of two seconds and without a zone, and a reproducible build gives all files the same time.
    fn has_contents(&self, id: Id, source: usize, size: u64) -> Result<bool> {
        let items = &self.edit.items;
        let item = &items.all[id];
        if item.metadata.size != size || item.metadata.valid != size || item.contents.is_some() {
            return Ok(false);
        }
        let mut stored_buffer = vec![0; size.min(CHUNK) as usize];
        let mut source_buffer = vec![0; size.min(CHUNK) as usize];
        let mut compared = 0;
        for range in items.stored_ranges(id, size) {
            for offset in range.clone().step_by(CHUNK as usize) {
                let length = CHUNK.min(range.end - offset) as usize;
                let stored_bytes = &mut stored_buffer[..length];
                let source_bytes = &mut source_buffer[..length];
                self.contents
                    .read(source, compared, source_bytes)
                    .map_err(|cause| Error::refused(cause.to_string(), "again when it can be read"))?;
                if items.storage.read_at(offset, stored_bytes).is_err() || stored_bytes != source_bytes {
                    return Ok(false);
                }
                compared += length as u64;
            }
        }
        Ok(compared == size)
    }
}
