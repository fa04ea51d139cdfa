//! The directories of the resized volume: the same entries with new cluster numbers. Deleted entries are left out,
//! as their numbers would lead astray.

use foldhash::HashSet;

use super::shape::Shape;
use super::{Resize, Resizer, Transfer, Visit, fill};
use crate::dialects::exfat::format::layout::ROOT_SLOTS;
use crate::dialects::exfat::record::set::{TableEntry, kind, label_slot};
use crate::dialects::exfat::record::upcase::checksum;
use crate::dialects::fat::record::label::Label;
use crate::error::{Error, Result};
use crate::model::clusters::set::length;
use crate::model::dialect::writer::{Member, NewEntry};
use crate::model::entry::name::objection;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{SLOT, Slot, attribute};
use crate::model::entry::time::Timestamp;
use crate::model::layout::System;
use crate::operations::edit::open::slice;
use crate::operations::rearrange::inventory::ROOT;

impl Resizer<'_> {
    fn members(&self, slots: &[Slot], id: usize) -> Vec<Member> {
        self.inventory.writer.codec().parse(slots, id == ROOT).into_iter().filter_map(|it| it.member).collect()
    }

    /// Sets the size of each directory to what it will need, and refuses what the other filesystem cannot hold.
    pub(super) fn measure_directories(&mut self) -> Result<()> {
        let (codec, is_exfat) = (self.codec(self.systems[0]), self.systems[0] == System::ExFat);
        if !self.is_conversion() {
            // The label's slot stays, even if there is no label.
            self.inventory.objects[ROOT].size += if is_exfat { SLOT as u64 } else { 0 };
            return Ok(());
        }
        let limits = codec.limits();
        for id in 0..self.inventory.objects.len() {
            if !self.inventory.objects[id].is_directory() {
                continue;
            }
            let (mut slots, mut names) = (
                if id != ROOT {
                    limits.dot_slots
                } else if is_exfat {
                    ROOT_SLOTS
                } else {
                    1
                },
                HashSet::default(),
            );
            for Member { name, metadata, .. } in self.members(&self.inventory.slots(self.storage, id)?, id) {
                slots += (limits.slots_for)(&name, self.page);
                let obstacles = [
                    (metadata.size > limits.largest_file, "it is too large"),
                    (!names.insert(codec.fold(&name)), "its name differs from another only in letter case"),
                    (slots > limits.most_slots, "its directory has too many names"),
                ];
                if let Some(why) =
                    objection(&name).or_else(|| obstacles.into_iter().find(|it| it.0).map(|it| it.1.into()))
                {
                    return Err(Error::refused(
                        format!("{} cannot hold {name}: {why}", limits.system),
                        "leaving out -F, or fatedit mv or rm first",
                    ));
                }
            }
            self.inventory.objects[id].size = (slots * SLOT) as u64;
        }
        Ok(())
    }
}

impl Resize<'_> {
    fn first_of(&self, id: usize) -> u32 {
        self.remap.runs[id].first().map_or(0, |it| it.start)
    }

    /// What the `.` and the `..` of a directory say.
    fn dots_of(&self, id: usize) -> [u32; 2] {
        let parent = self.resizer.inventory.objects[id].parent as usize;
        [self.first_of(id), if parent == ROOT { 0 } else { self.first_of(parent) }]
    }

    fn place(&self, id: usize, metadata: &mut EntryMetadata) {
        let (runs, is_exfat) = (&self.remap.runs[id], self.shape.system() == System::ExFat);
        (metadata.first, metadata.is_contiguous) = (self.first_of(id), is_exfat && runs.len() == 1);
        if metadata.is_directory() {
            metadata.size = if is_exfat { self.shape.heap().bytes_in(length(runs)) } else { 0 };
            metadata.valid = metadata.size;
        }
    }

    fn table_entries(&self) -> Vec<Slot> {
        let (Shape::ExFat(geometry), upcase) = (&self.shape, &self.resizer.upcase) else { return Vec::new() };
        vec![
            TableEntry::slot(kind::BITMAP, self.remap.bitmap[0].start, geometry.bitmap_bytes(), 0),
            TableEntry::slot(kind::UPCASE, self.remap.upcase[0].start, upcase.len() as u64, checksum(upcase)),
        ]
    }

    fn renumbered(&self, id: usize, old: &[Slot]) -> Result<Vec<Slot>> {
        let (inventory, new) = (&self.resizer.inventory, self.resizer.codec(self.shape.system()));
        let (codec, mut members, mut slots) = (inventory.writer.codec(), inventory.objects[id].members(), Vec::new());
        let (parsed, tables) = (codec.parse(old, id == ROOT), self.table_entries());
        if id == ROOT && !tables.is_empty() && !parsed.iter().any(|it| old[it.span.start][0] == kind::LABEL) {
            slots.push(label_slot("")?);
        }
        for it in parsed {
            let (start, head) =
                (codec.append(&mut slots, &old[it.span.clone()], self.shape.heap().cluster_size), old[it.span.start]);
            // FAT16 would leave the high word of a FAT32 entry as it is.
            let mut renumber = |change: &dyn Fn(&mut EntryMetadata)| {
                codec.update(&mut slots[start..], &|it| it.first &= 0xFFFF);
                new.update(&mut slots[start..], change);
            };
            if let Some(member) = it.member.and_then(|_| members.next()) {
                renumber(&|it| self.place(member, it));
            } else if id != ROOT && it.span.start < codec.limits().dot_slots && head[0] == b'.' {
                renumber(&|metadata| metadata.first = self.dots_of(id)[it.span.start]);
            } else if let Some(table) = tables.iter().find(|it| it[0] == head[0]) {
                slots[start] = *table;
            }
        }
        Ok(slots)
    }

    fn converted(&self, id: usize, old: &[Slot], visit: Visit) -> Result<Vec<Slot>> {
        let (resizer, codec, heap) = (self.resizer, self.resizer.codec(self.shape.system()), self.shape.heap());
        let (label, [own, parent]) = (resizer.label.as_deref().unwrap_or_default(), self.dots_of(id));
        let mut slots = match self.shape {
            _ if id != ROOT => codec.dots(own, parent, Timestamp::MIN.into()),
            Shape::ExFat(_) => [vec![label_slot(label)?], self.table_entries()].concat(),
            Shape::Fat(_) => {
                Label::new(label, resizer.page)?.map(|it| it.entry(Timestamp::MIN).slot()).into_iter().collect()
            }
        };
        let (members, mut wishes) = (resizer.members(old, id), Vec::new());
        for (member, id) in members.iter().zip(resizer.inventory.objects[id].members()) {
            let mut metadata = EntryMetadata {
                attributes: member.metadata.attributes & !(attribute::LABEL | attribute::RESERVED),
                ..member.metadata
            };
            // FAT has no way to say that the end of a file was never written.
            for range in slice(&heap.byte_ranges(&self.remap.runs[id], u64::MAX), metadata.valid..metadata.size)
                .filter(|_| !metadata.is_directory())
            {
                visit(Transfer::Zero(range))?;
            }
            self.place(id, &mut metadata);
            wishes.push(NewEntry { name: &member.name, metadata, old: &[], keeps_alias: false });
        }
        codec.encode(&[], &wishes).iter().for_each(|it| _ = codec.append(&mut slots, it, heap.cluster_size));
        Ok(slots)
    }
}

pub(super) fn write(resize: &Resize, visit: Visit) -> Result<()> {
    let (resizer, heap) = (resize.resizer, resize.shape.heap());
    for (id, _) in resizer.inventory.objects.iter().enumerate().filter(|it| it.1.is_directory()) {
        let old = resizer.inventory.slots(resizer.storage, id)?;
        let slots =
            if resizer.is_conversion() { resize.converted(id, &old, visit)? } else { resize.renumbered(id, &old)? };
        let fixed = resize.shape.fixed_root().filter(|_| id == ROOT);
        let ranges: Vec<_> = heap.byte_ranges(&resize.remap.runs[id], u64::MAX).into_iter().chain(fixed).collect();
        if (slots.len() * SLOT) as u64 > ranges.iter().map(|it| it.end - it.start).sum() {
            return Err(Error::refused(
                "a directory changed while it was read",
                "again when nothing writes to the volume",
            ));
        }
        fill(&ranges, slots.as_flattened(), visit)?;
    }
    Ok(())
}
