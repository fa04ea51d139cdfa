//! Deleted entries whose clusters are still allocated, and whether one can be put back.
//!
//! To rename or replace a file, a driver deletes the old entry, and then writes the new one or frees the clusters.
//! A power cut in between leaves a deleted entry and a lost chain. But a file that was deleted long ago can name the
//! same clusters, which a new file has taken since. So an entry is put back only if the data shows that it is the
//! entry's, and no other entry could be meant.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::set::{Run, last_of};
use crate::model::dialect::codec::{Codec, DeletedEntry, Member};
use crate::model::dialect::repair::{DirectoryId, ROOT_DIRECTORY};
use crate::model::entry::node::EntryMetadata;
use crate::model::storage::BLOCK;
use crate::operations::repair::session::Session;

/// A deleted entry that leads to a lost cluster.
pub(super) struct Candidate {
    pub directory: DirectoryId,
    pub entry: DeletedEntry,
    /// Whether a live entry of its directory has its name.
    is_name_taken: bool,
    /// Whether a live entry of its directory is its replacement by name, as `config.txt.tmp` is for `config.txt`.
    has_replacement: bool,
}

#[derive(Default)]
pub(super) struct DeletedEntries {
    /// The candidates for each first cluster. The newest comes first.
    by_first: HashMap<u32, Vec<Candidate>>,
    /// For each size, the first clusters of up to two entries, live or deleted, that have it.
    starts_by_size: HashMap<u64, Vec<u32>>,
    /// When the newest empty file was written. Its data may be among the lost clusters.
    newest_empty_file: Option<i64>,
}

fn time_of(metadata: &EntryMetadata) -> i64 {
    metadata.modified.map_or(0, |moment| moment.utc_centiseconds(0))
}

impl DeletedEntries {
    /// Reads all directories for the deleted entries whose first cluster `is_wanted`.
    pub fn collect(session: &Session, is_wanted: impl Fn(u32) -> bool) -> Self {
        let codec = session.volume.editor().codec();
        let mut all = Self::default();
        let directories =
            || (0..session.volume.directory_count()).filter_map(|id| Some((id, session.read_directory(id)?)));
        // The live entries matter only beside a candidate, and decoding their names takes longer than a whole check.
        let has_candidate =
            |bytes: &[u8]| codec.parse_deleted(bytes).iter().any(|entry| is_wanted(entry.metadata.first));
        if !directories().any(|(_, stored)| has_candidate(&stored.bytes)) {
            return all;
        }
        for (directory, stored) in directories() {
            let is_root = directory == ROOT_DIRECTORY;
            let parsed = codec.parse(&stored.bytes, is_root);
            let live: Vec<Member> = parsed.into_iter().filter_map(|parsed| parsed.member).collect();
            let mut deleted = codec.parse_deleted(&stored.bytes);
            all.record_sizes(&live, &deleted);
            deleted.retain(|entry| is_wanted(entry.metadata.first));
            if deleted.is_empty() {
                continue;
            }
            let names = LiveNames::new(&live, codec);
            for entry in deleted {
                all.by_first.entry(entry.metadata.first).or_default().push(Candidate::new(directory, entry, &names));
            }
        }
        for candidates in all.by_first.values_mut() {
            // Of two entries with the same time, the one in the later slot was written later.
            candidates.reverse();
            candidates
                .sort_by_key(|candidate| (Reverse(time_of(&candidate.entry.metadata)), !candidate.has_replacement));
        }
        all
    }

    fn record_sizes(&mut self, live: &[Member], deleted: &[DeletedEntry]) {
        for file in live.iter().map(|member| &member.metadata).filter(|metadata| !metadata.is_directory()) {
            if file.size == 0 {
                self.newest_empty_file = self.newest_empty_file.max(Some(time_of(file)));
            }
            self.record_start(file);
        }
        for entry in deleted {
            self.record_start(&entry.metadata);
        }
    }

    fn record_start(&mut self, file: &EntryMetadata) {
        let starts = self.starts_by_size.entry(file.size).or_default();
        if starts.len() < 2 && !starts.contains(&file.first) {
            starts.push(file.first);
        }
    }

    /// Returns the entries that start at this cluster. The newest comes first.
    pub fn starting_at(&self, first: u32) -> &[Candidate] {
        self.by_first.get(&first).map_or(&[], Vec::as_slice)
    }

    /// Returns the newest entry for each first cluster, in ascending order of those clusters.
    pub fn newest(&self) -> Vec<&Candidate> {
        let mut newest: Vec<&Candidate> = self.by_first.values().map(|candidates| &candidates[0]).collect();
        newest.sort_unstable_by_key(|candidate| candidate.entry.metadata.first);
        newest
    }

    /// Whether a deleted file, whose clusters are `runs`, is proven well enough to get its name back.
    pub fn can_restore(&self, candidate: &Candidate, runs: &[Run], endings: &Endings) -> bool {
        let metadata = &candidate.entry.metadata;
        if !candidate.has_free_name() || metadata.valid < metadata.size {
            return false;
        }
        let Some(last) = last_of(runs) else { return false };
        // A smaller file that took the clusters later ends earlier, and leaves the end of the old data in place.
        let ends_earlier =
            endings.data_ends(last).first().is_some_and(|end| end + BLOCK as u32 <= endings.used(metadata.size));
        let has_unique_size = self.starts_by_size.get(&metadata.size).is_none_or(|starts| starts.len() == 1);
        let has_competitor = self.newest_empty_file.is_some_and(|time| time >= time_of(metadata));
        let ending = endings.judge(last, metadata.size);
        if ending == Ending::Contradicts || (ends_earlier && has_competitor) {
            return false;
        }
        if ending == Ending::Confirms && has_unique_size {
            return true;
        }
        !has_competitor && (has_unique_size || candidate.has_replacement)
    }
}

impl Candidate {
    fn new(directory: DirectoryId, mut entry: DeletedEntry, names: &LiveNames) -> Self {
        if !entry.is_name_complete
            && let Some(name) = names.complete(&entry.name)
        {
            entry.name = name;
            entry.is_name_complete = true;
        }
        Self {
            directory,
            is_name_taken: names.contains(&entry.name),
            has_replacement: names.has_replacement_for(&entry.name),
            entry,
        }
    }

    /// Whether its whole name is known, and no live entry has it.
    pub fn has_free_name(&self) -> bool {
        self.entry.is_name_complete && !self.is_name_taken
    }
}

/// The names of the live entries of one directory.
struct LiveNames<'c> {
    folded: BTreeSet<String>,
    codec: &'c dyn Codec,
}

impl<'c> LiveNames<'c> {
    fn new(live: &[Member], codec: &'c dyn Codec) -> Self {
        Self { folded: live.iter().map(|member| codec.fold(&member.name)).collect(), codec }
    }

    fn contains(&self, name: &str) -> bool {
        self.folded.contains(&self.codec.fold(name))
    }

    /// Whether a live name is this one with a temporary extension, or with something appended.
    fn has_replacement_for(&self, name: &str) -> bool {
        let name = self.codec.fold(name);
        let stem = name.rsplit_once('.').map_or(&*name, |(stem, _)| stem);
        if ["TMP", "NEW"].iter().any(|extension| self.folded.contains(&format!("{stem}.{extension}"))) {
            return true;
        }
        let next_name = self.folded.range(name.clone()..).find(|other| **other != name);
        next_name.is_some_and(|other| other.starts_with(&name))
    }

    /// A deletion can overwrite the first character of a name. Returns the whole name, if just one character gives a
    /// name that has a replacement.
    fn complete(&self, damaged: &str) -> Option<String> {
        let rest: String = damaged.chars().skip(1).collect();
        let is_lower_case = rest.chars().any(|character| character.is_ascii_lowercase());
        let letters = if is_lower_case { 'a'..='z' } else { 'A'..='Z' };
        let names = letters.chain('0'..='9').map(|initial| format!("{initial}{rest}"));
        let mut replaced: Vec<String> = names.filter(|name| self.has_replacement_for(name)).collect();
        if replaced.len() == 1 { replaced.pop() } else { None }
    }
}

#[cfg(test)]
mod tests {
    use crate::dialects::Request;
    use crate::model::entry::tree::Tree;
    use crate::model::findings::options::CheckOptions;
    use crate::operations::repair::check_volume;
    use crate::operations::volume::filesystem::Filesystem;

    /// A floppy whose file of 700 bytes has lost its entry, and holds `written` bytes now. Beside it is an empty file
    /// that may own them. Returns the names in its root after a repair.
    fn names_after_repair(written: usize) -> Vec<String> {
        let mut tree = Tree::new(Default::default());
        let mut disk = vec![0; 1440 << 10];
        tree.add_file(Tree::ROOT, "Settings.json", Default::default(), false, 700, 0);
        tree.add_file(Tree::ROOT, "NEW", Default::default(), false, 0, 1);
        let design = Request::Fat(Default::default()).design(&tree, disk.len() as u64).unwrap();
        let build = design.place(&tree, &[]).unwrap();
        build.write_tables(&mut disk, Default::default(), &()).unwrap();
        build.write_boot_sector(&mut disk, 1).unwrap();
        disk[build.placements()[0].offset as usize..][..written].fill(b'x');
        let (_, file) = Filesystem::open(&disk, Default::default()).unwrap().find("/Settings.json", false).unwrap();
        for &offset in file.slots.offsets.iter() {
            disk[offset as usize] = 0xE5;
        }
        // This is the dirty flag in the boot sector.
        disk[37] = 1;

        let report = check_volume(&disk, &CheckOptions::default(), &mut |_| true, &()).unwrap();
        report.plan.apply(&mut disk, &()).unwrap();
        let volume = Filesystem::open(&disk, Default::default()).unwrap();
        volume.list(&volume.root(), false).entries.iter().map(|node| node.name().into()).collect()
    }

    #[test]
    fn a_deleted_entry_is_restored_if_its_clusters_are_still_allocated() {
        assert_eq!(names_after_repair(700), ["NEW", "Settings.json"]);
    }

    #[test]
    fn it_is_not_restored_if_the_data_ends_elsewhere() {
        assert_eq!(names_after_repair(900), ["NEW", "FOUND.000"]);
    }
}
