//! Searches for the grid under which the entries of a directory point at what they describe.
//!
//! An entry says what to expect at its first cluster: a directory, or the signature that its name promises; or
//! else data that ends where its size says, with the next file right after. Under the right grid most
//! expectations are met, and under any other hardly one.

use std::ops::Range;

use fat_content::Format;
use foldhash::HashMap;

use super::entries::Slots;
use super::grid::Grid;
use super::scan::{DirectoryExtent, Marks};
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::storage::{Storage, read_array};

/// The cluster sizes that are tried, as powers of two: 512 bytes to 32 MiB.
const CLUSTER_SHIFTS: Range<u32> = 9..26;
/// The number of expectations that a new grid must meet.
const LEAST_SCORE: usize = 3;
/// A `.` that names its own cluster counts as this many expectations.
const DOT_ENTRY_SCORE: usize = 2;
/// At most this many entries of one extent are used.
const MAX_EXPECTATIONS: usize = 48;
/// At most this many bytes of one extent are read.
const MAX_EXTENT: u64 = 256 << 10;
/// The number of grids that may be tried in total. It matters on a medium that is full of signatures.
const BUDGET: u64 = 1 << 25;

/// About this many entries of an extent are used to propose grids.
const PROPOSING_ENTRIES: usize = 6;
/// If an extent has more entries than this, each grid is first tried on a sample of them.
const FEW_ENTRIES: usize = 4;
/// The size of that sample. An extent with more entries than this can prove a grid without its neighbours.
const SAMPLE_ENTRIES: usize = 8;
/// Sizes are cut to this, so that a damaged one cannot make a calculation overflow.
const LARGEST_FILE: u64 = 1 << 40;
/// A smaller file is not taken for a disk image.
const SMALLEST_IMAGE: u64 = 32 << 10;
/// A fixed root directory has at most 65,536 slots, and so starts at most this far before the data area.
const LARGEST_FIXED_ROOT: u64 = 2 << 20;

/// What an entry leads one to expect at its first cluster.
#[derive(Clone, Copy, PartialEq)]
enum Expected {
    Directory,
    Signature(Format),
    /// Data of this size, with another file right after it.
    Size(u64),
}

#[derive(Clone, Copy, PartialEq)]
struct Expectation {
    cluster: u32,
    expected: Expected,
}

impl Expectation {
    fn of(node: &Node) -> Self {
        let expected = match Format::of_name(&node.name) {
            _ if node.is_directory() => Expected::Directory,
            Some(format) => Expected::Signature(format),
            None => Expected::Size(node.size()),
        };
        Self { cluster: node.metadata.first, expected }
    }

    fn is_strong(&self) -> bool {
        !matches!(self.expected, Expected::Size(_))
    }
}

/// What the entries in one extent say about the medium.
pub(super) struct Claims {
    pub extent: DirectoryExtent,
    /// The cluster that its `.` names.
    pub own_cluster: Option<u32>,
    expectations: Vec<Expectation>,
    /// The first cluster and the size of each large file of an unknown format, which may be a disk image.
    pub possible_images: Vec<(u32, u64)>,
}

impl Claims {
    pub fn read(storage: &dyn Storage, extent: &DirectoryExtent, page: CodePage) -> Self {
        let sample = extent.bytes.start..extent.bytes.end.min(extent.bytes.start + MAX_EXTENT);
        let slots = Slots::read(storage, &[sample]);
        let mut nodes = slots.nodes(extent.family, page);
        nodes.retain(|node| node.metadata.first >= FIRST_CLUSTER);
        nodes.sort_by_key(|node| node.is_deleted);

        let mut expectations: Vec<Expectation> = nodes.iter().map(Expectation::of).collect();
        // Sizes are the weakest evidence, and each costs a read. So they are used only if there is too little else.
        if expectations.iter().filter(|expectation| expectation.is_strong()).count() >= LEAST_SCORE {
            expectations.retain(Expectation::is_strong);
        }
        expectations.truncate(MAX_EXPECTATIONS);
        expectations.dedup();

        let possible_images = nodes
            .iter()
            .filter(|node| node.size() >= SMALLEST_IMAGE && Format::of_name(&node.name).is_none())
            .map(|node| (node.metadata.first, node.size()))
            .collect();
        let own_cluster = slots.dots(extent.family).map(|(own, _)| own);
        Self { extent: extent.clone(), own_cluster, expectations, possible_images }
    }

    /// Returns the offset of the extent on the medium.
    pub fn start(&self) -> u64 {
        self.extent.bytes.start
    }

    pub fn expectation_count(&self) -> usize {
        self.expectations.len()
    }

    /// Returns at most `count` of the expectations, evenly spread.
    fn sample(&self, count: usize) -> impl Iterator<Item = &Expectation> {
        self.expectations.iter().step_by(self.expectations.len().div_ceil(count).max(1))
    }

    /// Whether the extent can be a directory of a volume that has this grid.
    fn can_lie_in(&self, grid: &Grid) -> bool {
        // The boot sector and the tables need room before the data area.
        if grid.data_offset() == 0 {
            return false;
        }
        grid.cluster(self.start()) >= FIRST_CLUSTER
            || (grid.family.has_fixed_root() && grid.data_offset() - self.start() <= LARGEST_FIXED_ROOT)
    }
}

/// A guess at where one cluster lies. For each cluster size it gives one grid.
#[derive(Clone, Copy)]
struct Anchor {
    cluster: u32,
    /// The size of the file in `cluster`, if `offset` is the start of the next file. Otherwise it is 0.
    skipped_bytes: u64,
    offset: u64,
}

pub(super) struct GridSearch<'a> {
    storage: &'a dyn Storage,
    marks: &'a Marks,
    /// For the offset of each extent, the cluster that its `.` names.
    own_clusters: HashMap<u64, Option<u32>>,
    budget: u64,
}

impl<'a> GridSearch<'a> {
    pub fn new(storage: &'a dyn Storage, marks: &'a Marks, all_claims: &[Claims]) -> Self {
        let own_clusters = all_claims.iter().map(|claims| (claims.start(), claims.own_cluster)).collect();
        Self { storage, marks, own_clusters, budget: BUDGET }
    }

    fn meets(&self, grid: &Grid, expectation: &Expectation) -> bool {
        let start = grid.offset(expectation.cluster);
        match expectation.expected {
            Expected::Signature(format) => self.marks.format_at(start) == Some(format),
            Expected::Directory => {
                let own_cluster = if grid.family.has_dot_entries() { Some(expectation.cluster) } else { None };
                self.own_clusters.get(&start) == Some(&own_cluster)
            }
            Expected::Size(size) => {
                let allocated = size.div_ceil(grid.cluster_size).saturating_mul(grid.cluster_size);
                let is_followed_by_file = self.marks.format_at(start.saturating_add(allocated)).is_some();
                is_followed_by_file && size > 0 && self.data_ends_at(start + size)
            }
        }
    }

    /// Whether the byte before `end` is not zero, and zeros follow it.
    fn data_ends_at(&self, end: u64) -> bool {
        matches!(read_array(self.storage, end - 1), Some([1..=0xFF, 0, 0, 0, 0]))
    }

    /// Counts the expectations of an extent that a grid meets. It is 0 if the extent contradicts the grid.
    pub fn score(&self, grid: &Grid, claims: &Claims) -> usize {
        if grid.family != claims.extent.family {
            return 0;
        }
        let dot_score = match claims.own_cluster {
            Some(own) if grid.offset(own) != claims.start() => return 0,
            Some(_) => DOT_ENTRY_SCORE,
            None => 0,
        };
        dot_score + claims.expectations.iter().filter(|expectation| self.meets(grid, expectation)).count()
    }

    /// Whether one of the grids meets most expectations of an extent, or as many as a new grid would need.
    pub fn is_explained(&self, grids: &[Grid], claims: &Claims) -> bool {
        grids.iter().any(|grid| {
            let score = self.score(grid, claims);
            score >= LEAST_SCORE || 2 * score > claims.expectations.len()
        })
    }

    /// Returns the grid that explains the first of the extents and has the best score, if any is good enough.
    pub fn best_grid(&mut self, neighbours: &[&Claims]) -> Option<Grid> {
        let lead = neighbours[0];
        let witnesses = if lead.expectations.len() > SAMPLE_ENTRIES { &neighbours[..1] } else { neighbours };
        let mut best_grid = None;
        let mut best_score = 0;
        for anchor in self.anchors(lead) {
            for shift in CLUSTER_SHIFTS {
                let cluster_size = 1 << shift;
                let cluster = anchor.cluster.saturating_add(anchor.skipped_bytes.div_ceil(cluster_size) as u32);
                let grid = Grid::through(cluster, anchor.offset, cluster_size, lead.extent.family);
                self.budget = self.budget.saturating_sub(1);
                if !lead.can_lie_in(&grid) || !self.passes_sample(&grid, lead) {
                    continue;
                }
                self.budget = self.budget.saturating_sub(witnesses.len() as u64);
                if let Some(score) = self.convincing_score(&grid, witnesses)
                    && score > best_score
                {
                    best_grid = Some(grid);
                    best_score = score;
                }
            }
        }
        best_grid
    }

    /// Pairs some entries of an extent with each place on the medium that they could describe.
    fn anchors(&self, lead: &Claims) -> Vec<Anchor> {
        if let Some(cluster) = lead.own_cluster {
            return vec![Anchor { cluster, skipped_bytes: 0, offset: lead.start() }];
        }
        let most_anchors = self.budget / CLUSTER_SHIFTS.len() as u64;
        let mut anchors = Vec::new();
        for &Expectation { cluster, expected } in lead.sample(PROPOSING_ENTRIES) {
            let room = most_anchors.saturating_sub(anchors.len() as u64) as usize;
            let anchor = |skipped_bytes, offset| Anchor { cluster, skipped_bytes, offset };
            let files = self.marks.starts.iter();
            match expected {
                Expected::Directory => {
                    let directories = self.marks.directories.iter();
                    anchors.extend(directories.take(room).map(|extent| anchor(0, extent.bytes.start)));
                }
                Expected::Signature(format) => {
                    let of_this_format = files.filter(|start| start.format() == format);
                    anchors.extend(of_this_format.take(room).map(|start| anchor(0, start.offset())));
                }
                Expected::Size(0) => {}
                Expected::Size(size) => {
                    anchors.extend(files.take(room).map(|next| anchor(size.min(LARGEST_FILE), next.offset())));
                }
            }
        }
        anchors
    }

    /// Rejects most wrong grids cheaply. The anchor itself meets one expectation, so the sample must meet two.
    fn passes_sample(&self, grid: &Grid, lead: &Claims) -> bool {
        if lead.own_cluster.is_some() || lead.expectations.len() <= FEW_ENTRIES {
            return true;
        }
        lead.sample(SAMPLE_ENTRIES).filter(|expectation| self.meets(grid, expectation)).nth(1).is_some()
    }

    /// Returns the total score of a grid, if it is high enough and covers a quarter of what the extents expect.
    /// An extent without any score may belong to another volume, and so does not count against the grid.
    fn convincing_score(&self, grid: &Grid, witnesses: &[&Claims]) -> Option<usize> {
        let mut total_score = 0;
        let mut expectations = 0;
        for claims in witnesses {
            let score = self.score(grid, claims);
            if score > 0 {
                total_score += score;
                expectations += claims.expectations.len();
            }
        }
        if total_score >= LEAST_SCORE && 4 * total_score >= expectations { Some(total_score) } else { None }
    }
}
