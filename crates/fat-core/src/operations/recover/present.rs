//! The volumes that are on the medium now, and the files that they hold intact.

use std::ops::Range;

use foldhash::HashSet;

use super::occupancy::Occupancy;
use super::scan::{BLOCK_SIZE, Marks};
use super::window::Window;
use super::{Recovered, Trust};
use crate::model::clusters::chain::{Chain, ChainFault};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::entry::walk::Visit;
use crate::model::layout::VolumeLayout;
use crate::model::storage::Storage;
use crate::operations::volume::filesystem::Filesystem;
use crate::operations::volume::identify::holds_volume;

/// Deeper paths would make the output grow with the square of the volume.
pub(super) const MAX_DEPTH: usize = 200;

/// The backup boot sector of FAT32 is sector 6, and that of exFAT is sector 12.
const BACKUP_DISTANCES: [u64; 2] = [6 * BLOCK_SIZE, 12 * BLOCK_SIZE];
/// The walk stops when the chains add up to this many times the volume. Only cross-linked chains can do that.
const MAX_CHAIN_FACTOR: u64 = 4;

/// A directory of a present volume.
pub(super) struct ListedFolder {
    pub path: String,
    /// It is 0 for the root, as in a `..` entry.
    pub first_cluster: u32,
    pub ranges: Vec<Range<u64>>,
}

pub(super) struct PresentVolume {
    pub start: u64,
    pub layout: VolumeLayout,
    /// The number of files whose chains are intact.
    pub files: u64,
    pub folders: Vec<ListedFolder>,
}

impl PresentVolume {
    fn contains(&self, offset: u64) -> bool {
        (self.start..self.start + self.layout.heap.size).contains(&offset)
    }
}

#[derive(Default)]
pub(super) struct Present {
    pub volumes: Vec<PresentVolume>,
    /// The earlier volumes whose boot sectors are left, each with its start.
    pub earlier: Vec<(u64, VolumeLayout)>,
    /// The files whose chains are intact.
    pub files: Vec<Recovered>,
    /// The files whose valid length is less than their size: the position of each in `files`, and all its bytes.
    pub partly_valid: Vec<(usize, Vec<Range<u64>>)>,
    /// The offsets of the entries of all directories and intact files.
    pub entries: HashSet<u64>,
    /// The offset of the first byte, and the size, of each intact file.
    pub contents: HashSet<(u64, u64)>,
    /// The bytes of all tables, directories and intact files.
    pub occupancy: Occupancy,
    /// The bytes of the intact files alone.
    in_files: Occupancy,
}

/// A volume that is open for reading, and its place on the medium.
struct OpenVolume<'v, 'a> {
    filesystem: &'v Filesystem<'a>,
    start: u64,
    /// The end of the medium, which may come before that of the volume.
    medium_end: u64,
}

impl OpenVolume<'_, '_> {
    /// Turns offsets in the volume into offsets on the medium.
    fn on_medium(&self, ranges: impl IntoIterator<Item = Range<u64>>) -> Vec<Range<u64>> {
        ranges.into_iter().map(|range| self.start + range.start..self.start + range.end).collect()
    }

    /// Returns where on the medium the first `length` bytes of a chain lie.
    fn chain_bytes(&self, chain: &Chain, length: u64) -> Vec<Range<u64>> {
        self.on_medium(self.filesystem.heap().byte_ranges(&chain.extents, length))
    }

    fn root_bytes(&self) -> Vec<Range<u64>> {
        match self.filesystem.layout().fixed_root() {
            Some(fixed_root) => self.on_medium([fixed_root]),
            None => self.chain_bytes(&self.filesystem.chain(&self.filesystem.root()), u64::MAX),
        }
    }

    /// Returns the bytes of the boot sector and the tables. Formatters do not write the other reserved sectors, nor
    /// the gap before the data area, so those may hold older files.
    fn table_bytes(&self) -> Vec<Range<u64>> {
        let layout = self.filesystem.layout();
        let boot_sector = 0..BLOCK_SIZE;
        let fats = (0..layout.fats).map(|copy| layout.fat_bytes(copy));
        let mut ranges = self.on_medium(fats.chain(layout.fixed_root()).chain([boot_sector]));
        for (_, chain) in self.filesystem.structures() {
            ranges.extend(self.chain_bytes(&chain, u64::MAX));
        }
        ranges
    }
}

impl Present {
    /// Opens the volumes at the `starts` of the partitions, and then those whose boot sectors the scan has found.
    pub fn find(storage: &dyn Storage, marks: &Marks, starts: &[u64], page: CodePage) -> Self {
        let mut present = Self::default();
        let mut tried = HashSet::default();
        let partition_starts = if starts.is_empty() { &[0] } else { starts };
        for &start in partition_starts {
            let window = Window { storage, start };
            if tried.insert(start)
                && !present.occupancy.contains(start)
                && let Ok(filesystem) = Filesystem::open(&window, page)
            {
                present.add_volume(&OpenVolume { filesystem: &filesystem, start, medium_end: start + window.size() });
            }
        }
        for &boot_sector in &marks.boot_sectors {
            // It may be the backup of a boot sector that is lost.
            let before_backup = BACKUP_DISTANCES.into_iter().filter_map(|distance| boot_sector.checked_sub(distance));
            for start in std::iter::once(boot_sector).chain(before_backup) {
                if tried.insert(start) && !present.occupancy.contains(start) {
                    present.try_unlisted_volume(&Window { storage, start }, marks, page);
                }
            }
        }
        present
    }

    pub fn is_in_file(&self, offset: u64) -> bool {
        self.in_files.contains(offset)
    }

    /// Adds the volume in a window that no partition table names, as a present or as an earlier one.
    fn try_unlisted_volume(&mut self, window: &Window, marks: &Marks, page: CodePage) {
        let start = window.start;
        // What looks like a boot sector must be a valid one. Before a backup, there must be none.
        if marks.boot_sectors.contains(&start) != holds_volume(window) {
            return;
        }
        let Ok(filesystem) = Filesystem::open(window, page) else { return };
        let bytes = start..start + filesystem.heap().size;
        let overlaps = self.volumes.iter().any(|other| other.contains(start) || bytes.contains(&other.start));
        // If it comes after directories that belong to no volume, it is more likely a disk image in one of their files.
        let follows_stray_directories = marks
            .directories
            .iter()
            .take_while(|extent| extent.bytes.start < start)
            .any(|extent| !self.volumes.iter().any(|other| other.contains(extent.bytes.start)));
        if overlaps || follows_stray_directories {
            self.earlier.push((start, filesystem.layout().clone()));
        } else {
            self.add_volume(&OpenVolume { filesystem: &filesystem, start, medium_end: start + window.size() });
        }
    }

    fn add_volume(&mut self, volume: &OpenVolume) {
        let files_before = self.files.len();
        let folders = self.walk_volume(volume);
        let folder_bytes = folders.iter().flat_map(|folder| folder.ranges.iter().cloned());
        for range in volume.table_bytes().into_iter().chain(folder_bytes) {
            self.occupancy.insert(range);
        }
        let mut offset = volume.start;
        while let Some(range) = self.in_files.next(offset) {
            offset = range.end;
            self.occupancy.insert(range);
        }
        self.volumes.push(PresentVolume {
            start: volume.start,
            layout: volume.filesystem.layout().clone(),
            files: (self.files.len() - files_before) as u64,
            folders,
        });
    }

    /// Adds the intact files of a volume, and returns its directories.
    fn walk_volume(&mut self, volume: &OpenVolume) -> Vec<ListedFolder> {
        let filesystem = volume.filesystem;
        let top = if self.volumes.is_empty() { String::new() } else { format!("/volume {}", self.volumes.len() + 1) };
        let mut folders = vec![ListedFolder { path: top.clone(), first_cluster: 0, ranges: volume.root_bytes() }];
        let mut clusters_left = MAX_CHAIN_FACTOR * u64::from(filesystem.heap().clusters);
        let with_deleted = false;
        // The only error is that no clusters are left, and then the files so far are kept.
        let _ = filesystem.walk::<()>(&top, &filesystem.root(), with_deleted, |visit| {
            let Visit::Entry { path, entry, depth } = visit else { return Ok(true) };
            let chain = filesystem.chain(entry);
            clusters_left = clusters_left.checked_sub(chain.clusters().into()).ok_or(())?;
            if entry.is_directory() {
                let ranges = volume.chain_bytes(&chain, u64::MAX);
                folders.push(ListedFolder { path: path.into(), first_cluster: entry.metadata.first, ranges });
                self.add_entry(volume, entry);
            } else if matches!(chain.fault, None | Some(ChainFault::TooLong)) {
                self.add_file(volume, path, entry, &chain);
                self.add_entry(volume, entry);
            }
            Ok(depth < MAX_DEPTH)
        });
        folders
    }

    fn add_entry(&mut self, volume: &OpenVolume, entry: &Node) {
        if let Some(offset) = entry.entry_offset() {
            self.entries.insert(volume.start + offset);
        }
    }

    fn add_file(&mut self, volume: &OpenVolume, path: &str, entry: &Node, chain: &Chain) {
        let ranges = volume.chain_bytes(chain, entry.valid_size());
        // The file owns only the blocks that it uses. The rest of its last cluster may hold an older directory.
        let used_blocks = volume.chain_bytes(chain, entry.size().saturating_add(BLOCK_SIZE - 1) & !(BLOCK_SIZE - 1));
        let (trust, evidence) = if ranges.iter().any(|range| range.end > volume.medium_end) {
            (Trust::Damaged, "the medium ends before it does")
        } else if used_blocks.iter().any(|range| self.in_files.overlaps(range)) {
            (Trust::Unsure, "another file has some of its clusters too")
        } else {
            (Trust::Sure, "the volume lists it, and its chain is intact")
        };
        for range in used_blocks {
            self.in_files.insert(range);
        }
        if let Some(first) = ranges.first() {
            self.contents.insert((first.start, entry.size()));
        }
        let zeros = entry.size() - entry.valid_size();
        if zeros > 0 && trust == Trust::Sure {
            self.partly_valid.push((self.files.len(), volume.chain_bytes(chain, entry.size())));
        }
        self.files.push(Recovered {
            entry: Some(entry.clone()),
            folder: path[..path.len() - entry.name.len() - 1].into(),
            extension: None,
            date: None,
            ranges,
            zeros,
            trust,
            evidence,
        });
    }
}
