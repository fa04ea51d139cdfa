//! Infers the cluster size and the place of the data area of each volume that was on the medium.
//!
//! The volumes whose boot sectors are left give their grids. For the directories that none of those explains, new
//! grids are searched. Then each directory goes to the grid that fits it best, unless it lies in a disk image.

use std::cmp::Reverse;
use std::ops::Range;

use super::grid::Grid;
use super::grid_search::{Claims, GridSearch};
use super::present::Present;
use super::scan::Marks;
use super::window::Window;
use crate::model::entry::code_page::CodePage;
use crate::model::storage::{Storage, read_array};
use crate::operations::volume::identify::holds_volume;

const MAX_GRIDS: usize = 32;
/// A small directory proves nothing alone, so it is judged together with the others among this many.
const MAX_NEIGHBOURS: usize = 48;

/// Blocks of directory entries, and the index of the grid that they belong to.
pub(super) struct PlacedExtent {
    pub bytes: Range<u64>,
    pub grid: usize,
}

/// Returns the grids, and the directories that no present volume lists, in ascending order.
/// The first grids are those of the present volumes, in their order.
pub(super) fn infer(
    storage: &dyn Storage,
    marks: &Marks,
    present: &Present,
    page: CodePage,
) -> (Vec<Grid>, Vec<PlacedExtent>) {
    let all_claims: Vec<Claims> = marks.directories.iter().map(|extent| Claims::read(storage, extent, page)).collect();
    let mut strays: Vec<&Claims> =
        all_claims.iter().filter(|claims| !present.occupancy.contains(claims.start())).collect();
    strays.sort_by_key(|claims| Reverse(claims.expectation_count()));

    let mut search = GridSearch::new(storage, marks, &all_claims);
    let mut grids = known_grids(present);
    add_missing_grids(&mut search, &strays, &mut grids);
    let owners: Vec<Option<usize>> = strays.iter().map(|claims| assign_owner(&search, claims, &mut grids)).collect();

    // A disk image that is stored as a file is recovered as that file, and not as a volume.
    let images = enclosing_images(storage, &strays, &owners, &grids, present.volumes.len());
    for (grid, image) in grids.iter_mut().zip(&images) {
        if image.is_some() {
            grid.score = 0;
        }
    }

    let mut extents = Vec::new();
    for (claims, owner) in strays.into_iter().zip(owners) {
        let is_in_image = match owner {
            Some(owner) => images[owner].is_some(),
            None => images.iter().flatten().any(|image| image.contains(&claims.start())),
        };
        if !is_in_image && let Some(grid) = owner.or_else(|| likeliest_grid(claims, &grids, &images)) {
            extents.push(PlacedExtent { bytes: claims.extent.bytes.clone(), grid });
        }
    }
    extents.sort_by_key(|extent| extent.bytes.start);
    (grids, extents)
}

fn known_grids(present: &Present) -> Vec<Grid> {
    let of_present = present.volumes.iter().map(|volume| Grid::of(volume.start, &volume.layout));
    let of_earlier = present.earlier.iter().map(|(start, layout)| Grid::of(*start, layout));
    of_present.chain(of_earlier).collect()
}

/// Searches a grid for each extent that the grids so far do not explain.
fn add_missing_grids(search: &mut GridSearch, strays: &[&Claims], grids: &mut Vec<Grid>) {
    for (index, claims) in strays.iter().enumerate() {
        if grids.len() >= MAX_GRIDS || search.is_explained(grids, claims) {
            continue;
        }
        let following = strays[index..].iter().copied().take(MAX_NEIGHBOURS);
        let neighbours: Vec<&Claims> = following.filter(|other| !search.is_explained(grids, other)).collect();
        if let Some(new) = search.best_grid(&neighbours)
            && !grids.iter().any(|known| known.is_like(&new))
        {
            grids.push(new);
        }
    }
}

/// Returns the first of the grids that meet the most expectations of an extent, and adds those to its score.
fn assign_owner(search: &GridSearch, claims: &Claims, grids: &mut [Grid]) -> Option<usize> {
    let scores = grids.iter().map(|grid| search.score(grid, claims));
    let (owner, score) = scores.enumerate().max_by_key(|&(index, score)| (score, Reverse(index)))?;
    if score == 0 {
        return None;
    }
    grids[owner].score += score;
    Some(owner)
}

/// Returns, for each grid, the bytes of the disk image that it lies in, if that is a file under another grid.
/// The first `present_count` grids are those of present volumes, and are never taken for images.
fn enclosing_images(
    storage: &dyn Storage,
    strays: &[&Claims],
    owners: &[Option<usize>],
    grids: &[Grid],
    present_count: usize,
) -> Vec<Option<Range<u64>>> {
    let mut large_files: Vec<(usize, Range<u64>)> = Vec::new();
    for (claims, &owner) in strays.iter().zip(owners) {
        let Some(owner) = owner else { continue };
        for &(first, size) in &claims.possible_images {
            let start = grids[owner].offset(first);
            large_files.push((owner, start..start.saturating_add(size)));
        }
    }
    let mut images = vec![None; grids.len()];
    for (index, grid) in grids.iter().enumerate().skip(present_count) {
        images[index] = large_files
            .iter()
            .find(|(owner, file)| {
                *owner != index && file.contains(&grid.data_offset()) && is_image(storage, file.start)
            })
            .map(|(_, file)| file.clone());
    }
    images
}

/// Chooses a grid for an extent whose entries meet no expectation under any grid.
fn likeliest_grid(claims: &Claims, grids: &[Grid], images: &[Option<Range<u64>>]) -> Option<usize> {
    // If it has a `.`, that contradicts all the grids.
    if claims.own_cluster.is_some() {
        return None;
    }
    let is_possible = |&index: &usize| {
        let grid = &grids[index];
        grid.family == claims.extent.family
            && images[index].is_none()
            && (grid.starts_cluster(claims.start()) || grid.score > 0)
    };
    (0..grids.len()).filter(is_possible).max_by_key(|&index| grids[index].score)
}

/// Whether a file starts as one does that holds other files as they are: a disk image, a tar file or an ISO image.
pub(super) fn is_image(storage: &dyn Storage, start: u64) -> bool {
    const END_OF_PARTITION_TABLE: u64 = 508;
    const BOOT_SIGNATURE: u64 = 510;
    /// Here a tar header has `ustar`.
    const TAR_MAGIC: u64 = 257;
    /// Here the first volume descriptor of ISO 9660 has `CD001`.
    const ISO_MAGIC: u64 = 32769;

    let has = |offset: u64, bytes: [u8; 2]| read_array(storage, start + offset) == Some(bytes);
    let is_disk = || {
        has(BOOT_SIGNATURE, [0x55, 0xAA])
            && (has(END_OF_PARTITION_TABLE, [0, 0]) || holds_volume(&Window { storage, start }))
    };
    let is_tar = || has(TAR_MAGIC, *b"us") && has(TAR_MAGIC + 3, *b"ar");
    let is_iso = || has(ISO_MAGIC, *b"CD") && has(ISO_MAGIC + 2, *b"00");
    is_disk() || is_tar() || is_iso()
}
