//! Works out the cluster size and the place of the data area of each volume that was on the medium.
//!
//! An entry says what to expect at its first cluster: a directory, or the signature that its name promises; or
//! else data that ends where its size says, with the next file right after. Under the right grid most
//! expectations are met, and under any other hardly one.

use std::cmp::Reverse;
use std::ops::Range;

use fat_content::Format;
use foldhash::HashMap;

use super::entries::Slots;
use super::present::Present;
use super::scan::{Marks, Stretch};
use crate::model::entry::code_page::CodePage;
use crate::model::layout::VolumeLayout;
use crate::model::storage::Storage;
use crate::operations::recover::entries::{Family, default_family, families};

const CLUSTER_SHIFTS: Range<u32> = 9..26;
/// Expectations that a new grid must meet; a dot entry counts for two.
const LEAST_SCORE: usize = 3;
const MAX_EXPECTATIONS: usize = 48;
const MAX_GRIDS: usize = 32;
const MAX_STRETCH: u64 = 256 << 10;
/// Bounds the grids that are tried, on a medium full of signatures.
const BUDGET: u64 = 1 << 25;

/// Where the clusters of one volume lie.
#[derive(Clone)]
pub(super) struct Grid {
    /// Where cluster 0 would start.
    origin: i64,
    pub cluster_size: u64,
    pub family: Family,
    /// Expectations that it meets.
    pub score: usize,
}

impl Grid {
    /// The grid in which this cluster lies at this offset.
    pub fn through(cluster: u32, offset: u64, cluster_size: u64, family: Family) -> Self {
        Self { origin: offset as i64 - (u64::from(cluster) * cluster_size) as i64, cluster_size, family, score: 0 }
    }

    /// A grid for files without entries: it has a cluster at this offset, and the numbers mean nothing.
    pub fn aligned_at(offset: u64, cluster_size: u64) -> Self {
        Self::through(0, offset, cluster_size, default_family())
    }

    pub fn of(start: u64, layout: &VolumeLayout) -> Self {
        Self::through(
            2,
            start + layout.heap.data_offset,
            layout.heap.cluster_size.into(),
            families().find(|family| family.covers(layout.system)).unwrap_or_else(default_family),
        )
    }

    pub fn offset(&self, cluster: u32) -> u64 {
        (self.origin + (u64::from(cluster) * self.cluster_size) as i64).max(0) as u64
    }

    /// The number of the cluster that holds `offset`; below 2 before the data area.
    pub fn cluster(&self, offset: u64) -> u32 {
        ((offset as i64 - self.origin) / self.cluster_size as i64).clamp(0, u32::MAX.into()) as u32
    }

    /// How far into its cluster `offset` lies.
    pub fn within(&self, offset: u64) -> u64 {
        (offset as i64 - self.origin).rem_euclid(self.cluster_size as i64) as u64
    }

    pub fn is_like(&self, other: &Self) -> bool {
        (self.origin, self.cluster_size, self.family) == (other.origin, other.cluster_size, other.family)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Expect {
    Directory,
    Signature(Format),
    Size(u64),
}

/// What the entries of one stretch expect.
struct Claims {
    stretch: Stretch,
    /// The cluster that its `.` names.
    own: Option<u32>,
    /// Each with the entry's first cluster.
    expectations: Vec<(u32, Expect)>,
    /// The first cluster and the size of each large file, which may be a disk image.
    large: Vec<(u32, u64)>,
}

struct Surveyor<'a> {
    storage: &'a dyn Storage,
    marks: &'a Marks,
    /// What the `.` of each stretch names, by its offset.
    heads: HashMap<u64, Option<u32>>,
    budget: u64,
}

/// The grids, those of the present volumes first; and each stretch of entries with the grid that it belongs to.
pub(super) fn work_out(
    storage: &dyn Storage,
    marks: &Marks,
    present: &Present,
    page: CodePage,
) -> (Vec<Grid>, Vec<(Range<u64>, usize)>) {
    let claims: Vec<Claims> = marks.directories.iter().map(|stretch| read_claims(storage, stretch, page)).collect();
    let mut surveyor = Surveyor {
        storage,
        marks,
        heads: claims.iter().map(|claims| (claims.stretch.bytes.start, claims.own)).collect(),
        budget: BUDGET,
    };
    let known = present
        .volumes
        .iter()
        .map(|volume| (volume.start, &volume.layout))
        .chain(present.earlier.iter().map(|pair| (pair.0, &pair.1)));
    let mut grids: Vec<Grid> = known.map(|(start, layout)| Grid::of(start, layout)).collect();
    let is_listed = |claims: &&Claims| present.occupancy.contains(claims.stretch.bytes.start);
    let mut open: Vec<&Claims> = claims.iter().filter(|claims| !is_listed(claims)).collect();
    open.sort_by_key(|claims| Reverse(claims.expectations.len()));
    for next in 0..open.len() {
        let is_explained = |claims: &Claims| {
            grids
                .iter()
                .any(|grid| surveyor.score(grid, claims) * 2 > claims.expectations.len().min(2 * LEAST_SCORE - 1))
        };
        if grids.len() < MAX_GRIDS && !is_explained(open[next]) {
            // A small directory proves nothing alone.
            let neighbours: Vec<&Claims> =
                open[next..].iter().copied().take(MAX_EXPECTATIONS).filter(|claims| !is_explained(claims)).collect();
            grids.extend(surveyor.best_grid(&neighbours).filter(|new| !grids.iter().any(|grid| grid.is_like(new))));
        }
    }
    // Of equals, the first.
    let best = |grids: &[Grid], claims: &Claims| {
        (0..grids.len())
            .map(|index| (surveyor.score(&grids[index], claims), Reverse(index)))
            .max()
            .filter(|pair| pair.0 > 0)
    };
    let mut owners: Vec<Option<usize>> = Vec::new();
    for item in &open {
        let found = best(&grids, item);
        found.into_iter().for_each(|(score, index)| grids[index.0].score += score);
        owners.push(found.map(|found| found.1.0));
    }
    // A disk image that is stored as a file is a file.
    let spans = open
        .iter()
        .zip(&owners)
        .filter_map(|(claims, owner)| Some((claims, (*owner)?)))
        .flat_map(|(claims, owner)| claims.large.iter().map(move |&(first, size)| (owner, first, size)));
    let spans: Vec<(usize, Range<u64>)> = spans
        .map(|(owner, first, size)| {
            (owner, grids[owner].offset(first)..grids[owner].offset(first).saturating_add(size))
        })
        .collect();
    let image_of = |index: usize| {
        spans.iter().find(|(owner, span)| {
            *owner != index
                && index >= present.volumes.len()
                && span.contains(&grids[index].offset(2))
                && is_image(storage, span.start)
        })
    };
    let images: Vec<Option<Range<u64>>> =
        (0..grids.len()).map(|number| image_of(number).map(|pair| pair.1.clone())).collect();
    (0..grids.len()).filter(|&index| images[index].is_some()).for_each(|index| grids[index].score = 0);
    let by_alignment = |claims: &Claims| {
        let fits = |index: &usize| {
            grids[*index].family == claims.stretch.family
                && images[*index].is_none()
                && claims.own.is_none()
                && (grids[*index].within(claims.stretch.bytes.start) == 0 || grids[*index].score > 0)
        };
        (0..grids.len()).filter(fits).max_by_key(|&index| grids[index].score)
    };
    let is_in_image = |claims: &Claims, owner: Option<usize>| {
        owner.is_some_and(|owner| images[owner].is_some())
            || owner.is_none() && images.iter().flatten().any(|span| span.contains(&claims.stretch.bytes.start))
    };
    let placed = open.iter().zip(owners).filter(|(claims, owner)| !is_in_image(claims, *owner));
    let mut stretches: Vec<(Range<u64>, usize)> = placed
        .filter_map(|(claims, owner)| Some((claims.stretch.bytes.clone(), owner.or_else(|| by_alignment(claims))?)))
        .collect();
    stretches.sort_by_key(|stretch| stretch.0.start);
    (grids, stretches)
}

/// Whether a file starts as one does that holds other files as they are: a disk image, an ISO or a tar file.
pub(super) fn is_image(storage: &dyn Storage, start: u64) -> bool {
    let has = |at: u64, mark: [u8; 2]| crate::model::storage::read_array(storage, start + at) == Some(mark);
    has(510, [0x55, 0xAA])
        && (has(508, [0, 0])
            || crate::operations::volume::identify::holds_volume(&super::window::Window { storage, start }))
        || has(257, *b"us") && has(260, *b"ar")
        || has(32769, *b"CD") && has(32771, *b"00")
}

fn read_claims(storage: &dyn Storage, stretch: &Stretch, page: CodePage) -> Claims {
    let sample = stretch.bytes.start..stretch.bytes.end.min(stretch.bytes.start + MAX_STRETCH);
    let slots = Slots::read(storage, &[sample]);
    let mut nodes = slots.nodes(stretch.family, page);
    nodes.retain(|node| node.metadata.first >= 2);
    nodes.sort_by_key(|node| node.is_deleted);
    let expect = |node: &crate::model::entry::node::Node| {
        let by_name = Format::of_name(&node.name).map_or(Expect::Size(node.size()), Expect::Signature);
        (node.metadata.first, if node.is_directory() { Expect::Directory } else { by_name })
    };
    let mut expectations: Vec<_> = nodes.iter().map(expect).collect();
    // Sizes are the weakest evidence, and cost a read each.
    if expectations.iter().filter(|expectation| !matches!(expectation.1, Expect::Size(_))).count() >= LEAST_SCORE {
        expectations.retain(|expectation| !matches!(expectation.1, Expect::Size(_)));
    }
    expectations.truncate(MAX_EXPECTATIONS);
    expectations.dedup();
    let large = nodes
        .iter()
        .filter(|node| node.size() >= 32 << 10 && Format::of_name(&node.name).is_none())
        .map(|node| (node.metadata.first, node.size()))
        .collect();
    Claims { stretch: stretch.clone(), own: slots.dots(stretch.family).map(|dot| dot.0), expectations, large }
}

impl Surveyor<'_> {
    fn meets(&self, grid: &Grid, &(cluster, expect): &(u32, Expect)) -> bool {
        let start = grid.offset(cluster);
        match expect {
            Expect::Signature(format) => self.marks.format_at(start) == Some(format),
            Expect::Directory => self.heads.get(&start) == Some(&grid.family.has_dot_entries().then_some(cluster)),
            Expect::Size(size) => {
                let is_followed = self
                    .marks
                    .format_at(start.saturating_add(size.div_ceil(grid.cluster_size).saturating_mul(grid.cluster_size)))
                    .is_some();
                is_followed
                    && size > 0
                    && matches!(
                        crate::model::storage::read_array(self.storage, start + size - 1),
                        Some([1..=0xFF, 0, 0, 0, 0])
                    )
            }
        }
    }

    fn score(&self, grid: &Grid, claims: &Claims) -> usize {
        match claims.own.map(|own| grid.offset(own) == claims.stretch.bytes.start) {
            _ if grid.family != claims.stretch.family => 0,
            Some(false) => 0,
            tie => {
                2 * usize::from(tie.is_some())
                    + claims.expectations.iter().filter(|expectation| self.meets(grid, expectation)).count()
            }
        }
    }

    /// The grid that explains the first of the stretches, and most of all.
    fn best_grid(&mut self, neighbours: &[&Claims]) -> Option<Grid> {
        let (lead, mut best) = (neighbours[0], None::<(usize, Grid)>);
        // A cluster, so many bytes after it, and the place of the cluster that follows those.
        let mut ties: Vec<(u32, u64, u64)> =
            lead.own.map(|own| (own, 0, lead.stretch.bytes.start)).into_iter().collect();
        let picks =
            lead.expectations.iter().filter(|_| lead.own.is_none()).step_by(lead.expectations.len().div_ceil(6).max(1));
        for &(cluster, expect) in picks {
            let size = if let Expect::Size(size) = expect { size.min(1 << 40) } else { 0 };
            let room = (self.budget / CLUSTER_SHIFTS.len() as u64).saturating_sub(ties.len() as u64) as usize;
            let files = self
                .marks
                .starts
                .iter()
                .filter(|start| expect == Expect::Signature(start.format()) || size > 0)
                .map(|start| start.offset());
            let directories = self
                .marks
                .directories
                .iter()
                .filter(|_| expect == Expect::Directory)
                .map(|stretch| stretch.bytes.start);
            ties.extend(files.chain(directories).take(room).map(|file| (cluster, size, file)));
        }
        let through = |(cluster, size, at): (u32, u64, u64), shift: u32| {
            Grid::through(cluster.saturating_add(size.div_ceil(1 << shift) as u32), at, 1 << shift, lead.stretch.family)
        };
        for grid in ties.into_iter().flat_map(|tie| CLUSTER_SHIFTS.map(move |shift| through(tie, shift))) {
            self.budget = self.budget.saturating_sub(1);
            let is_placed = grid.origin + 2 * grid.cluster_size as i64 > 0
                && (grid.cluster(lead.stretch.bytes.start) >= 2
                    || grid.family.has_fixed_root() && grid.offset(2) - lead.stretch.bytes.start <= 2 << 20);
            let sample = || lead.expectations.iter().step_by(lead.expectations.len().div_ceil(8).max(1));
            if !is_placed
                || lead.own.is_none()
                    && lead.expectations.len() > 4
                    && sample().filter(|pair| self.meets(&grid, pair)).nth(1).is_none()
            {
                continue;
            }
            let looked_at = if lead.expectations.len() > 8 { 1 } else { neighbours.len() };
            let score: usize = neighbours[..looked_at].iter().map(|claims| self.score(&grid, claims)).sum();
            let expected: usize = neighbours[..looked_at]
                .iter()
                .filter(|claims| self.score(&grid, claims) > 0)
                .map(|claims| claims.expectations.len())
                .sum();
            self.budget = self.budget.saturating_sub(looked_at as u64);
            if score >= LEAST_SCORE && 4 * score >= expected && best.as_ref().is_none_or(|best| score > best.0) {
                best = Some((score, grid));
            }
        }
        best.map(|best| best.1)
    }
}

/// For files without an entry: the largest grid that nearly all these offsets lie on.
pub(super) fn through_starts(offsets: &[u64]) -> Grid {
    let shared = |size: u64| {
        let mut counts = HashMap::<u64, usize>::default();
        offsets.iter().for_each(|value| *counts.entry(value % size).or_default() += 1);
        counts
            .into_iter()
            .find(|count| count.1 >= 8 && 10 * count.1 >= 9 * offsets.len())
            .map(|count| Grid::aligned_at(count.0, size))
    };
    (10..=20).map_while(|shift| shared(1 << shift)).last().unwrap_or(Grid::aligned_at(0, 512))
}
