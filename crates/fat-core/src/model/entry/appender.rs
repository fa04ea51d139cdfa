//! Adds entries to an existing directory, which grows if it has to.

use std::ops::Range;

use foldhash::{HashMap, HashSet};

use crate::model::clusters::chain::Link;
use crate::model::clusters::set::{last_of, push_run, single};
use crate::model::clusters::space::Space;
use crate::model::dialect::codec::{Codec, Encoder, NewEntry, Parsed};
use crate::model::dialect::repair::{Editor, StoredEntry};
use crate::model::entry::directory::StoredDirectory;
use crate::model::entry::name::with_tail;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::tree::Limits;
use crate::model::plan::draft::Phase;

pub(crate) struct Appender {
    directory: StoredDirectory,
    /// The directory's own entry; `None` for the root.
    entry: Option<StoredEntry>,
    /// The position of the end marker.
    end: usize,
    /// Runs of deleted slots. They are used last, because they are all that is left of deleted files.
    holes: Vec<Range<usize>>,
    encoder: Box<dyn Encoder>,
    /// The folded names and aliases.
    names: HashSet<String>,
    /// For each folded name, the last number that was tried after it.
    last_tails: HashMap<String, u32>,
}

impl Appender {
    pub fn open(codec: &dyn Codec, directory: StoredDirectory, entry: Option<StoredEntry>) -> Self {
        let reserved =
            if entry.is_none() { codec.reserved_in_root() } else { codec.limits().header_slots * codec.slot_size() };
        let (end, mut holes, mut names, mut at) =
            (codec.end(&directory.bytes), Vec::new(), HashSet::default(), reserved);
        for Parsed { span, member, .. } in codec.parse(&directory.bytes, entry.is_none()) {
            holes.extend((at < span.start).then_some(at..span.start));
            at = at.max(span.end);
            names.extend(
                member.iter().flat_map(|member| member.alias.iter().chain([&member.name])).map(|name| codec.fold(name)),
            );
        }
        holes.extend((at < end).then_some(at..end));
        let end = if entry.is_none() { end } else { end.max(reserved) };
        Self {
            encoder: codec.encoder(&directory.bytes),
            directory,
            entry,
            end,
            holes,
            names,
            last_tails: HashMap::default(),
        }
    }

    pub fn has_name(&self, codec: &dyn Codec, name: &str) -> bool {
        self.names.contains(&codec.fold(name))
    }

    /// Makes sure that an entry of this many bytes fits. Returns whether it does.
    pub fn make_room(&mut self, editor: &mut dyn Editor, space: &mut Space, length: usize) -> bool {
        let (length, limits) = (editor.codec().room_for(length), editor.codec().limits());
        let most = limits.most_slots * limits.slot_size;
        while self.end + length > self.directory.bytes.len()
            && self.directory.bytes.len() + editor.heap().cluster_size as usize <= most
            && self.grow(editor, space).is_some()
        {}
        self.end + length <= self.directory.bytes.len() || self.holes.iter().any(|hole| hole.len() >= length)
    }

    fn grow(&mut self, editor: &mut dyn Editor, space: &mut Space) -> Option<()> {
        let (last, heap) = (last_of(&self.directory.runs)?, editor.heap());
        (self.entry.is_some() || editor.codec().root_can_grow()).then_some(())?;
        let (cluster, bytes) = create_directory_cluster(editor, space, |_, _| Vec::new())?;
        self.directory.push(heap.bytes_of(&single(cluster)), bytes);
        push_run(&mut self.directory.runs, single(cluster));
        match &mut self.entry {
            Some(entry) if entry.metadata.is_contiguous => {
                editor.link_runs(Phase::Link, &self.directory.runs, Link::End)
            }
            _ => editor.link_runs(Phase::Join, &[single(last)], Link::Next(cluster)),
        }
        if let Some(entry) = &mut self.entry {
            let old = entry.metadata;
            editor.codec().set_extents(&mut entry.metadata, &self.directory.runs, heap);
            entry.metadata.is_contiguous = false;
            if entry.metadata != old {
                // The entry itself may be new, and so not yet on the overlay.
                editor.commit();
                editor.update_entry(Phase::Entry, &entry.slots, entry.metadata);
                editor.commit();
            }
        }
        Some(())
    }

    /// Adds the slots of one entry, and returns their offsets.
    pub fn append(&mut self, editor: &mut dyn Editor, space: &mut Space, entry: &[u8]) -> Option<Vec<u64>> {
        self.make_room(editor, space, entry.len()).then_some(())?;
        let (cluster_size, (draft, codec)) = (editor.heap().cluster_size, editor.draft_and_codec());
        let (slot_size, room, is_last) = (codec.slot_size(), codec.room_for(entry.len()), self.end);
        let hole = self
            .holes
            .iter_mut()
            .find(|hole| hole.len() >= room)
            .filter(|_| is_last + room > self.directory.bytes.len());
        let next_free = hole.map_or(&mut self.end, |hole| &mut hole.start);
        let (start, mut slots) = (*next_free, codec.vacant(codec.padding(*next_free, entry.len(), cluster_size)));
        slots.extend(entry);
        *next_free += slots.len();
        // Anything may be stored after the end marker, so a new marker is written first.
        if self.end < self.directory.bytes.len() {
            self.directory.write(draft, Phase::Join, self.end, &[codec.end_marker()], slot_size);
        }
        self.directory.write(draft, Phase::Entry, start, &slots, slot_size);
        let positions = (start + slots.len() - entry.len()..start + slots.len()).step_by(slot_size);
        Some(positions.map(|position| self.directory.offset_of(position)).collect())
    }

    /// Adds an entry under a free, legal name that is as near to `wanted` as possible. Returns that name and the entry.
    pub fn append_named(
        &mut self,
        editor: &mut dyn Editor,
        space: &mut Space,
        wanted: &str,
        metadata: EntryMetadata,
    ) -> Option<(String, StoredEntry)> {
        let codec = editor.codec();
        let legal = legal_name(wanted, codec.limits());
        let (mut name, tail) = (legal.clone(), self.last_tails.entry(codec.fold(&legal)).or_insert(0));
        let units: Vec<u16> = legal.encode_utf16().collect();
        while self.names.contains(&codec.fold(&name)) {
            *tail += 1;
            name = String::from_utf16_lossy(&with_tail(&units, *tail, codec.limits().longest_name));
        }
        let entry = self.encoder.encode(&NewEntry::new(&name, metadata));
        let alias = codec.parse(&entry, false).pop().and_then(|parsed| parsed.member?.alias);
        self.names.extend(alias.iter().chain([&name]).map(|name| codec.fold(name)));
        Some((name, StoredEntry { slots: self.append(editor, space, &entry)?, metadata }))
    }
}

/// `wanted` with the characters replaced that the dialect refuses, and cut to its longest name.
fn legal_name(wanted: &str, limits: &Limits) -> String {
    if (limits.objection)(wanted).is_none() {
        return wanted.into();
    }
    let is_legal = |character: &char| (limits.objection)(&format!("A{character}A")).is_none();
    let replaced: String = wanted.chars().map(|character| Some(character).filter(is_legal).unwrap_or('_')).collect();
    let units: Vec<u16> = replaced.encode_utf16().take(limits.longest_name).collect();
    let name = String::from_utf16_lossy(&units);
    Some(name.trim_end_matches(['.', ' '])).filter(|name| !name.is_empty()).unwrap_or("_").into()
}

/// Takes a free cluster for a directory, as a chain of its own. `header` makes its first bytes from its number.
/// Returns the cluster and all its bytes.
pub(crate) fn create_directory_cluster(
    editor: &mut dyn Editor,
    space: &mut Space,
    header: impl FnOnce(&dyn Codec, u32) -> Vec<u8>,
) -> Option<(u32, Vec<u8>)> {
    let (runs, heap) = (space.allocate(editor, 1)?, editor.heap());
    let (cluster, (draft, codec)) = (runs[0].start, editor.draft_and_codec());
    let mut bytes = header(codec, cluster);
    bytes.resize(heap.cluster_size as usize, codec.end_marker());
    draft.write(Phase::Data, heap.cluster_offset(cluster), &bytes);
    editor.mark_used(Phase::Link, &runs);
    editor.link_runs(Phase::Link, &runs, Link::End);
    Some((cluster, bytes))
}
