//! The directories of the resized volume: the same entries with new cluster numbers. Deleted entries are left out,
//! because their cluster numbers would be wrong.

use foldhash::HashSet;

use super::{Resize, Resizer, Transfer, Visit, fill};
use crate::error::{Error, Result};
use crate::model::byte_ranges::slice_ranges;
use crate::model::dialect::codec::{Member, NewEntry};
use crate::model::entry::directory::directory_ranges;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::entry::time::Timestamp;
use crate::operations::rearrange::inventory::ROOT;

impl Resizer<'_> {
    fn members(&self, directory: &[u8], id: usize) -> Vec<Member> {
        self.inventory
            .writer
            .codec()
            .parse(directory, id == ROOT)
            .into_iter()
            .filter_map(|parsed| parsed.member)
            .collect()
    }

    /// Sets the size of each directory to what it will need, and refuses what the other filesystem cannot hold.
    pub(super) fn measure_directories(&mut self) -> Result<()> {
        let codec = self.sizing.dialect.codec(self.systems[0], &self.sizing.old);
        if !self.is_conversion() {
            self.inventory.objects[ROOT].size += codec.reserved_in_root() as u64;
            return Ok(());
        }
        let limits = codec.limits();
        for id in 0..self.inventory.objects.len() {
            if !self.inventory.objects[id].is_directory() {
                continue;
            }
            let mut slots = if id == ROOT { self.sizing.dialect.root_header_slots() } else { limits.header_slots };
            let mut names = HashSet::default();
            for Member { name, metadata, .. } in self.members(&self.inventory.slots(self.storage, id)?, id) {
                slots += (limits.slots_for)(&name, self.sizing.old.page);
                let obstacles = [
                    (metadata.size > limits.largest_file, "it is too large"),
                    (!names.insert(codec.fold(&name)), "its name differs from another only in letter case"),
                    (slots > limits.most_slots, "its directory has too many names"),
                ];
                let obstacle = obstacles.into_iter().find(|(applies, _)| *applies).map(|(_, why)| why.into());
                if let Some(why) = (limits.objection)(&name).or(obstacle) {
                    return Err(Error::refused(
                        format!("{} cannot hold {name}: {why}", limits.system),
                        "leaving out -F, or fatedit mv or rm first",
                    ));
                }
            }
            self.inventory.objects[id].size = (slots * limits.slot_size) as u64;
        }
        Ok(())
    }
}

impl Resize<'_> {
    pub(super) fn first_of(&self, id: usize) -> u32 {
        self.remap.runs[id].first().map_or(0, |run| run.start)
    }

    /// What the header of a directory names as its parent.
    fn parent_mark(&self, id: usize) -> u32 {
        let parent = self.resizer.inventory.objects[id].parent as usize;
        if parent == ROOT { 0 } else { self.first_of(parent) }
    }

    fn place(&self, id: usize, metadata: &mut EntryMetadata) {
        self.codec.set_extents(metadata, &self.remap.runs[id], self.layout.heap());
    }

    fn renumbered(&self, id: usize, old: &[u8]) -> Result<Vec<u8>> {
        let (inventory, volume, tables) = (&self.resizer.inventory, &self.resizer.sizing.old, &self.remap.tables);
        let (old_codec, mut members) = (inventory.writer.codec(), inventory.objects[id].members());
        let mut new = if id == ROOT { self.layout.root_header(volume, tables, Some(old))? } else { Vec::new() };
        for parsed in old_codec.parse(old, id == ROOT) {
            let start = old_codec.append(&mut new, &old[parsed.span], self.layout.heap().cluster_size);
            if let Some(member) = parsed.member.and_then(|_| members.next()) {
                // The old type can store more bits of a cluster number than the new type would overwrite.
                old_codec.update(&mut new[start..], &|metadata| metadata.first = 0);
                self.codec.update(&mut new[start..], &|metadata| self.place(member, metadata));
            } else if id == ROOT {
                self.layout.update_table_entry(&mut new[start..], volume, tables);
            }
        }
        if id != ROOT {
            old_codec.update_header(&mut new, Some(0), Some(0));
            self.codec.update_header(&mut new, Some(self.first_of(id)), Some(self.parent_mark(id)));
        }
        Ok(new)
    }

    fn converted(&self, id: usize, old: &[u8], visit: Visit) -> Result<Vec<u8>> {
        let (resizer, heap) = (self.resizer, self.layout.heap());
        let mut new = match id {
            ROOT => self.layout.root_header(&resizer.sizing.old, &self.remap.tables, None)?,
            _ => self.codec.directory_header(self.first_of(id), self.parent_mark(id), Timestamp::MIN.into()),
        };
        let (members, mut encoder) = (resizer.members(old, id), self.codec.encoder(&[]));
        members.iter().for_each(|member| encoder.reserve(&member.name));
        for (member, id) in members.iter().zip(resizer.inventory.objects[id].members()) {
            let mut metadata = member.metadata;
            metadata.attributes &= !(attribute::LABEL | attribute::RESERVED);
            // A time that states its zone may be going to a dialect whose times are always local.
            for moment in [&mut metadata.modified, &mut metadata.created, &mut metadata.accessed].into_iter().flatten()
            {
                *moment = moment.utc_offset.map_or(*moment, |_| (resizer.to_local_time)(*moment));
            }
            // Not every dialect can say that the end of a file was never written.
            let unwritten = if metadata.is_directory() { 0..0 } else { metadata.valid..metadata.size };
            slice_ranges(&heap.byte_ranges(&self.remap.runs[id], u64::MAX), unwritten)
                .try_for_each(|range| visit(Transfer::Zero(range)))?;
            self.place(id, &mut metadata);
            self.codec.append(&mut new, &encoder.encode(&NewEntry::new(&member.name, metadata)), heap.cluster_size);
        }
        Ok(new)
    }
}

pub(super) fn write(resize: &Resize, visit: Visit) -> Result<()> {
    let (resizer, heap) = (resize.resizer, resize.layout.heap());
    for (id, _) in resizer.inventory.objects.iter().enumerate().filter(|(_, object)| object.is_directory()) {
        let old = resizer.inventory.slots(resizer.storage, id)?;
        let new =
            if resizer.is_conversion() { resize.converted(id, &old, visit)? } else { resize.renumbered(id, &old)? };
        let ranges = directory_ranges(heap, &resize.remap.runs[id], resize.layout.fixed_root().filter(|_| id == ROOT));
        if new.len() as u64 > ranges.iter().map(|range| range.end - range.start).sum() {
            return Err(Error::refused(
                "a directory changed while it was read",
                "again when nothing writes to the volume",
            ));
        }
        fill(&ranges, &new, visit)?;
    }
    Ok(())
}
