//! Finds the entries of a directory again after the plan.

use foldhash::HashMap;

use super::view::{Listing, View};
use crate::model::entry::name::fold_case;
use crate::model::entry::node::EntryMetadata;

pub(super) struct Pairing<'l> {
    old: &'l Listing,
    /// The folded name of each old entry, and whether it is damaged.
    old_names: Vec<(String, bool)>,
    /// How many old entries answer to each folded name.
    uses: HashMap<String, u32>,
    /// The new entries, by their folded names and aliases.
    by_name: HashMap<String, EntryMetadata>,
    /// The new entries, by their first clusters and sizes.
    by_extent: HashMap<(u32, u64), EntryMetadata>,
}

impl<'l> Pairing<'l> {
    pub fn new(before: &View, old: &'l Listing, after: &View, new: &Listing) -> Self {
        let mut pairing = Self {
            old,
            old_names: Vec::new(),
            uses: HashMap::default(),
            by_name: HashMap::default(),
            by_extent: HashMap::default(),
        };
        for index in 0..old.entries.len() {
            let name = before.name(old, index);
            let text = fold_case(&name.text);
            let alias = name.alias.map(|alias| fold_case(&alias)).filter(|alias| *alias != text);
            for spelling in alias.into_iter().chain([text.clone()]) {
                *pairing.uses.entry(spelling).or_default() += 1;
            }
            pairing.old_names.push((text, name.is_damaged));
        }
        for (index, entry) in new.entries.iter().enumerate() {
            let name = after.name(new, index);
            for spelling in name.alias.into_iter().chain([name.text]) {
                pairing.by_name.entry(fold_case(&spelling)).or_insert(entry.metadata);
            }
            pairing.by_extent.insert((entry.metadata.first, entry.metadata.size), entry.metadata);
        }
        pairing
    }

    /// Whether the name of the old entry with this index is damaged, or is another entry's too.
    pub fn is_name_in_doubt(&self, index: usize) -> bool {
        let (name, is_damaged) = &self.old_names[index];
        *is_damaged || self.uses[name] > 1
    }

    /// Returns what an old entry has become. If its name is in doubt, it may get another in the same directory.
    pub fn successor(&self, index: usize) -> Option<EntryMetadata> {
        let (name, _) = &self.old_names[index];
        let old = &self.old.entries[index].metadata;
        if !self.is_name_in_doubt(index) {
            return self.by_name.get(name).copied();
        }
        let renamed = self.by_extent.get(&(old.first, old.size));
        renamed.or(self.by_name.get(name).filter(|new| new.first == old.first)).copied()
    }
}
