//! Lost copies of directories, as an interrupted defragmentation or sorting leaves them. Adopting one would double
//! every file in it.

use foldhash::HashSet;

use crate::dialects::fat::check::survey::Survey;
use crate::dialects::fat::record::plausibility::flaws;
use crate::dialects::fat::record::slot::{ShortEntry, Slot};
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::volume::directory::{Directory, items};
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::dialect::repair::Editor;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;

fn members(directory: &Directory) -> impl Iterator<Item = &ShortEntry> {
    items(directory.slots(), 0..directory.slots().len())
        .filter_map(|item| item.short)
        .filter(|entry| !entry.name.is_dot())
}

/// Frees the lost chains that hold nothing but entries which the tree has too, byte for byte.
pub(crate) fn free(checker: &mut Checker, survey: &Survey, lost: &LostChains) -> bool {
    let (geometry, storage) = (checker.editor.geometry, &checker.editor.draft.overlay);
    let read = |chain: &LostChain, most| {
        Directory::read(storage, &geometry, chain.runs.iter().cloned().flatten().take(most).collect())
    };
    let is_likely = |chain: &&LostChain| {
        chain.count as usize <= geometry.max_directory_clusters() && {
            let start = read(chain, 1);
            start.bytes[0] != 0 && members(&start).all(|entry| flaws(entry, &geometry) == 0)
        }
    };
    let likely: Vec<&LostChain> =
        lost.chains.iter().filter(|_| checker.is_dirty && checker.orphans.is_empty()).filter(is_likely).collect();
    if likely.is_empty() || checker.hold_on_lost(survey).is_some() {
        return false;
    }
    let mut live = HashSet::<Slot>::default();
    (0..survey.dirs.len())
        .for_each(|dir| live.extend(members(&survey.read(storage, &geometry, dir)).map(|entry| entry.slot())));
    let is_copy = |chain: &&LostChain| {
        let directory = read(chain, usize::MAX);
        !directory.has_unread_blocks
            && members(&directory).next().is_some()
            && members(&directory).all(|entry| live.contains(&entry.slot()))
    };
    for chain in likely.into_iter().filter(is_copy).collect::<Vec<_>>() {
        let message = format!("cluster {} holds a copy of entries that are in use elsewhere", chain.first());
        if checker.log.propose(
            Finding::new(&kind::LOST_DIRECTORY, geometry.cluster_offset(chain.first()), message).repair("free it"),
        ) {
            checker.editor.free(&chain.runs);
        }
    }
    checker.editor.commit()
}
