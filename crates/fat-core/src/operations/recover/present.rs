//! The volumes that are on the medium now, and the files that they hold intact.

use std::ops::Range;

use foldhash::HashSet;

use super::occupancy::Occupancy;
use super::scan::Marks;
use super::window::Window;
use super::{Recovered, Trust};
use crate::model::clusters::chain::ChainFault;
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::entry::walk::Visit;
use crate::model::layout::VolumeLayout;
use crate::model::storage::Storage;
use crate::operations::volume::filesystem::Filesystem;
use crate::operations::volume::identify::holds_volume;

/// Deeper paths would make the output grow with the square of the volume.
pub(super) const MAX_DEPTH: usize = 200;

pub(super) struct PresentVolume {
    pub start: u64,
    pub layout: VolumeLayout,
    pub files: u64,
    /// Each directory's path, first cluster and bytes.
    pub folders: Vec<(String, u32, Vec<Range<u64>>)>,
}

#[derive(Default)]
pub(super) struct Present {
    pub volumes: Vec<PresentVolume>,
    /// Earlier volumes whose boot sectors are left, each with its start.
    pub earlier: Vec<(u64, VolumeLayout)>,
    pub files: Vec<Recovered>,
    /// The files whose valid length is less than their size: the position of each in `files`, and all its bytes.
    pub partly_valid: Vec<(usize, Vec<Range<u64>>)>,
    /// The offsets of their entries.
    pub entries: HashSet<u64>,
    /// Their first bytes and their sizes.
    pub contents: HashSet<(u64, u64)>,
    pub occupancy: Occupancy,
    in_files: Occupancy,
}

impl Present {
    pub fn find(storage: &dyn Storage, marks: &Marks, starts: &[u64], page: CodePage) -> Self {
        let mut present = Self::default();
        // A boot sector that was found may be the backup of a lost one.
        let found = marks
            .boot_sectors
            .iter()
            .flat_map(|at| [Some(*at), at.checked_sub(6 * 512), at.checked_sub(12 * 512)])
            .flatten();
        let (mut seen, named) = (HashSet::default(), starts.iter().copied().chain(starts.is_empty().then_some(0)));
        for (start, is_named) in
            named.map(|named| (named, true)).chain(found.map(|found| (found, false))).filter(|pair| seen.insert(pair.0))
        {
            let (window, is_boot_sector) = (Window { storage, start }, marks.boot_sectors.contains(&start));
            if present.occupancy.contains(start) || !is_named && is_boot_sector != holds_volume(&window) {
                continue;
            }
            let Ok(volume) = Filesystem::open(&window, page) else { continue };
            let is_within =
                |at: u64, other: &PresentVolume| (other.start..other.start + other.layout.heap.size).contains(&at);
            let overlaps = present
                .volumes
                .iter()
                .any(|other| is_within(start, other) || (start..start + volume.heap().size).contains(&other.start));
            // After directories that belong to no volume, it is more likely a disk image in one of their files.
            let follows_strays = marks
                .directories
                .iter()
                .take_while(|stretch| stretch.bytes.start < start)
                .any(|stretch| !present.volumes.iter().any(|other| is_within(stretch.bytes.start, other)));
            if is_named || !overlaps && !follows_strays {
                present.add(start, &volume, window.size());
            } else {
                present.earlier.push((start, volume.layout().clone()));
            }
        }
        present
    }

    pub fn is_in_file(&self, offset: u64) -> bool {
        self.in_files.contains(offset)
    }

    fn add(&mut self, start: u64, volume: &Filesystem, room: u64) {
        let (heap, root, number) = (volume.heap(), volume.root(), self.volumes.len());
        let on_medium = |ranges: Vec<Range<u64>>| {
            ranges.into_iter().map(|range| start + range.start..start + range.end).collect::<Vec<_>>()
        };
        let bytes_of = |node: &Node| on_medium(heap.byte_ranges(&volume.chain(node).extents, u64::MAX));
        let top = if number == 0 { String::new() } else { format!("/volume {}", number + 1) };
        let fixed_root = volume
            .layout()
            .regions()
            .into_iter()
            .find(|region| region.0 == "root directory")
            .map(|region| on_medium(vec![region.1]));
        let mut this = PresentVolume {
            start,
            layout: volume.layout().clone(),
            files: 0,
            folders: vec![(top.clone(), 0, fixed_root.unwrap_or_else(|| bytes_of(&root)))],
        };
        let mut budget = 4 * u64::from(heap.clusters);
        let _ = volume.walk::<()>(&top, &root, false, |visit| {
            let Visit::Entry { path, entry, depth } = visit else { return Ok(true) };
            let chain = volume.chain(entry);
            budget = budget.checked_sub(chain.clusters().into()).ok_or(())?;
            // The slack after a file's last sector may still hold an older directory.
            let used = if entry.is_directory() { u64::MAX } else { entry.size().saturating_add(511) & !511 };
            let (ranges, whole) =
                (on_medium(volume.byte_ranges(entry, &chain)), on_medium(heap.byte_ranges(&chain.extents, used)));
            if entry.is_directory() {
                this.folders.push((path.into(), entry.metadata.first, whole));
                self.entries.extend(entry.entry_offset().map(|offset| start + offset));
            } else if matches!(chain.fault, None | Some(ChainFault::TooLong)) {
                let (trust, evidence) = match () {
                    () if ranges.iter().any(|range| range.end > start + room) => {
                        (Trust::Damaged, "the medium ends before it does")
                    }
                    () if whole.iter().any(|range| self.in_files.overlaps(range)) => {
                        (Trust::Unsure, "another file has some of its clusters too")
                    }
                    () => (Trust::Sure, "the volume lists it, and its chain is intact"),
                };
                whole.into_iter().for_each(|range| self.in_files.insert(range));
                self.entries.extend(entry.entry_offset().map(|offset| start + offset));
                self.contents.extend(ranges.first().map(|range| (range.start, entry.size())));
                let (folder, zeros) =
                    (path[..path.len() - entry.name.len() - 1].into(), entry.size() - entry.valid_size());
                if zeros > 0 && trust == Trust::Sure {
                    self.partly_valid
                        .push((self.files.len(), on_medium(heap.byte_ranges(&chain.extents, entry.size()))));
                }
                self.files.push(Recovered {
                    date: None,
                    entry: Some(entry.clone()),
                    folder,
                    extension: None,
                    ranges,
                    zeros,
                    trust,
                    evidence,
                });
                this.files += 1;
            }
            Ok(depth < MAX_DEPTH)
        });
        // What only aligns the data area is not written by formatters, and may hold older files.
        let tables = volume
            .layout()
            .regions()
            .into_iter()
            .filter(|region| !["alignment", "data", "reserved"].contains(&region.0.as_str()))
            .map(|region| region.1);
        let structures =
            volume.structures().into_iter().flat_map(|structure| heap.byte_ranges(&structure.1.extents, u64::MAX));
        let own = on_medium(tables.chain(structures).chain(std::iter::once(0..512)).collect());
        own.into_iter()
            .chain(this.folders.iter().flat_map(|folder| folder.2.clone()))
            .for_each(|item| self.occupancy.insert(item));
        let mut at = start;
        while let Some(range) = self.in_files.next(at) {
            at = range.end;
            self.occupancy.insert(range);
        }
        self.volumes.push(this);
    }
}
