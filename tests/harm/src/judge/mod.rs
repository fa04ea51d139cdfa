//! Reads a volume as a plain driver does. It shares no code with the product, whose repairs it judges.

pub mod contents;
pub mod entries;
pub mod layout;

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use fat_core::Storage;

use self::contents::Contents;
use self::entries::{Entry, Slot};
use self::layout::{Dialect, Layout};
use crate::medium::Medium;

/// No directory of the search has more clusters.
const LONGEST_DIRECTORY: u64 = 256;

pub struct Node {
    pub entry: Entry,
    pub clusters: Vec<u64>,
    pub contents: Contents,
}

/// Every file and directory, by its path in upper case.
#[derive(Default)]
pub struct View {
    pub nodes: BTreeMap<String, Node>,
    /// Whether two entries have one name, or lead to one directory. Nothing may then show which is the true one.
    pub is_ambiguous: bool,
}

impl View {
    /// Reads the paths that `is_wanted`, which keeps it out of the directories that garbage seems to have.
    pub fn read(dialect: Dialect, medium: &Medium, is_wanted: impl Fn(&str) -> bool) -> Self {
        let mut view = Self::default();
        let Some(layout) = Layout::read(dialect, medium) else { return view };
        let mut directory_starts = HashSet::from([layout.root_cluster]);
        let mut pending = vec![(String::new(), root_ranges(&layout, medium))];
        while let Some((parent, ranges)) = pending.pop() {
            for entry in list(&layout, medium, &ranges) {
                let path = format!("{parent}/{}", entry.name.to_ascii_uppercase());
                if !is_wanted(&path) {
                    continue;
                }
                if view.nodes.contains_key(&path) || entry.is_directory && !directory_starts.insert(entry.first) {
                    view.is_ambiguous = true;
                    continue;
                }
                let node = Node::read(&layout, medium, entry);
                if node.entry.is_directory {
                    pending.push((path.clone(), ranges_of(&layout, &node.clusters)));
                }
                view.nodes.insert(path, node);
            }
        }
        view
    }

    pub fn files(&self) -> impl Iterator<Item = (&String, &Node)> {
        self.nodes.iter().filter(|(_, node)| !node.entry.is_directory)
    }
}

pub fn root_ranges(layout: &Layout, medium: &Medium) -> Vec<Range<u64>> {
    match &layout.fixed_root {
        Some(range) => vec![range.clone()],
        None => ranges_of(layout, &layout.chain(medium, layout.root_cluster, LONGEST_DIRECTORY)),
    }
}

fn ranges_of(layout: &Layout, clusters: &[u64]) -> Vec<Range<u64>> {
    clusters.iter().map(|&cluster| layout.bytes_of(cluster)).collect()
}

fn list(layout: &Layout, medium: &Medium, ranges: &[Range<u64>]) -> Vec<Entry> {
    let size = entries::slot_size(layout.dialect);
    let mut offsets = Vec::new();
    let mut bytes = Vec::new();
    for offset in ranges.iter().flat_map(|range| range.clone().step_by(size)) {
        let mut slot = [0; 64];
        if medium.read_at(offset, &mut slot[..size]).is_err() || entries::is_end_marker(layout.dialect, &slot) {
            break;
        }
        offsets.push(offset);
        bytes.extend(&slot[..size]);
    }
    let slots: Vec<Slot> = offsets.into_iter().zip(bytes.chunks(size)).collect();
    entries::parse(layout, &slots)
}

impl Node {
    fn read(layout: &Layout, medium: &Medium, entry: Entry) -> Self {
        let stated = entry.size.map_or(u64::MAX, |size| size.div_ceil(layout.cluster_size));
        let clusters: Vec<u64> = if !entry.is_contiguous {
            layout.chain(medium, entry.first, if entry.is_directory { LONGEST_DIRECTORY } else { stated })
        } else if layout.clusters.contains(&entry.first) {
            let on_medium = |cluster: &u64| layout.bytes_of(*cluster).end <= medium.size();
            (entry.first..layout.clusters.end).take(stated.min(1 << 20) as usize).take_while(on_medium).collect()
        } else {
            Vec::new()
        };
        let room = clusters.len() as u64 * layout.cluster_size;
        // The 8-bit FAT counts the sectors of a last cluster in its link.
        let size = entry.size.unwrap_or_else(|| match clusters.last().map(|&last| layout.link(medium, last)) {
            Some(mark @ 0xC0..=0xC8) => room - (0xC8 - mark) * 256,
            _ => room,
        });
        let size = if entry.is_directory { 0 } else { size.min(room) };
        let mut written = entry.valid.map_or(size, |valid| valid.min(size));
        let mut contents = Contents { ranges: Vec::new(), zeros: size - written };
        for &cluster in &clusters {
            let start = layout.bytes_of(cluster).start;
            let length = written.min(layout.cluster_size);
            contents.push(start..start + length);
            written -= length;
        }
        Self { entry, clusters, contents }
    }
}
