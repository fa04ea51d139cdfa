//! Settles what the superblock leaves open: the size of a sector, and whether the medium has the volume's own size.

use std::cmp::Ordering;
use std::collections::VecDeque;

use fat_content::Format;

use super::codec::{FatxCodec, SLOT, UNUSED};
use super::geometry::{Console, Geometry, MAX_CLUSTERS, MEMORY_UNIT_SECTOR, NAME_AT, NAME_BYTES, PAGE, from_disk};
use super::volume::{Fit, Volume};
use crate::error::{Error, Result};
use crate::model::clusters::chain::Link;
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::dialect::codec::{Codec, Member};
use crate::model::entry::name;
use crate::model::entry::node::EntryMetadata;
use crate::model::storage::{BLOCK, Storage, find_block, is_zero, read_array, read_vec};

/// The longest FAT that is searched past for the root: that of a 360's disk of 500 GB.
const SEARCH_BYTES: u64 = 128 << 20;
/// The largest count of sectors in a cluster with which a volume is taken for a memory unit.
pub(super) const MEMORY_UNIT_SECTORS: u32 = 16;
/// The largest count of sectors in a cluster that is accepted.
const MAX_SECTORS_PER_CLUSTER: u32 = 1024;
/// Every known volume has its root in the cluster that has this number on the disk.
const USUAL_ROOT: u32 = 1;

// The offsets of the superblock's numbers.
const VOLUME_ID_AT: usize = 4;
const SECTORS_PER_CLUSTER_AT: usize = 8;
const ROOT_AT: usize = 12;

/// The [`support`] of a geometry that has no directory where its root should be.
const NO_ROOT: usize = 0;
/// The [`support`] of a geometry whose root is a directory without entries.
const EMPTY_ROOT: usize = 1;

/// Returns the entries at the start of a directory, even after a stray end marker.
fn members(storage: &dyn Storage, console: Console, offset: u64) -> Vec<Member> {
    let codec = FatxCodec(console);
    let bytes = read_vec(storage, offset, PAGE as usize).unwrap_or_default();
    let slots = bytes.chunks_exact(SLOT).filter(|slot| codec.looks_like_entry(slot));
    slots.flat_map(|slot| codec.parse(slot, false)).flat_map(|parsed| parsed.member).collect()
}

fn is_blank_directory(storage: &dyn Storage, offset: u64) -> bool {
    read_array(storage, offset) == Some([UNUSED; BLOCK])
}

/// Whether a directory starts at `offset`, by its first few slots.
fn holds_directory(storage: &dyn Storage, console: Console, offset: u64) -> bool {
    let has_entry = |block: [u8; BLOCK]| block.chunks(SLOT).any(|slot| FatxCodec(console).looks_like_entry(slot));
    // One unused slot is how some writers end a directory, and they leave the rest as it was.
    read_array(storage, offset).is_some_and(|block| has_entry(block) || block[..SLOT] == [UNUSED; SLOT])
}

/// Counts the entries whose clusters hold what they should, under this geometry.
fn agreement(storage: &dyn Storage, geometry: Geometry, members: &[Member]) -> usize {
    let heap = geometry.heap;
    let endings = Endings::new(storage, heap, &[]);
    let agrees = |Member { name, metadata, .. }: &&Member| {
        if !heap.has_cluster(metadata.first) {
            return false;
        }
        let offset = heap.cluster_offset(metadata.first);
        if metadata.is_directory() {
            return holds_directory(storage, geometry.console, offset);
        }
        let format = read_array::<32>(storage, offset).and_then(|bytes| Format::of_opening(&bytes));
        let has_promised_signature = format.is_some() && format == Format::of_name(name);
        let last = metadata.first.saturating_add(heap.clusters_for(metadata.size)).saturating_sub(1);
        has_promised_signature || endings.judge(last, metadata.size) == Ending::Confirms
    };
    members.iter().filter(agrees).count()
}

/// Weighs the evidence that the root is where this geometry has it.
fn support(storage: &dyn Storage, geometry: Geometry) -> usize {
    let root = geometry.heap.cluster_offset(geometry.root);
    let members = members(storage, geometry.console, root);
    // A blank root must not be a later part of the real one.
    let is_blank = read_array(storage, root) == Some([UNUSED; SLOT]);
    let is_start = holds_directory(storage, geometry.console, root)
        && !(is_blank && is_blank_directory(storage, root - BLOCK as u64));
    if is_start { EMPTY_ROOT + members.len() + 4 * agreement(storage, geometry, &members) } else { NO_ROOT }
}

/// Whether the FAT has anything but its first two entries.
fn has_chains(storage: &dyn Storage, geometry: Geometry) -> bool {
    let is_used = |offset, block: &[u8; BLOCK]| offset > PAGE || !is_zero(&block[2 * geometry.width..]);
    find_block(storage, PAGE..geometry.heap.data_offset, is_used).is_some()
}

fn entry_value(storage: &dyn Storage, geometry: Geometry, cluster: u32) -> u32 {
    read_vec(storage, geometry.entry_offset(cluster), geometry.width).map_or(0, |bytes| geometry.console.number(&bytes))
}

/// How a sample of the tree fits a geometry.
#[derive(Clone, Copy, Default)]
struct Sample {
    /// Files whose chains have the lengths of their sizes, and directories that list something.
    fitting: usize,
    /// Entries that do not fit.
    misfits: usize,
    /// Files whose clusters hold what they should.
    placed: usize,
}

impl Sample {
    fn of(storage: &dyn Storage, geometry: Geometry) -> Self {
        const ENTRIES: usize = 64;
        let list = |cluster: u32| members(storage, geometry.console, geometry.heap.cluster_offset(cluster));
        let mut sample = Self::default();
        let mut pending = VecDeque::from(list(geometry.root));
        while sample.fitting + sample.misfits < ENTRIES
            && let Some(member) = pending.pop_front()
        {
            let metadata = member.metadata;
            let fits = if !geometry.heap.has_cluster(metadata.first) {
                metadata.first == 0 && metadata.size == 0
            } else if metadata.is_directory() {
                pending.extend(list(metadata.first));
                holds_directory(storage, geometry.console, geometry.heap.cluster_offset(metadata.first))
            } else {
                sample.placed += agreement(storage, geometry, &[member]);
                has_its_chain(storage, geometry, &metadata)
            };
            if fits {
                sample.fitting += 1;
            } else {
                sample.misfits += 1;
            }
        }
        sample
    }
}

/// Whether a chain has the length of its file. Of a long file, only the first clusters are followed.
fn has_its_chain(storage: &dyn Storage, geometry: Geometry, metadata: &EntryMetadata) -> bool {
    const LONGEST: usize = 64;
    let next = |&cluster: &u32| match geometry.decode(entry_value(storage, geometry, cluster)) {
        Link::Next(next) => Some(next),
        _ => None,
    };
    let needed = geometry.heap.clusters_for(metadata.size).max(1) as usize;
    std::iter::successors(Some(metadata.first), next).take(LONGEST).count() == needed.min(LONGEST)
}

/// Whether the tree fits another size of cluster better. A wrong size in the superblock can leave the root in its
/// place, or put a subdirectory there.
fn has_other_cluster_size(storage: &dyn Storage, nominal: Geometry) -> bool {
    let ours = Sample::of(storage, nominal);
    if ours.misfits == 0 && ours.placed > 0 {
        return false;
    }
    let is_better = |other: Geometry| {
        let theirs = Sample::of(storage, other);
        if ours.misfits > 0 {
            let places_more = theirs.placed > ours.placed && theirs.fitting >= ours.fitting;
            let fits_more = theirs.placed == ours.placed && theirs.fitting > ours.fitting;
            return places_more || fits_more;
        }
        // Nothing is wrong with the chains. Then the other root must lie inside this FAT, or have the files in place.
        match other.heap.data_offset.cmp(&nominal.heap.data_offset) {
            Ordering::Less => theirs.fitting > 0,
            Ordering::Equal => theirs.misfits == 0 && theirs.placed >= 2 && 2 * theirs.placed >= theirs.fitting,
            Ordering::Greater => false,
        }
    };
    let sizes = (9..20).map(|bits| 1 << bits).filter(|size| *size != nominal.heap.cluster_size);
    let mut others =
        sizes.filter_map(|size| Geometry::of(nominal.console, storage.size(), nominal.heap.sector_size, size));
    others.any(is_better)
}

/// Whether the last cluster leads on to one that the medium lacks.
fn is_cut_short(storage: &dyn Storage, geometry: Geometry) -> bool {
    let value = |cluster: u32| entry_value(storage, geometry, cluster);
    let end = geometry.heap.end();
    geometry.decode(value(end - 1)) != Link::Free && from_disk(value(end - 1)) == end && value(end) != 0
}

/// A dump that was cut short or padded has its root elsewhere. The first directory after the FAT is either that root,
/// or a subdirectory of a volume whose root is destroyed. Its entries tell which.
fn search(storage: &dyn Storage, nominal: Geometry) -> (Geometry, Fit) {
    let is_start = |offset: u64, block: &[u8; BLOCK]| {
        offset.is_multiple_of(PAGE) && FatxCodec(nominal.console).looks_like_entry(&block[..SLOT])
    };
    let found = find_block(storage, 2 * PAGE..SEARCH_BYTES, is_start).and_then(|offset| nominal.with_data_at(offset));
    let Some(moved) = found else {
        return (nominal, if has_chains(storage, nominal) { Fit::Unproven } else { Fit::Exact });
    };
    if moved.heap.data_offset < nominal.heap.data_offset {
        return (moved, Fit::Moved);
    }
    let members = members(storage, nominal.console, moved.heap.data_offset);
    let for_nominal = agreement(storage, nominal, &members);
    let for_moved = agreement(storage, moved, &members);
    match for_nominal.cmp(&for_moved) {
        Ordering::Less => (moved, Fit::Moved),
        Ordering::Greater => (nominal, Fit::Exact),
        Ordering::Equal if has_chains(storage, nominal) => (nominal, Fit::Unproven),
        Ordering::Equal => (nominal, Fit::Exact),
    }
}

/// How well a geometry fits the volume. The fields are compared in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Score {
    support: usize,
    /// On a small volume both sizes of sector put the root in one place. Its filling then shows where its cluster ends.
    is_root_filled: bool,
    placed: usize,
    fitting: usize,
}

impl Score {
    fn of(storage: &dyn Storage, geometry: Geometry) -> Self {
        let sample = Sample::of(storage, geometry);
        let last_block_of_root = geometry.heap.cluster_offset(geometry.root + 1) - BLOCK as u64;
        Self {
            support: support(storage, geometry),
            is_root_filled: is_blank_directory(storage, last_block_of_root),
            placed: sample.placed,
            fitting: sample.fitting,
        }
    }
}

/// Returns the geometry for each size of sector that the volume may have. `sectors` and `root` are the superblock's.
fn candidates(storage: &dyn Storage, console: Console, sectors: u32, root: u32) -> Vec<Geometry> {
    if !sectors.is_power_of_two() || sectors > MAX_SECTORS_PER_CLUSTER {
        return Vec::new();
    }
    let may_be_memory_unit = console == Console::Xbox && sectors <= MEMORY_UNIT_SECTORS;
    let sector_sizes: &[u32] = if may_be_memory_unit { &[MEMORY_UNIT_SECTOR, 512] } else { &[512] };
    let mut candidates = Vec::new();
    for &sector_size in sector_sizes {
        let Some(usual) = Geometry::of(console, storage.size(), sector_size, sectors * sector_size) else { continue };
        let stated = Geometry { root: from_disk(root), ..usual };
        let has_root_elsewhere = usual.heap.has_cluster(stated.root) && support(storage, usual) == NO_ROOT;
        candidates.push(if has_root_elsewhere { stated } else { usual });
    }
    candidates
}

/// Tests the geometry that the superblock and the medium's size give. `support` is its [`support`].
fn judge_fit(storage: &dyn Storage, nominal: Geometry, support: usize) -> (Geometry, Fit) {
    if has_other_cluster_size(storage, nominal) {
        return match search(storage, nominal) {
            (moved, Fit::Moved) if support <= EMPTY_ROOT && Sample::of(storage, moved).misfits == 0 => {
                (moved, Fit::Moved)
            }
            _ => (nominal, Fit::OtherClusterSize),
        };
    }
    if support == NO_ROOT {
        return search(storage, nominal);
    }
    // An empty root with chains in the FAT may be an empty subdirectory, seen through a wrong size.
    if support == EMPTY_ROOT && has_chains(storage, nominal) {
        return match search(storage, nominal) {
            (moved, Fit::Moved) => (moved, Fit::Moved),
            _ => (nominal, Fit::Exact),
        };
    }
    if is_cut_short(storage, nominal) { (nominal, Fit::Unproven) } else { (nominal, Fit::Exact) }
}

fn read_label(superblock: &[u8], console: Console) -> Option<String> {
    let units = superblock[NAME_AT..].chunks(2).map(|unit| console.number(unit) as u16);
    let label: Vec<u16> = units.take_while(|unit| !matches!(unit, 0 | 0xFFFF)).collect();
    if label.is_empty() { None } else { Some(name::display(&label)) }
}

pub(super) fn locate(storage: &dyn Storage, console: Console) -> Result<Volume> {
    let superblock = read_vec(storage, 0, NAME_AT + NAME_BYTES)?;
    let number_at = |offset: usize| console.number(&superblock[offset..offset + 4]);
    let sectors = number_at(SECTORS_PER_CLUSTER_AT);
    let root = number_at(ROOT_AT);
    let scored: Vec<(Score, Geometry)> = candidates(storage, console, sectors, root)
        .into_iter()
        .map(|geometry| (Score::of(storage, geometry), geometry))
        .collect();
    let is_tie = matches!(&scored[..], [(one, _), (other, _)] if one == other);
    // In a tie the first candidate wins.
    let Some(&(score, nominal)) = scored.iter().rev().max_by_key(|(score, _)| *score) else {
        let problem = match storage.size().checked_div(u64::from(sectors) * 512) {
            Some(clusters) if clusters > MAX_CLUSTERS => {
                format!("it is {}, and has more than {MAX_CLUSTERS} clusters", console.magic())
            }
            _ => format!("it is {}, but its superblock does not fit a medium of this size", console.magic()),
        };
        return Err(Error::refused(problem, "a complete copy of the volume, or fatdump recover"));
    };
    // An unusual number for the root may be damage, and name a file's cluster.
    let is_in_doubt = root != USUAL_ROOT || (is_tie && has_chains(storage, nominal));
    let (geometry, fit) =
        if is_in_doubt { (nominal, Fit::Unproven) } else { judge_fit(storage, nominal, score.support) };
    let volume_id = number_at(VOLUME_ID_AT);
    Ok(Volume { geometry, fit, codec: FatxCodec(console), volume_id, label: read_label(&superblock, console) })
}
