//! The one way to change an exFAT volume: links, marks and entries go into a draft, each in its phase.

use super::allocation::Allocation;
use crate::dialects::exfat::record::boot::{BootRegion, Geometry};
use crate::dialects::exfat::record::set::{self, MAX_DIRECTORY_BYTES, kind};
use crate::dialects::exfat::volume::directory::{Directory, Placed};
use crate::dialects::exfat::volume::table::END;
use crate::error::Error;
use crate::model::clusters::chain::Usage;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::{Run, extend_runs, last_of, length, split};
use crate::model::clusters::space::{FreeSpace, Space};
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{SLOT, Slot};
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::Storage;

pub(crate) fn refuse_texfat(geometry: &Geometry) -> crate::error::Result<()> {
    match geometry.fats {
        1 => Ok(()),
        _ => Err(Error::refused(
            "it is TexFAT, whose transactions only Windows CE can write",
            "fatdump extract, which reads it",
        )),
    }
}

/// Writes the backup, and once that is safe the main region.
pub(crate) fn write_boot(draft: &mut Draft, boot: &BootRegion) {
    draft.write(Phase::Join, boot.0.len() as u64, &boot.0);
    draft.write(Phase::Entry, 0, &boot.0);
}

pub(crate) struct Editor<'a> {
    pub draft: Draft<'a>,
    pub allocation: Allocation,
}

impl Editor<'_> {
    pub fn commit(&mut self) -> bool {
        self.allocation.commit(&mut self.draft)
    }

    /// Writes `slots` over a set. Slots that it no longer needs become unused.
    pub fn rewrite(&mut self, placed: &[(u64, Slot)], slots: &[Slot]) {
        for (index, (offset, old)) in placed.iter().enumerate() {
            match slots.get(index) {
                Some(new) if new == old => {}
                Some(new) => self.draft.write(Phase::Entry, *offset, new),
                None => self.draft.write(
                    Phase::Entry,
                    *offset,
                    &[if old[0] == kind::IN_USE { kind::VACANT } else { old[0] & !kind::IN_USE }],
                ),
            }
        }
    }

    pub fn update(&mut self, placed: &Placed, metadata: &EntryMetadata) {
        let mut slots: Vec<Slot> = placed.iter().map(|it| it.1).collect();
        set::update(&mut slots, metadata);
        self.rewrite(placed, &slots);
    }

    /// Makes the FAT hold this chain. What it has wrong is linked before anything leads there.
    pub fn set_chain(&mut self, runs: &[Run]) {
        let (table, storage) = (&self.allocation.table, &self.draft.overlay);
        let clusters = || runs.iter().cloned().flatten();
        let Some(sound) =
            clusters().zip(clusters().skip(1).chain([END])).position(|(it, next)| table.value(storage, it) != next)
        else {
            return;
        };
        let (old, new) = split(runs, sound as u32 + 1);
        self.allocation.link(&mut self.draft, Phase::Link, &new);
        self.allocation.set_entry(
            &mut self.draft,
            Phase::Join,
            last_of(&old).unwrap_or(0),
            new.first().map_or(END, |it| it.start),
        );
    }

    /// Gives an entry these clusters, and as much of its size as they hold.
    pub fn set_extents(&mut self, placed: &Placed, mut metadata: EntryMetadata, runs: &[Run]) {
        let room = self.heap().bytes_in(length(runs));
        metadata.size = if metadata.is_directory() { room } else { metadata.size.min(room) };
        metadata.valid = if metadata.is_directory() { room } else { metadata.valid.min(metadata.size) };
        (metadata.first, metadata.is_contiguous) = (runs.first().map_or(0, |it| it.start), runs.len() == 1);
        if runs.len() > 1 {
            self.set_chain(runs);
        }
        self.update(placed, &metadata);
    }

    /// New clusters with these contents, and zeros behind them.
    pub fn create(&mut self, space: &mut Space, contents: &[u8]) -> Option<Vec<Run>> {
        let heap = self.heap();
        let runs = space.allocate(self, heap.clusters_for(contents.len() as u64).max(1))?;
        let mut rest = contents;
        for range in runs.iter().map(|run| heap.bytes_of(run)) {
            let mut bytes =
                rest.split_off(..rest.len().min((range.end - range.start) as usize)).unwrap_or_default().to_vec();
            bytes.resize((range.end - range.start) as usize, 0);
            self.draft.write(Phase::Data, range.start, &bytes);
        }
        self.allocation.mark(Phase::Link, &runs, true);
        Some(runs)
    }

    /// Adds slots behind the root's last entry, and commits.
    pub fn append_to_root(&mut self, space: &mut Space, mut runs: Vec<Run>, slots: &[Slot]) -> Option<()> {
        let root = Directory::read(&self.draft.overlay, self.heap(), runs.clone(), false);
        let (end, missing) = (root.end(), (root.end() + slots.len()).saturating_sub(root.slots().len()));
        if missing > 0 {
            Some(()).filter(|()| ((end + slots.len()) * SLOT) as u64 <= MAX_DIRECTORY_BYTES)?;
            extend_runs(&mut runs, self.create(space, &vec![0; missing * SLOT])?);
            self.set_chain(&runs);
        }
        let root = Directory::read(&self.draft.overlay, self.heap(), runs, false);
        // Anything may stand behind the end marker.
        for index in (end + 1..=end + slots.len())
            .filter(|&it| missing == 0 && root.slots().get(it).is_some_and(|it| it[0] != 0))
        {
            self.draft.write(Phase::Join, root.offset_of(index), &[0]);
        }
        (end..).zip(slots).for_each(|(index, slot)| self.draft.write(Phase::Entry, root.offset_of(index), slot));
        self.commit();
        Some(())
    }
}

impl FreeSpace for Editor<'_> {
    fn heap(&self) -> Heap {
        self.allocation.table.geometry.heap
    }

    fn storage(&self) -> &dyn Storage {
        &self.draft.overlay
    }

    fn is_free(&self, cluster: u32) -> bool {
        !self.allocation.allocated.contains(cluster)
    }

    fn last_used(&self) -> Option<u32> {
        self.allocation.allocated.last()
    }

    fn usage(&self) -> Usage {
        let used = self.allocation.allocated.count();
        Usage { used, free: self.heap().clusters - used, bad: 0 }
    }
}
