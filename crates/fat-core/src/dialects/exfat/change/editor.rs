//! The one way to change an exFAT volume: links, marks and entries go into a draft, each in its phase.

use std::ops::Range;

use super::allocation::Allocation;
use crate::dialects::exfat::change::codec::ExFatCodec;
use crate::dialects::exfat::check::lost::Lost;
use crate::dialects::exfat::record::boot::{BootRegion, FAT_ENTRY_SIZE, Geometry};
use crate::dialects::exfat::record::set::{self, kind};
use crate::dialects::exfat::record::upcase::Upcase;
use crate::dialects::exfat::volume::directory::Placed;
use crate::dialects::exfat::volume::table::{END, encode_link};
use crate::error::Error;
use crate::model::clusters::chain::{End, FIRST_CLUSTER, Link, Usage};
use crate::model::clusters::ending::starts_known_format;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::lost::LostChains;
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, push_run, single, split};
use crate::model::clusters::space::{FreeSpace, Space};
use crate::model::dialect::codec::Codec;
use crate::model::dialect::repair::{Editor, Start};
use crate::model::entry::appender::Appender;
use crate::model::entry::directory::StoredDirectory;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::Slot;
use crate::model::plan::draft::{Draft, Phase};
use crate::model::storage::{BLOCK, Storage};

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

pub(crate) struct ExFatEditor<'a> {
    pub draft: Draft<'a>,
    pub allocation: Allocation,
    pub codec: ExFatCodec,
}

impl<'a> ExFatEditor<'a> {
    /// Names are compared by the recommended up-case table, until the caller sets the volume's own.
    pub fn new(storage: &'a dyn Storage, allocation: Allocation) -> Self {
        Self { draft: Draft::new(storage), allocation, codec: ExFatCodec(Upcase::recommended().clone()) }
    }

    /// Writes `slots` over a set. Slots that it no longer needs become unused.
    pub fn rewrite(&mut self, placed: &[(u64, Slot)], slots: &[Slot]) {
        for (index, (offset, old)) in placed.iter().enumerate() {
            match slots.get(index) {
                Some(new) if new == old => {}
                Some(new) => self.draft.write(Phase::Entry, *offset, new),
                // Without its bit for being in use, this slot would become an end marker.
                None if old[0] == kind::IN_USE => self.draft.write(Phase::Entry, *offset, &[kind::VACANT]),
                None => self.draft.write(Phase::Entry, *offset, &[old[0] & !kind::IN_USE]),
            }
        }
    }

    pub fn update(&mut self, placed: &Placed, metadata: &EntryMetadata) {
        let mut slots: Vec<Slot> = placed.iter().map(|(_, slot)| *slot).collect();
        set::update(&mut slots, metadata);
        self.rewrite(placed, &slots);
    }

    /// Makes the FAT hold this chain. The part after the first wrong link is linked first, and joined on afterwards.
    pub fn set_chain(&mut self, runs: &[Run]) {
        let clusters = || runs.iter().cloned().flatten();
        let mut wanted_links = clusters().zip(clusters().skip(1).chain([END]));
        let is_wrong = |(cluster, next)| self.allocation.table.value(&self.draft.overlay, cluster) != next;
        let Some(first_wrong) = wanted_links.position(is_wrong) else { return };
        let (head, tail) = split(runs, first_wrong as u32 + 1);
        let end_of_head = last_of(&head).unwrap_or(0);
        let start_of_tail = tail.first().map_or(END, |run| run.start);
        self.allocation.link_to(&mut self.draft, Phase::Link, &tail, END);
        self.allocation.set_entry(&mut self.draft, Phase::Join, end_of_head, start_of_tail);
    }

    /// Gives an entry these clusters, and as much of its size as they hold.
    pub fn set_extents(&mut self, placed: &Placed, mut metadata: EntryMetadata, runs: &[Run]) {
        let room = self.heap().bytes_in(length(runs));
        metadata.size = if metadata.is_directory() { room } else { metadata.size.min(room) };
        metadata.valid = if metadata.is_directory() { room } else { metadata.valid.min(metadata.size) };
        metadata.first = runs.first().map_or(0, |run| run.start);
        metadata.is_contiguous = runs.len() == 1;
        if runs.len() > 1 {
            self.set_chain(runs);
        }
        self.update(placed, &metadata);
    }

    /// Allocates clusters, and fills them with these contents and then with zeros.
    pub fn create(&mut self, space: &mut Space, contents: &[u8]) -> Option<Vec<Run>> {
        let heap = self.heap();
        let runs = space.allocate(self, heap.clusters_for(contents.len() as u64).max(1))?;
        let mut rest = contents;
        for range in runs.iter().map(|run| heap.bytes_of(run)) {
            let room = (range.end - range.start) as usize;
            let (part, later) = rest.split_at(rest.len().min(room));
            rest = later;
            let mut bytes = part.to_vec();
            bytes.resize(room, 0);
            self.draft.write(Phase::Data, range.start, &bytes);
        }
        self.allocation.mark_used(Phase::Link, &runs);
        Some(runs)
    }

    /// Adds slots after the root's last entry, and commits.
    pub fn append_to_root(&mut self, space: &mut Space, runs: Vec<Run>, slots: &[Slot]) -> Option<()> {
        let root = StoredDirectory::read(self.storage(), self.heap(), runs, None).ok()?;
        Appender::open(&self.codec, root, None).append(self, space, slots.as_flattened())?;
        self.commit();
        Some(())
    }
}

impl<'a> Editor<'a> for ExFatEditor<'a> {
    fn codec(&self) -> &dyn Codec {
        &self.codec
    }

    fn draft(&self) -> &Draft<'a> {
        &self.draft
    }

    fn draft_and_codec(&mut self) -> (&mut Draft<'a>, &dyn Codec) {
        (&mut self.draft, &self.codec)
    }

    fn fixed_root(&self) -> Option<Range<u64>> {
        None
    }

    fn has_bitmap(&self) -> bool {
        true
    }

    fn link_of(&self, cluster: u32) -> Link {
        if self.heap().has_cluster(cluster) {
            self.allocation.table.get(&self.draft.overlay, cluster)
        } else {
            Link::Free
        }
    }

    fn table_block_of(&self, cluster: u32) -> Run {
        const ENTRIES_PER_BLOCK: u32 = BLOCK as u32 / FAT_ENTRY_SIZE as u32;
        let start = cluster - cluster % ENTRIES_PER_BLOCK;
        start.max(FIRST_CLUSTER)..self.heap().end().min(start.saturating_add(ENTRIES_PER_BLOCK))
    }

    /// It is the bitmap that says what is allocated, so an allocated cluster counts even if its link is missing.
    fn trace(
        &self,
        start: Start,
        limit: u32,
        claimed: &mut ClusterSet,
        runs: &mut Vec<Run>,
        admit: &dyn Fn(u32) -> bool,
    ) -> End {
        let heap = self.heap();
        let mut cluster = start.cluster;
        let mut starts_run = true;
        for left in (0..=limit).rev() {
            if !heap.has_cluster(cluster) {
                return End::Invalid(cluster);
            } else if left == 0 || claimed.contains(cluster) || (starts_run && !admit(cluster)) {
                break;
            }
            let link = if !start.is_contiguous {
                self.link_of(cluster)
            } else if left == 1 {
                Link::End
            } else {
                Link::Next(cluster + 1)
            };
            if link == Link::Bad {
                return End::Bad(cluster);
            } else if link == Link::Free && self.is_free(cluster) {
                return End::Free(cluster);
            }
            claimed.insert(single(cluster));
            push_run(runs, single(cluster));
            match link {
                Link::Next(next) => {
                    starts_run = next != cluster + 1;
                    cluster = next;
                }
                Link::End => return End::Proper,
                Link::Invalid(value) => return End::Invalid(value),
                Link::Free | Link::Bad => return End::Invalid(0),
            }
        }
        End::Taken(cluster)
    }

    /// The links of free clusters are stale, so a surplus ends where the allocated clusters do.
    fn trace_surplus(&self, start: Start, claimed: &mut ClusterSet, runs: &mut Vec<Run>) -> End {
        let mut cluster = start.cluster;
        while self.heap().has_cluster(cluster)
            && !self.is_free(cluster)
            && !claimed.contains(cluster)
            && self.link_of(cluster) != Link::Bad
        {
            if start.is_contiguous && !runs.is_empty() && starts_known_format(self.storage(), self.heap(), cluster) {
                break;
            }
            claimed.insert(single(cluster));
            push_run(runs, single(cluster));
            cluster = match self.link_of(cluster) {
                _ if start.is_contiguous => cluster + 1,
                Link::Next(next) => next,
                _ => break,
            };
        }
        if !runs.is_empty() {
            End::Proper
        } else if claimed.contains(cluster) {
            End::Taken(cluster)
        } else {
            End::Free(cluster)
        }
    }

    fn unclaimed_chains(&self, claimed: &mut ClusterSet) -> LostChains {
        Lost::collect(self.storage(), &self.allocation, claimed).chains(self.storage(), &self.allocation.table)
    }

    fn link_runs(&mut self, phase: Phase, runs: &[Run], end: Link) {
        let clusters = || runs.iter().cloned().flatten();
        // The last link is always written, since a pending change may have set it to something else.
        let inner_links = clusters().zip(clusters().skip(1));
        let right_links = inner_links.take_while(|&(cluster, next)| self.link_of(cluster) == Link::Next(next)).count();
        let (_, rest) = split(runs, right_links as u32);
        self.allocation.link_to(&mut self.draft, phase, &rest, encode_link(end));
    }

    fn mark_used(&mut self, phase: Phase, runs: &[Run]) {
        self.allocation.mark_used(phase, runs);
    }

    fn free(&mut self, runs: &[Run]) {
        self.allocation.mark_free(Phase::Last, runs);
    }

    fn commit(&mut self) -> bool {
        self.allocation.commit(&mut self.draft)
    }
}

impl FreeSpace for ExFatEditor<'_> {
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
