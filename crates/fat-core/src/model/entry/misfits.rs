//! Finds what a filesystem cannot hold in a tree of new files.

use foldhash::HashMap;

use super::tree::{Kind, Limits, NodeId, Tree};
use crate::model::wording::human_size;

/// An entry of a directory, or the directory as a whole, that the filesystem cannot hold.
struct Misfit {
    directory: NodeId,
    /// The name of the entry. It is `None` if the directory has too many entries.
    name: Option<Box<str>>,
    path: String,
    reason: String,
}

impl Tree {
    /// Returns the path of each thing that the filesystem cannot hold, with the reason.
    pub(crate) fn problems_under(&self, limits: &Limits) -> Vec<(String, String)> {
        self.misfits(limits).into_iter().map(|misfit| (misfit.path, misfit.reason)).collect()
    }

    /// Removes the entries that the filesystem cannot hold, and returns the path of each with the reason.
    pub(crate) fn remove_misfits(&mut self, limits: &Limits) -> Vec<(String, String)> {
        let mut removed = Vec::new();
        for misfit in self.misfits(limits) {
            if let Some(name) = &misfit.name
                && let Kind::Directory(children) = &mut self.nodes[misfit.directory.0].kind
            {
                children.remove(name);
                removed.push((misfit.path, misfit.reason));
            }
        }
        removed
    }

    fn misfits(&self, limits: &Limits) -> Vec<Misfit> {
        let Limits { system, most_slots, .. } = *limits;
        let directories = self.directories();
        let mut path_lengths = Vec::new();
        let mut misfits = Vec::new();
        for (position, &(directory, own_name, parent)) in directories.iter().enumerate() {
            let path_length = if directory == Self::ROOT { 0 } else { path_lengths[parent] + 1 + own_name.len() };
            path_lengths.push(path_length);
            let mut report = |name: Option<&str>, reason: String| {
                let path = path_of(&directories, position, name);
                misfits.push(Misfit { directory, name: name.map(Box::from), path, reason });
            };
            let mut by_folded_name = HashMap::default();
            for (name, child) in self.entries(directory) {
                if let Some(objection) = self.objection_to_entry(limits, name, child, path_length + 1 + name.len()) {
                    report(Some(name), objection);
                } else if let Some(twin) = by_folded_name.insert((limits.fold)(name), name) {
                    let reason = format!("the name differs from {twin:?} only in letter case, which {system} ignores");
                    report(Some(name), reason);
                }
            }
            let slots = self.slots_under(directory, limits);
            if slots > most_slots {
                report(None, format!("the names take {slots} slots, and a directory has at most {most_slots}"));
            }
        }
        misfits
    }

    /// Returns the reason why the filesystem cannot hold an entry, whatever else is in its directory.
    fn objection_to_entry(&self, limits: &Limits, name: &str, id: NodeId, path_length: usize) -> Option<String> {
        let size = match self.nodes[id.0].kind {
            Kind::File { size, .. } => Some(size),
            Kind::Directory(_) => None,
        };
        (limits.objection)(name)
            .or_else(|| limits.objection_to_size(size))
            .or_else(|| limits.objection_to_path(path_length))
            .or_else(|| objection_to_large_file(limits, size?))
    }
}

fn objection_to_large_file(limits: &Limits, size: u64) -> Option<String> {
    if size <= limits.largest_file {
        return None;
    }
    Some(format!(
        "the file has {}, and {} holds less than {}; exFAT holds more",
        human_size(size),
        limits.system,
        human_size(limits.largest_file.saturating_add(1))
    ))
}

/// Returns the path of the directory at `position` in the list of [`Tree::directories`], or of `name` in it.
fn path_of(directories: &[(NodeId, &str, usize)], mut position: usize, name: Option<&str>) -> String {
    let mut names: Vec<&str> = name.into_iter().collect();
    while position != 0 {
        let (_, own_name, parent) = directories[position];
        names.push(own_name);
        position = parent;
    }
    names.reverse();
    format!("/{}", names.join("/"))
}
