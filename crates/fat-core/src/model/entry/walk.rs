//! Finds a path in a tree, and visits a tree depth first. Each directory cluster is read once, so cycles end.

use foldhash::HashSet;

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

/// A directory that a walk has entered and not left yet.
struct OpenDirectory<T> {
    /// The length of its path.
    path_length: usize,
    /// The entries that are still to be visited.
    entries: std::vec::IntoIter<T>,
}

/// Visits all that is below `top`, which is at `path`. For a directory, `visit` returns whether to enter it.
pub(crate) fn walk<T: AsRef<Node>, E>(
    list: impl Fn(&Node, Admit) -> Listing<T>,
    path: &str,
    top: &Node,
    mut visit: impl FnMut(Visit<T>) -> Result<bool, E>,
) -> Result<(), E> {
    let mut path = path.to_owned();
    let mut seen = HashSet::default();
    let mut stack: Vec<OpenDirectory<T>> = Vec::new();
    let mut entering = Some(top.clone());
    loop {
        if let Some(directory) = entering.take() {
            // A deleted directory must not use up the cluster of a live one.
            let listing = list(&directory, &mut |cluster| seen.insert((cluster, directory.is_deleted)));
            if let Some(reason) = &listing.damage {
                visit(Visit::Damage { path: &path, reason })?;
            }
            stack.push(OpenDirectory { path_length: path.len(), entries: listing.entries.into_iter() });
        }
        let depth = stack.len();
        let Some(parent) = stack.last_mut() else { return Ok(()) };
        let Some(entry) = parent.entries.next() else {
            stack.pop();
            continue;
        };
        let node = entry.as_ref();
        path.truncate(parent.path_length);
        path.extend(["/", node.name()]);
        let wants_to_enter = visit(Visit::Entry { path: &path, depth, entry: &entry })?;
        if wants_to_enter && node.is_directory() {
            entering = Some(node.clone());
        }
    }
}

/// Looks a path up. Returns the path as the volume spells it, which is empty for the root, and the entry.
pub(crate) fn find<T: AsRef<Node> + Clone>(
    list: impl Fn(&Node) -> Vec<T>,
    root: T,
    path: &str,
) -> Result<(String, T), Error> {
    // A backslash is first taken for a part of an escape, and only then for the separator of DOS.
    follow(&list, root.clone(), path.split('/'))
        .or_else(|| follow(&list, root, path.split(['/', '\\'])))
        .ok_or_else(|| Error::NotFound(path.into()))
}

fn follow<'p, T: AsRef<Node>>(
    list: impl Fn(&Node) -> Vec<T>,
    root: T,
    names: impl Iterator<Item = &'p str>,
) -> Option<(String, T)> {
    // The entries from below the root down to the current one.
    let mut trail: Vec<T> = Vec::new();
    for name in names.filter(|name| !matches!(*name, "" | ".")) {
        let parent = trail.last().unwrap_or(&root).as_ref();
        if !parent.is_directory() {
            return None;
        }
        if name == ".." {
            trail.pop();
        } else {
            trail.push(best_match(list(parent), name)?);
        }
    }
    let path = trail.iter().flat_map(|entry| ["/", entry.as_ref().name()]).collect();
    Some((path, trail.pop().unwrap_or(root)))
}

/// Prefers a live entry with exactly this name, then one that has it in another case or as its short name, and then
/// one whose accents are encoded differently.
fn best_match<T: AsRef<Node>>(mut entries: Vec<T>, name: &str) -> Option<T> {
    let folded = fold_case(name);
    let nodes = || entries.iter().map(T::as_ref);
    let index = nodes()
        .position(|node| node.name == name && !node.is_deleted)
        .or_else(|| nodes().position(|node| node.is_called(&folded)))
        .or_else(|| nodes().position(|node| looks_the_same(&node.name, name)))?;
    Some(entries.swap_remove(index))
}
