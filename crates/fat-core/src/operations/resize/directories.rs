//! The directories of the resized volume: the same entries with new cluster numbers. Deleted entries are left out,
//! because their cluster numbers would be wrong.

use foldhash::HashSet;

use super::{Resize, Resizer, Transfer, Visit, fill};
use crate::error::{Error, Result};
use crate::model::byte_ranges::slice_ranges;
use crate::model::dialect::codec::{Codec, Member, NewEntry};
use crate::model::entry::directory::directory_ranges;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::attribute;
use crate::model::entry::time::Timestamp;
use crate::operations::rearrange::inventory::ROOT;

impl Resizer<'_> {
    /// Sets the size of each directory to what it will need, and refuses what the other filesystem cannot hold.
    pub(super) fn measure_directories(&mut self) -> Result<()> {
        let codec = self.sizing.dialect.codec(self.systems[0], &self.sizing.old);
        if !self.is_conversion() {
            self.inventory.objects[ROOT].size += codec.reserved_in_root() as u64;
            return Ok(());
        }
        for id in 0..self.inventory.objects.len() {
            if self.inventory.objects[id].is_directory() {
                self.inventory.objects[id].size = self.converted_size(&*codec, id)?;
            }
        }
        Ok(())
    }

    /// Returns the bytes that a directory takes in the dialect of `codec`.
    fn converted_size(&self, codec: &dyn Codec, id: usize) -> Result<u64> {
        let limits = codec.limits();
        let mut slots = if id == ROOT { self.sizing.dialect.root_header_slots() } else { limits.header_slots };
        let mut folded_names = HashSet::default();
        for Member { name, metadata, .. } in self.inventory.read_members(self.storage, id)? {
            slots += (limits.slots_for)(&name, self.sizing.old.page);
            let objection = if let Some(objection) = (limits.objection)(&name) {
                Some(objection)
            } else if metadata.size > limits.largest_file {
                Some("it is too large".into())
            } else if !folded_names.insert(codec.fold(&name)) {
                Some("its name differs from another only in letter case".into())
            } else if slots > limits.most_slots {
                Some("its directory has too many names".into())
            } else {
                None
            };
            if let Some(why) = objection {
                return Err(Error::refused(
                    format!("{} cannot hold {name}: {why}", limits.system),
                    "leaving out -F, or fatedit mv or rm first",
                ));
            }
        }
        Ok((slots * limits.slot_size) as u64)
    }
}

impl Resize<'_> {
    /// Returns the new first cluster of an object, or 0 if it has none.
    pub(super) fn first_cluster(&self, id: usize) -> u32 {
        self.remap.runs[id].first().map_or(0, |run| run.start)
    }

    /// Returns the cluster that the `..` of a directory names. For the root that is always 0.
    fn dot_dot_cluster(&self, id: usize) -> u32 {
        let parent = self.resizer.inventory.objects[id].parent as usize;
        if parent == ROOT { 0 } else { self.first_cluster(parent) }
    }

    fn set_new_clusters(&self, id: usize, metadata: &mut EntryMetadata) {
        self.codec.set_extents(metadata, &self.remap.runs[id], self.layout.heap());
    }

    /// Returns the slots of a directory with the new cluster numbers, for a volume that keeps its dialect.
    fn renumbered(&self, id: usize) -> Result<Vec<u8>> {
        let inventory = &self.resizer.inventory;
        let old_volume = &self.resizer.sizing.old;
        let old_codec = inventory.writer.codec();
        let tables = &self.remap.tables;
        let old = inventory.slots(self.resizer.storage, id)?;
        let is_root = id == ROOT;

        let mut new = if is_root { self.layout.root_header(old_volume, tables, Some(&old))? } else { Vec::new() };
        let mut members = inventory.objects[id].members();
        for parsed in old_codec.parse(&old, is_root) {
            let start = old_codec.append(&mut new, &old[parsed.span], self.layout.heap().cluster_size);
            let entry = &mut new[start..];
            if parsed.member.is_some()
                && let Some(member) = members.next()
            {
                // The old type can store more bits of a cluster number than the new type would overwrite.
                old_codec.update(entry, &|metadata| metadata.first = 0);
                self.codec.update(entry, &|metadata| self.set_new_clusters(member, metadata));
            } else if is_root {
                self.layout.update_table_entry(entry, old_volume, tables);
            }
        }
        if !is_root {
            old_codec.update_header(&mut new, Some(0), Some(0));
            self.codec.update_header(&mut new, Some(self.first_cluster(id)), Some(self.dot_dot_cluster(id)));
        }
        Ok(new)
    }

    /// Returns the slots of a directory in the new dialect. `visit` gets the writes that its files need for that.
    fn converted(&self, id: usize, visit: Visit) -> Result<Vec<u8>> {
        let inventory = &self.resizer.inventory;
        let members = inventory.read_members(self.resizer.storage, id)?;
        let mut new = match id {
            ROOT => self.layout.root_header(&self.resizer.sizing.old, &self.remap.tables, None)?,
            _ => self.codec.directory_header(self.first_cluster(id), self.dot_dot_cluster(id), Timestamp::MIN.into()),
        };
        let mut encoder = self.codec.encoder(&[]);
        for member in &members {
            encoder.reserve(&member.name);
        }
        for (member, member_id) in members.iter().zip(inventory.objects[id].members()) {
            if !member.metadata.is_directory() {
                self.zero_unwritten_end(member_id, &member.metadata, visit)?;
            }
            let entry = NewEntry::new(&member.name, self.converted_metadata(member_id, member.metadata));
            self.codec.append(&mut new, &encoder.encode(&entry), self.layout.heap().cluster_size);
        }
        Ok(new)
    }

    fn converted_metadata(&self, id: usize, mut metadata: EntryMetadata) -> EntryMetadata {
        metadata.attributes &= !(attribute::LABEL | attribute::RESERVED);
        // A time that states its zone may be going to a dialect whose times are always local.
        for moment in [&mut metadata.modified, &mut metadata.created, &mut metadata.accessed].into_iter().flatten() {
            if moment.utc_offset.is_some() {
                *moment = (self.resizer.to_local_time)(*moment);
            }
        }
        self.set_new_clusters(id, &mut metadata);
        metadata
    }

    /// Not every dialect can state that the end of a file was never written. So that end gets real zeros.
    fn zero_unwritten_end(&self, id: usize, metadata: &EntryMetadata, visit: Visit) -> Result<()> {
        let ranges = self.layout.heap().byte_ranges(&self.remap.runs[id], u64::MAX);
        for range in slice_ranges(&ranges, metadata.valid..metadata.size) {
            visit(Transfer::Zero(range))?;
        }
        Ok(())
    }
}

pub(super) fn write(resize: &Resize, visit: Visit) -> Result<()> {
    for (id, object) in resize.resizer.inventory.objects.iter().enumerate() {
        if !object.is_directory() {
            continue;
        }
        let new = if resize.resizer.is_conversion() { resize.converted(id, visit)? } else { resize.renumbered(id)? };
        let fixed_root = if id == ROOT { resize.layout.fixed_root() } else { None };
        let ranges = directory_ranges(resize.layout.heap(), &resize.remap.runs[id], fixed_root);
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
