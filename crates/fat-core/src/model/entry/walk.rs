//! Finds a path in a tree, and visits a tree depth first. Each directory cluster is read once, so cycles end.

use super::fat_entry::Entry;
use super::name::{fold_case, looks_the_same};
use super::node::Node;
use crate::error::Error;

/// The contents of a directory.
#[derive(Debug)]
#[non_exhaustive]
pub struct Listing<T = Entry> {
    /// Its files and directories, without `.`, `..` and the label.
    pub entries: Vec<T>,
    /// Why there may be more, if the directory is damaged.
    pub damage: Option<String>,
}

/// One step of a walk.
#[derive(Debug)]
pub enum Visit<'a, T = Entry> {
    /// A file or directory. A directory comes before its contents.
    Entry {
        /// Its path, which starts with the path given to `walk`.
        path: &'a str,
        /// 1 for the children of the directory given to `walk`.
        depth: usize,
        /// The entry.
        entry: &'a T,
    },
    /// The directory at `path` could not be read whole.
    Damage {
        /// The directory.
        path: &'a str,
        /// What is wrong with it.
        reason: &'a str,
    },
}

/// Says whether a cluster may be read as part of a directory.
pub(crate) type Admit<'a> = &'a mut dyn FnMut(u32) -> bool;

pub(crate) fn walk<T: AsRef<Node>, E>(
    list: impl Fn(&Node, Admit) -> Listing<T>,
    path: &str,
    top: &Node,
    mut visit: impl FnMut(Visit<T>) -> Result<bool, E>,
) -> Result<(), E> {
    let (mut path, mut seen) = (path.to_owned(), foldhash::HashSet::default());
    let mut stack: Vec<(usize, std::vec::IntoIter<T>)> = Vec::new();
    let mut entering = Some(top.clone());
    loop {
        if let Some(directory) = entering.take() {
            // A deleted directory must not use up the cluster of a live one.
            let listing = list(&directory, &mut |cluster| seen.insert((cluster, directory.is_deleted)));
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
        path.extend(["/", entry.as_ref().name()]);
        if visit(Visit::Entry { path: &path, depth, entry: &entry })? && entry.as_ref().is_directory() {
            entering = Some(entry.as_ref().clone());
        }
    }
}

/// Returns the path as the volume spells it, which is empty for the root.
pub(crate) fn find<T: AsRef<Node> + Clone>(
    list: impl Fn(&Node) -> Vec<T>,
    root: T,
    path: &str,
) -> Result<(String, T), Error> {
    let look_up = |separators: &[char]| {
        let mut trail = vec![root.clone()];
        for part in path.split(separators).filter(|part| !matches!(*part, "" | ".")) {
            let parent = trail.last().map(T::as_ref).filter(|node| node.is_directory())?;
            if part == ".." {
                trail.truncate((trail.len() - 1).max(1));
                continue;
            }
            let (mut entries, folded) = (list(parent), fold_case(part));
            let position = |test: &dyn Fn(&Node) -> bool| entries.iter().position(|entry| test(entry.as_ref()));
            let index = position(&|value| value.name == part && !value.is_deleted)
                .or_else(|| position(&|value| value.is_called(&folded)))
                .or_else(|| position(&|value| looks_the_same(&value.name, part)))?;
            trail.push(entries.swap_remove(index));
        }
        Some((trail[1..].iter().map(|item| format!("/{}", item.as_ref().name)).collect(), trail.pop()?))
    };
    // A backslash is part of an escape first, and DOS's separator second.
    look_up(&['/']).or_else(|| look_up(&['/', '\\'])).ok_or_else(|| Error::NotFound(path.into()))
}
