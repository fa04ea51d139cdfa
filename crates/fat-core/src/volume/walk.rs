//! Visits a tree depth first. Each directory cluster is read once, so cycles end.

use super::entry::Entry;
use super::reader::Volume;

/// One step of [`Volume::walk`].
#[derive(Debug)]
pub enum Visit<'a> {
    /// A file or directory. A directory comes before its contents.
    Entry {
        /// Its path, which starts with the path given to `walk`.
        path: &'a str,
        /// 1 for the children of the directory given to `walk`.
        depth: usize,
        /// The entry.
        entry: &'a Entry,
    },
    /// The directory at `path` could not be read whole.
    Damage {
        /// The directory.
        path: &'a str,
        /// What is wrong with it.
        reason: &'a str,
    },
}

impl Volume<'_> {
    /// Visits everything below `top`, which is at `path`; with `deleted`, deleted entries too.
    /// For a directory, `visit` returns whether to enter it.
    pub fn walk<E>(
        &self,
        path: &str,
        top: &Entry,
        deleted: bool,
        mut visit: impl FnMut(Visit) -> Result<bool, E>,
    ) -> Result<(), E> {
        let (mut path, mut seen) = (path.to_owned(), foldhash::HashSet::default());
        let mut stack: Vec<(usize, std::vec::IntoIter<Entry>)> = Vec::new();
        let mut entering = Some(top.clone());
        loop {
            if let Some(directory) = entering.take() {
                // A deleted directory must not use up the cluster of a live one.
                let admit = &mut |cluster| seen.insert((cluster, directory.is_deleted));
                let listing = self.list_admitted(&directory, deleted, admit);
                if let Some(reason) = &listing.damage {
                    visit(Visit::Damage { path: &path, reason })?;
                }
                stack.push((path.len(), listing.entries.into_iter()));
            }
            let depth = stack.len();
            let Some((parent_length, entries)) = stack.last_mut() else { return Ok(()) };
            let Some(entry) = entries.next() else {
                stack.pop();
                continue;
            };
            path.truncate(*parent_length);
            path.extend(["/", entry.name()]);
            if visit(Visit::Entry { path: &path, depth, entry: &entry })? && entry.is_directory() {
                entering = Some(entry);
            }
        }
    }
}
