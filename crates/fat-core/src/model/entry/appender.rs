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
    /// The directory's own entry. The root has none.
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
        let is_root = entry.is_none();
        let reserved = if is_root { codec.reserved_in_root() } else { codec.limits().header_slots * codec.slot_size() };
        let mut holes = Vec::new();
        let mut names = HashSet::default();
        let mut position = reserved;
        for Parsed { span, member, .. } in codec.parse(&directory.bytes, is_root) {
            if position < span.start {
                holes.push(position..span.start);
            }
            position = position.max(span.end);
            if let Some(member) = member {
                names.extend(member.names().map(|name| codec.fold(name)));
            }
        }
        let mut end = codec.end(&directory.bytes);
        if position < end {
            holes.push(position..end);
        }
        // The place of a missing header stays free for it.
        if !is_root {
            end = end.max(reserved);
        }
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
        let room = editor.codec().room_for(length);
        while !self.fits_at_end(room) && self.can_grow(editor) {
            let Some((cluster, bytes)) = create_directory_cluster(editor, space, |_, _| Vec::new()) else { break };
            self.add_cluster(editor, cluster, bytes);
        }
        self.fits_at_end(room) || self.holes.iter().any(|hole| hole.len() >= room)
    }

    fn fits_at_end(&self, room: usize) -> bool {
        self.end + room <= self.directory.bytes.len()
    }

    fn can_grow(&self, editor: &dyn Editor) -> bool {
        let limits = editor.codec().limits();
        let grown_size = self.directory.bytes.len() + editor.heap().cluster_size as usize;
        let is_fixed_root = self.directory.runs.is_empty() || (self.entry.is_none() && !editor.codec().root_can_grow());
        !is_fixed_root && grown_size <= limits.most_slots * limits.slot_size
    }

    /// Links a new cluster, which holds `bytes`, to the end of the directory.
    fn add_cluster(&mut self, editor: &mut dyn Editor, cluster: u32, bytes: Vec<u8>) {
        let heap = editor.heap();
        let old_last = last_of(&self.directory.runs);
        self.directory.push(heap.bytes_of(&single(cluster)), bytes);
        push_run(&mut self.directory.runs, single(cluster));
        let has_no_chain = self.entry.as_ref().is_some_and(|entry| entry.metadata.is_contiguous);
        if has_no_chain {
            editor.link_runs(Phase::Link, &self.directory.runs, Link::End);
        } else if let Some(old_last) = old_last {
            editor.link_runs(Phase::Join, &[single(old_last)], Link::Next(cluster));
        }
        let Some(entry) = &mut self.entry else { return };
        let old_metadata = entry.metadata;
        editor.codec().set_extents(&mut entry.metadata, &self.directory.runs, heap);
        entry.metadata.is_contiguous = false;
        if entry.metadata != old_metadata {
            // The entry itself may be new, and so not yet on the overlay.
            editor.commit();
            editor.update_entry(Phase::Entry, &entry.slots, entry.metadata);
            editor.commit();
        }
    }

    /// Adds the slots of one entry, and returns their offsets. Returns `None` if there is no room.
    pub fn append(&mut self, editor: &mut dyn Editor, space: &mut Space, entry: &[u8]) -> Option<Vec<u64>> {
        if !self.make_room(editor, space, entry.len()) {
            return None;
        }
        let cluster_size = editor.heap().cluster_size;
        let (draft, codec) = editor.draft_and_codec();
        let slot_size = codec.slot_size();
        let room = codec.room_for(entry.len());
        let next_free = if self.fits_at_end(room) {
            &mut self.end
        } else {
            &mut self.holes.iter_mut().find(|hole| hole.len() >= room)?.start
        };
        let start = *next_free;
        let mut slots = codec.vacant(codec.padding(start, entry.len(), cluster_size));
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
        let name = self.free_name(codec, legal_name(wanted, codec.limits()));
        let entry = self.encoder.encode(&NewEntry::new(&name, metadata));
        self.names.insert(codec.fold(&name));
        if let Some(alias) = codec.parse(&entry, false).pop().and_then(|parsed| parsed.member?.alias) {
            self.names.insert(codec.fold(&alias));
        }
        let slots = self.append(editor, space, &entry)?;
        Some((name, StoredEntry { slots, metadata }))
    }

    /// Returns `name` if no entry has it, and otherwise that name with the next free number, such as `name~1.ext`.
    fn free_name(&mut self, codec: &dyn Codec, mut name: String) -> String {
        let units: Vec<u16> = name.encode_utf16().collect();
        let tail = self.last_tails.entry(codec.fold(&name)).or_insert(0);
        while self.names.contains(&codec.fold(&name)) {
            *tail += 1;
            name = String::from_utf16_lossy(&with_tail(&units, *tail, codec.limits().longest_name));
        }
        name
    }
}

/// Returns `wanted` with `_` for each character that the dialect refuses, and cut to its longest name.
fn legal_name(wanted: &str, limits: &Limits) -> String {
    if (limits.objection)(wanted).is_none() {
        return wanted.into();
    }
    // A character is tried between two letters, since some are refused only at the start or the end of a name.
    let is_legal = |character: char| (limits.objection)(&format!("A{character}A")).is_none();
    let replaced: String = wanted.chars().map(|character| if is_legal(character) { character } else { '_' }).collect();
    let units: Vec<u16> = replaced.encode_utf16().take(limits.longest_name).collect();
    match String::from_utf16_lossy(&units).trim_end_matches(['.', ' ']) {
        "" => "_".into(),
        name => name.into(),
    }
}

/// Takes a free cluster for a directory, as a chain of its own. `header` makes its first bytes from its number.
/// Returns the cluster and all its bytes.
pub(crate) fn create_directory_cluster(
    editor: &mut dyn Editor,
    space: &mut Space,
    header: impl FnOnce(&dyn Codec, u32) -> Vec<u8>,
) -> Option<(u32, Vec<u8>)> {
    let runs = space.allocate(editor, 1)?;
    let cluster = runs[0].start;
    let heap = editor.heap();
    let (draft, codec) = editor.draft_and_codec();
    let mut bytes = header(codec, cluster);
    bytes.resize(heap.cluster_size as usize, codec.end_marker());
    draft.write(Phase::Data, heap.cluster_offset(cluster), &bytes);
    editor.mark_used(Phase::Link, &runs);
    editor.link_runs(Phase::Link, &runs, Link::End);
    Some((cluster, bytes))
}
