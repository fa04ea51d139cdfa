//! Gives each rebuilt folder its path, and lists the files in it.
//!
//! A folder whose own name is lost gets a made-up one, and keeps all that is below it.

use foldhash::{HashMap, HashSet};

use super::folders::{Folder, Found, TreeBuilder};
use super::names::is_camera_folder;
use super::present::{MAX_DEPTH, Present};

struct Child {
    /// The offset of its folder.
    start: u64,
    name: String,
    is_deleted: bool,
}

/// The subdirectories of each folder, by its offset.
type Children = HashMap<u64, Vec<Child>>;

/// A folder whose path is decided, and whose files are still to be listed.
struct NamedFolder {
    start: u64,
    path: String,
    depth: usize,
}

fn made_up_name(cluster: u32) -> String {
    format!("lost folder {cluster}")
}

impl TreeBuilder<'_> {
    /// Returns the entries of all the files that no present volume holds intact.
    pub fn into_files(mut self, present: &Present) -> Vec<Found> {
        let mut children = self.children_by_entries();
        let mut pending = self.top_folders(&mut children);
        // No top leads to folders that name each other as parents. They are still left when their turn comes here.
        for (&start, folder) in &self.folders {
            let name = made_up_name(self.grids[folder.grid].cluster(start));
            pending.push(NamedFolder { start, path: format!("/{name}"), depth: 0 });
        }
        pending.reverse();

        let mut files = Vec::new();
        while let Some(NamedFolder { start, path, depth }) = pending.pop() {
            let Some(folder) = self.folders.remove(&start) else { continue };
            for child in children.remove(&start).unwrap_or_default() {
                if depth < MAX_DEPTH
                    && let Some(subfolder) = self.folders.get_mut(&child.start)
                    && !subfolder.is_listed
                {
                    subfolder.is_deleted = child.is_deleted || folder.is_deleted;
                    let path = format!("{path}/{}", child.name);
                    pending.push(NamedFolder { start: child.start, path, depth: depth + 1 });
                }
            }
            self.list_files(&folder, &path, present, &mut files);
        }
        files
    }

    /// Makes each folder the child of the first folder that has an entry for it. Live entries come before deleted ones.
    fn children_by_entries(&self) -> Children {
        let mut children = Children::default();
        let mut has_parent = HashSet::default();
        for (&start, folder) in &self.folders {
            let mut nodes = self.nodes(folder.grid, &folder.ranges);
            nodes.sort_by_key(|node| node.is_deleted);
            for node in nodes {
                let Some(target) = self.target(folder.grid, &node) else { continue };
                let names_other_parent = match (self.folders[&target].parent, folder.number) {
                    (Some(parent), Some(number)) => parent != number,
                    _ => false,
                };
                if !names_other_parent && target != start && has_parent.insert(target) {
                    let child = Child { start: target, name: node.name, is_deleted: node.is_deleted };
                    children.entry(start).or_default().push(child);
                }
            }
        }
        children
    }

    /// Returns the folders that have a path of their own, or no parent.
    /// A folder that has no entry, but whose `..` names a known folder, is added to the children of that one.
    fn top_folders(&self, children: &mut Children) -> Vec<NamedFolder> {
        let with_entry: HashSet<u64> = children.values().flatten().map(|child| child.start).collect();
        let camera_roots: HashSet<u64> = children
            .iter()
            .filter(|(_, list)| list.iter().any(|child| is_camera_folder(&child.name)))
            .map(|(&start, _)| start)
            .collect();
        let by_number: HashMap<(usize, u32), u64> =
            self.folders.iter().filter_map(|(&start, folder)| Some(((folder.grid, folder.number?), start))).collect();

        let mut tops = Vec::new();
        for (&start, folder) in &self.folders {
            if let Some(path) = &folder.path {
                tops.push(NamedFolder { start, path: path.clone(), depth: 0 });
                continue;
            }
            if with_entry.contains(&start) {
                continue;
            }
            let number = folder.number.unwrap_or(self.grids[folder.grid].cluster(start));
            let name = if camera_roots.contains(&start) { "DCIM".into() } else { made_up_name(number) };
            if let Some(parent) = folder.parent
                && let Some(&parent_start) = by_number.get(&(folder.grid, parent))
                && parent_start != start
            {
                children.entry(parent_start).or_default().push(Child { start, name, is_deleted: false });
                continue;
            }
            // The number 0 stands for the root.
            let path = match folder.parent {
                Some(parent @ 1..) => format!("/{}/{name}", made_up_name(parent)),
                _ if folder.number == Some(0) => String::new(),
                _ => format!("/{name}"),
            };
            tops.push(NamedFolder { start, path, depth: 0 });
        }
        tops
    }

    /// Adds those files of a folder that a present volume does not hold intact, under this name or another.
    fn list_files(&self, folder: &Folder, path: &str, present: &Present, files: &mut Vec<Found>) {
        for mut node in self.nodes(folder.grid, &folder.ranges) {
            let start = self.grids[folder.grid].offset(node.metadata.first);
            let is_intact = node.entry_offset().is_none_or(|offset| present.entries.contains(&offset));
            let was_moved = present.contents.contains(&(start, node.size()));
            if node.is_directory() || is_intact || was_moved {
                continue;
            }
            node.is_deleted |= folder.is_deleted;
            files.push(Found { node, folder: path.into(), grid: folder.grid, is_listed: folder.is_listed });
        }
    }
}
