//! Reads one directory, and verifies its sets and names. That needs no knowledge of other directories, so two threads
//! can share the work.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::HashSet;

use super::survey::ROOT;
use crate::dialects::exfat::record::item::{DirectoryKind, Item, all_items, items};
use crate::dialects::exfat::record::set::Set;
use crate::dialects::exfat::record::upcase::{self, Upcase};
use crate::dialects::exfat::volume::directory::Directory;
use crate::model::clusters::heap::Heap;
use crate::model::clusters::set::Run;
use crate::model::entry::name;
use crate::model::storage::Storage;

/// What an [`Item`] has turned out to be.
pub(super) enum Listed {
    File {
        /// Its clusters, if it is a file in one piece that has no vendor entries.
        only_run: Option<Run>,
        has_sound_name: bool,
    },
    Other,
    Stray,
}

pub(super) struct Listing {
    pub directory: Directory,
    /// The index of the end marker.
    pub marker: usize,
    /// What comes before the marker, each with its slots.
    pub items: Vec<(Range<usize>, Listed)>,
    /// Where the last valid set after the marker ends.
    pub end_of_late_sets: Option<usize>,
}

pub(super) struct Lister<'a> {
    storage: &'a dyn Storage,
    heap: Heap,
    upcase: &'a Upcase,
    /// The hashes of the upper-case names that the directory has shown so far.
    names: HashSet<u64>,
    /// The upper case of each of the first 256 units, or 0 where that is forbidden or takes more than a byte.
    upper_bytes: [u8; 256],
    /// The buffer for the name that is being checked.
    units: [u16; name::MAX_UNITS],
}

impl<'a> Lister<'a> {
    pub fn new(storage: &'a dyn Storage, heap: Heap, upcase: &'a Upcase) -> Self {
        let upper_byte =
            |unit: u16| if name::is_forbidden(unit) { 0 } else { u8::try_from(upcase.of(unit)).unwrap_or(0) };
        let upper_bytes = std::array::from_fn(|unit| upper_byte(unit as u16));
        Self { storage, heap, upcase, names: HashSet::default(), upper_bytes, units: [0; name::MAX_UNITS] }
    }

    /// Lists the directory `id`, which has these runs. `zeros` is memory to use again, and may be empty.
    pub fn list(&mut self, zeros: Vec<u8>, runs: Vec<Run>, id: usize) -> Listing {
        let directory = Directory::read_into(zeros, self.storage, self.heap, runs);
        let slots = directory.slots();
        let marker = directory.end();
        let kind = DirectoryKind::root_if(id == ROOT);
        self.names.clear();
        let listed =
            all_items(&slots[..marker], kind).into_iter().map(|(span, item)| (span, self.judge(item))).collect();
        let late_sets = items(slots, marker..directory.read_end.max(marker), DirectoryKind::Subdirectory)
            .filter(|(_, item)| matches!(item, Item::File(_)));
        let end_of_late_sets = late_sets.last().map(|(span, _)| span.end);
        Listing { directory, marker, items: listed, end_of_late_sets }
    }

    fn judge(&mut self, item: Item) -> Listed {
        match item {
            Item::File(set) => {
                let only_run = match set.only_run(self.heap) {
                    Some(run) if set.vendor_allocations().next().is_none() => Some(run),
                    _ => None,
                };
                Listed::File { only_run, has_sound_name: self.is_sound_name(set) }
            }
            Item::Other(_) => Listed::Other,
            Item::Stray => Listed::Stray,
        }
    }

    /// Whether the name is legal, is new in this directory, and has the right hash.
    /// Names are compared by their hashes, so this can raise a false alarm but never miss a duplicate.
    fn is_sound_name(&mut self, set: Set) -> bool {
        let units = set.units_in(&mut self.units);
        let is_reserved = name::is_reserved(units);
        let name_hash = fold_narrow(units, &self.upper_bytes).or_else(|| self.fold_any(set));
        let hash = self.names.hasher().hash_one(&self.units[..set.stream().name_length.into()]);
        self.names.insert(hash) && !is_reserved && name_hash == Some(set.stream().name_hash.get())
    }

    /// Puts any name into the buffer in upper case. Returns its hash, unless it has a forbidden unit.
    fn fold_any(&mut self, set: Set) -> Option<u16> {
        let units = set.units_in(&mut self.units);
        let is_legal = !units.iter().any(|&unit| name::is_forbidden(unit));
        for unit in units.iter_mut() {
            *unit = self.upcase.of(*unit);
        }
        if is_legal { Some(upcase::hash_of_folded(units.iter().copied())) } else { None }
    }
}

/// Puts a name in upper case and returns its hash, if the table has all its units. Their high bytes are zero, so each
/// adds only a rotation to the hash (section 7.6.4).
fn fold_narrow(units: &mut [u16], upper_bytes: &[u8; 256]) -> Option<u16> {
    let mut hash: u16 = 0;
    for unit in units {
        let upper = *upper_bytes.get(usize::from(*unit))?;
        if upper == 0 {
            return None;
        }
        *unit = upper.into();
        hash = hash.rotate_right(2).wrapping_add(*unit);
    }
    Some(hash.rotate_right(1))
}
