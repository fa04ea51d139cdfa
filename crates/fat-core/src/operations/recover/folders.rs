//! Rebuilds the tree: joins the clusters of each directory, and gives each directory its path.
//!
//! A later cluster goes to the directory whose entry or whose subdirectories say so, or whose last name it completes;
//! failing that, to the nearest full one before it with the same kind of files. A folder whose own name is lost
//! gets a made-up one, and keeps all below it.

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashMap;

use super::entries::Slots;
use super::grids::Grid;
use super::present::{MAX_DEPTH, Present};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::storage::Storage;

/// A set of entries has at most this many bytes.
const SEAM: u64 = 672;
/// How many of the full directories before a cluster are tried.
const MAX_CANDIDATES: usize = 256;
const MAX_DIRECTORY_BYTES: u64 = 256 << 20;

/// The entry of a file that is yet to be put together.
pub(super) struct Found {
    pub node: Node,
    pub folder: String,
    pub grid: usize,
    /// Whether it is in a directory of a present volume.
    pub is_listed: bool,
}

pub(super) struct Forest {
    pub files: Vec<Found>,
    /// The clusters of all directories.
    pub clusters: Vec<Range<u64>>,
}

struct Folder {
    grid: usize,
    ranges: Vec<Range<u64>>,
    /// What its children's `..` names.
    mark: Option<u32>,
    /// What its own does.
    parent: Option<u32>,
    path: Option<String>,
    is_listed: bool,
    is_deleted: bool,
}

struct Grower<'a> {
    storage: &'a dyn Storage,
    grids: &'a [Grid],
    page: CodePage,
    /// By the offset of their first cluster.
    folders: BTreeMap<u64, Folder>,
}

impl Forest {
    pub fn grow(
        storage: &dyn Storage,
        grids: &[Grid],
        stretches: &[(Range<u64>, usize)],
        present: &Present,
        page: CodePage,
    ) -> Self {
        let mut grower = Grower { storage, grids, page, folders: BTreeMap::new() };
        for (grid, volume) in present.volumes.iter().enumerate() {
            for (path, first, ranges) in &volume.folders {
                let ranges: Vec<_> = ranges.iter().filter(|range| range.end <= storage.size()).cloned().collect();
                let Some(start) = ranges.first().map(|range| range.start) else { continue };
                grower.folders.entry(start).or_insert(Folder {
                    grid,
                    ranges,
                    mark: Some(*first),
                    parent: None,
                    path: Some(path.clone()),
                    is_listed: true,
                    is_deleted: false,
                });
            }
        }
        stretches.iter().for_each(|(bytes, grid)| grower.add_clusters(bytes.clone(), *grid, present));
        let clusters = grower
            .folders
            .values()
            .flat_map(|folder| folder.ranges.iter().map(move |range| (folder.grid, range)))
            .map(|(grid, range)| {
                range.start
                    ..range.end + (grids[grid].cluster_size - grids[grid].within(range.end)) % grids[grid].cluster_size
            });
        let clusters = clusters.collect();
        grower.join_later_clusters();
        Self { files: grower.name_folders(present), clusters }
    }
}

impl Grower<'_> {
    fn add_clusters(&mut self, mut bytes: Range<u64>, index: usize, present: &Present) {
        let grid = &self.grids[index];
        while !bytes.is_empty() {
            let is_fixed_root = grid.cluster(bytes.start) < 2;
            let end = bytes.end.min(if is_fixed_root {
                grid.offset(2).max(bytes.start + 512)
            } else {
                bytes.start + grid.cluster_size - grid.within(bytes.start)
            });
            let range = std::mem::replace(&mut bytes.start, end)..end;
            // One block of a cluster can be too odd to be recognised.
            let same_cluster =
                self.folders.range_mut(range.start.saturating_sub(grid.within(range.start))..range.start).next_back();
            if let Some((_, folder)) = same_cluster.filter(|cluster| !cluster.1.is_listed && cluster.1.grid == index) {
                folder.ranges[0].end = end;
            } else if !present.occupancy.contains(range.start) {
                let dots = Slots::read(self.storage, &[range.start..range.start + 64, 0..0]).dots(grid.family);
                let (mark, path) =
                    (dots.map(|dot| dot.0).or(is_fixed_root.then_some(0)), is_fixed_root.then(String::new));
                self.folders.insert(
                    range.start,
                    Folder {
                        grid: index,
                        ranges: vec![range],
                        mark,
                        parent: dots.map(|dot| dot.1),
                        path,
                        is_listed: false,
                        is_deleted: false,
                    },
                );
            }
        }
    }

    fn nodes(&self, grid: usize, ranges: &[Range<u64>]) -> Vec<Node> {
        Slots::read(self.storage, ranges).nodes(self.grids[grid].family, self.page)
    }

    /// The folder that an entry leads to. Windows clears the high word of a deleted entry's cluster.
    fn target(&self, grid: usize, node: &Node) -> Option<u64> {
        let (own_grid, first) = (&self.grids[grid], node.metadata.first);
        let highs = 0..if node.is_deleted && own_grid.family.can_lose_high_word() && first < 1 << 16 {
            own_grid.cluster(self.storage.size()) / (1 << 16) + 1
        } else {
            1
        };
        let is_it = |first: &u32| {
            self.folders.get(&own_grid.offset(*first)).is_some_and(|folder| {
                folder.grid == grid && (!own_grid.family.has_dot_entries() || folder.mark == Some(*first))
            })
        };
        highs
            .filter(|_| node.is_directory() && first >= 2)
            .map(|high| first + (high << 16))
            .find(is_it)
            .map(|first| own_grid.offset(first))
    }

    fn is_full(&self, folder: &Folder) -> bool {
        let end = folder.ranges[folder.ranges.len() - 1].end;
        self.grids[folder.grid].within(end) == 0
            && crate::model::storage::read_array(self.storage, end - self.grids[folder.grid].family.slot_size() as u64)
                != Some([0])
    }

    fn join_later_clusters(&mut self) {
        // exFAT has no dot entries, so there a first cluster is one that an entry leads to.
        let mut extensions = HashMap::default();
        let mut leads = Vec::new();
        for (&start, folder) in &self.folders {
            let nodes = self.nodes(folder.grid, &folder.ranges);
            leads.extend(nodes.iter().filter_map(|node| Some((start, self.target(folder.grid, node)?, node.metadata))));
            extensions.insert(start, usual_extension(&nodes));
        }
        let mut parents = HashMap::default();
        for (from, to, metadata) in leads {
            let Some(folder) = self.folders.get_mut(&to) else { continue };
            folder.mark.get_or_insert(metadata.first);
            parents.extend(folder.parent.map(|parent| (from, parent)));
            let span = to + 1
                ..to + if metadata.is_contiguous && !folder.is_listed {
                    metadata.size.clamp(1, MAX_DIRECTORY_BYTES)
                } else {
                    1
                };
            let later: Vec<u64> =
                self.folders.range(span).filter(|folder| folder.1.mark.is_none()).map(|folder| *folder.0).collect();
            later.into_iter().for_each(|value| self.join(to, value));
        }
        let mut open: Vec<u64> = self
            .folders
            .iter()
            .filter(|folder| folder.1.mark.is_some() && self.is_full(folder.1))
            .map(|folder| *folder.0)
            .collect();
        for start in
            self.folders.iter().filter(|folder| folder.1.mark.is_none()).map(|folder| *folder.0).collect::<Vec<_>>()
        {
            let (later, place) = (&self.folders[&start], open.partition_point(|offset| *offset < start));
            let near = open[..place]
                .iter()
                .rev()
                .chain(&open[place..])
                .take(MAX_CANDIDATES)
                .filter(|value| self.folders[*value].grid == later.grid);
            let affinity = |owner: u64| match parents.get(&start) {
                Some(&parent) => u8::from(self.folders[&owner].mark == Some(parent)) * 3,
                None if self.spans_seam(&self.folders[&owner], later) => 2,
                None => u8::from(owner < start && extensions[&owner] == extensions[&start]),
            };
            let best = near
                .map(|&near| (affinity(near), near))
                .filter(|pair| pair.0 > 0)
                .min_by_key(|pair| std::cmp::Reverse(pair.0));
            let is_full = self.is_full(later);
            match best {
                Some((_, owner)) => {
                    self.join(owner, start);
                    open.retain(|value| is_full || *value != owner);
                }
                None => {
                    open.splice(place..place, is_full.then_some(start));
                    self.folders.entry(start).and_modify(|folder| folder.mark = parents.get(&start).copied());
                }
            }
        }
    }

    fn join(&mut self, owner: u64, later: u64) {
        let ranges = self.folders.remove(&later).map(|folder| folder.ranges).unwrap_or_default();
        self.folders.entry(owner).and_modify(|folder| folder.ranges.extend(ranges));
    }

    fn spans_seam(&self, owner: &Folder, later: &Folder) -> bool {
        let (before, after) = (&owner.ranges[owner.ranges.len() - 1], &later.ranges[0]);
        let sides = [
            before.start.max(before.end.saturating_sub(SEAM))..before.end,
            after.start..after.end.min(after.start + SEAM),
        ];
        self.nodes(owner.grid, &sides).iter().any(|node| {
            sides[0].contains(&node.slots.offsets[0])
                && node.entry_offset().is_some_and(|offset| sides[1].contains(&offset))
        })
    }

    fn name_folders(mut self, present: &Present) -> Vec<Found> {
        let mut children: HashMap<u64, Vec<(u64, String, bool)>> = HashMap::default();
        let mut has_entry = foldhash::HashSet::default();
        for (&start, folder) in &self.folders {
            let mut nodes = self.nodes(folder.grid, &folder.ranges);
            nodes.sort_by_key(|node| node.is_deleted);
            for (target, node) in nodes.into_iter().filter_map(|node| Some((self.target(folder.grid, &node)?, node))) {
                let is_parent = self.folders[&target].parent.zip(folder.mark).is_none_or(|(named, mark)| named == mark);
                if is_parent && target != start && has_entry.insert(target) {
                    children.entry(start).or_default().push((target, node.name, node.is_deleted));
                }
            }
        }
        let by_mark: HashMap<(usize, u32), u64> =
            self.folders.iter().filter_map(|(&start, folder)| Some(((folder.grid, folder.mark?), start))).collect();
        let made_up = |cluster: u32| format!("lost folder {cluster}");
        let is_dcim = |start: &u64| {
            children.get(start).is_some_and(|list| list.iter().any(|(_, name, _)| super::names::is_camera_folder(name)))
        };
        let camera_roots: foldhash::HashSet<u64> = self.folders.keys().copied().filter(is_dcim).collect();
        let mut tops = Vec::new();
        for (&start, folder) in
            self.folders.iter().filter(|folder| folder.1.path.is_some() || !has_entry.contains(folder.0))
        {
            let number = folder.mark.unwrap_or(self.grids[folder.grid].cluster(start));
            let name = if camera_roots.contains(&start) { "DCIM".into() } else { made_up(number) };
            match (folder.path.clone(), folder.parent.map(|parent| (parent, by_mark.get(&(folder.grid, parent))))) {
                (Some(path), _) => tops.push((start, path)),
                (_, Some((_, Some(&parent)))) if parent != start => {
                    children.entry(parent).or_default().push((start, name, false))
                }
                (_, Some((parent @ 1.., _))) => tops.push((start, format!("/{}/{name}", made_up(parent)))),
                _ => tops.push((start, if folder.mark == Some(0) { String::new() } else { format!("/{name}") })),
            }
        }
        // Folders that name each other as parents are left at the end.
        let rest: Vec<_> = self
            .folders
            .iter()
            .map(|(&start, folder)| (start, format!("/{}", made_up(self.grids[folder.grid].cluster(start)))))
            .collect();
        let (mut stack, mut files): (Vec<_>, _) =
            (tops.into_iter().chain(rest).rev().map(|(start, path)| (start, path, 0)).collect(), Vec::new());
        while let Some((start, path, depth)) = stack.pop() {
            let Some(folder) = self.folders.remove(&start) else { continue };
            for (child, name, is_deleted) in children.remove(&start).into_iter().flatten().filter(|_| depth < MAX_DEPTH)
            {
                if let Some(item) = self.folders.get_mut(&child).filter(|folder| !folder.is_listed) {
                    item.is_deleted = is_deleted || folder.is_deleted;
                    stack.push((child, format!("{path}/{name}"), depth + 1));
                }
            }
            let is_open = |node: &Node| {
                let is_moved =
                    present.contents.contains(&(self.grids[folder.grid].offset(node.metadata.first), node.size()));
                !node.is_directory()
                    && !is_moved
                    && node.entry_offset().is_some_and(|offset| !present.entries.contains(&offset))
            };
            let found = |node: Node| Found {
                node: Node { is_deleted: node.is_deleted || folder.is_deleted, ..node },
                folder: path.clone(),
                grid: folder.grid,
                is_listed: folder.is_listed,
            };
            files.extend(self.nodes(folder.grid, &folder.ranges).into_iter().filter(is_open).map(found));
        }
        files
    }
}

/// The extension of the last file.
fn usual_extension(nodes: &[Node]) -> Option<String> {
    nodes
        .iter()
        .rfind(|node| !node.is_directory())
        .map(|node| node.name.rsplit('.').next().unwrap_or_default().to_lowercase())
}
