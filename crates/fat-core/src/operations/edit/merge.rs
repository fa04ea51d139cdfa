//! Merges a tree of new files into a directory.

use std::sync::Arc;

use foldhash::HashSet;

use super::commands::{Action, Edit};
use super::items::{Fate, Id};
use crate::error::{Error, Result};
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::entry::tree::{Kind, Tree};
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
        let (mut pending, mut kept, mut done) = (vec![(Tree::ROOT, self.existing(path)?)], Vec::new(), 0);
        while let Some((source, directory)) = pending.pop() {
            let mut seen = HashSet::default();
            for (name, node) in tree.entries(source) {
                done += 1;
                tick(observer, "Comparing", done, tree.nodes.len() as u64)?;
                let (kind, moment) =
                    (&tree.nodes[node.0].kind, if options.date_now { self.now } else { tree.nodes[node.0].modified });
                let old = self.counterpart(directory, name, matches!(kind, Kind::Directory(_)), options)?;
                if let Some(twin) = old.filter(|old| seen.contains(old)) {
                    return Err(Error::refused(
                        format!("two names in the source both mean {}", self.items.path(twin)),
                        "renaming one of them",
                    ));
                }
                let id = match (kind, old) {
                    (Kind::Directory(_), _) => {
                        let id = old.map_or_else(
                            || self.create(directory, name, EntryMetadata::new(attribute::DIRECTORY, moment)),
                            Ok,
                        )?;
                        pending.push((node, id));
                        id
                    }
                    (_, Some(id)) if options.keep_existing => {
                        kept.push(self.items.path(id));
                        id
                    }
                    (&Kind::File { size, source, .. }, Some(id))
                        if options.only_differences && self.has_contents(id, size, &*contents, source)? =>
                    {
                        id
                    }
                    (&Kind::File { size, source, is_read_only }, _) => {
                        let protection = if is_read_only && !options.writable { attribute::READ_ONLY } else { 0 };
                        let id = old
                            .map_or_else(|| self.create(directory, name, EntryMetadata::new(protection, moment)), Ok)?;
                        self.log.extend(old.map(|id| (Action::Replaced, id)));
                        let item = &mut self.items.all[id];
                        let (attributes, when) = (item.metadata.attributes | attribute::ARCHIVE, Some(moment));
                        item.metadata = EntryMetadata {
                            attributes,
                            size,
                            valid: size,
                            modified: when,
                            accessed: when,
                            ..item.metadata
                        };
                        item.contents = Some(SourceFile { contents: contents.clone(), source });
                        id
                    }
                };
                seen.insert(id);
            }
            for id in if options.delete { self.items.members(directory)? } else { Vec::new() }
                .into_iter()
                .filter(|number| !seen.contains(number))
            {
                self.log.push((Action::Removed, id));
                self.items.remove(id, Fate::Removed)?;
            }
        }
        Ok(kept)
    }

    /// The member that an entry of the tree replaces, or is merged with.
    fn counterpart(
        &mut self,
        directory: Id,
        name: &str,
        is_directory: bool,
        options: MergeOptions,
    ) -> Result<Option<Id>> {
        let Some(id) = self.items.child(directory, name)? else { return Ok(None) };
        if !self.items.is_named(id, name) {
            return Err(Error::refused(
                format!("{name} is the short name of {}", self.items.path(id)),
                "that long name to replace it, or another name",
            ));
        } else if self.items.is_directory(id) != is_directory {
            if !options.delete {
                let (is, wanted) = if is_directory { ("file", "directory") } else { ("directory", "file") };
                return Err(Error::refused(
                    format!("{} is a {is}, and cannot become a {wanted}", self.items.path(id)),
                    "fatedit rm first",
                ));
            }
            self.log.push((Action::Removed, id));
            return self.items.remove(id, Fate::Removed).map(|()| None);
        }
        let old = &self.items.all[id].name;
        if options.only_differences && &**old != name && self.items.key(old) == self.items.key(name) {
            self.move_to(id, directory, name)?;
        }
        Ok(Some(id))
    }

    /// Times prove nothing here: FAT's have two-second steps and no zone, and a reproducible build has but one.
    fn has_contents(&self, id: Id, size: u64, contents: &dyn ContentSource, source: usize) -> Result<bool> {
        const PIECE: u64 = 1 << 20;
        let (items, item) = (&self.items, &self.items.all[id]);
        if (item.metadata.size, item.metadata.valid) != (size, size) || item.contents.is_some() {
            return Ok(false);
        }
        let (mut ours, mut theirs, mut done) =
            (vec![0; size.min(PIECE) as usize], vec![0; size.min(PIECE) as usize], 0);
        for range in items.writer.heap().byte_ranges(&items.writer.extents(items.storage, &item.metadata), size) {
            for at in range.clone().step_by(PIECE as usize) {
                let length = PIECE.min(range.end - at) as usize;
                contents
                    .read(source, done, &mut theirs[..length])
                    .map_err(|cause| Error::refused(cause.to_string(), "again when it can be read"))?;
                if items.storage.read_at(at, &mut ours[..length]).is_err() || ours[..length] != theirs[..length] {
                    return Ok(false);
                }
                done += length as u64;
            }
        }
        Ok(done == size)
    }
}
