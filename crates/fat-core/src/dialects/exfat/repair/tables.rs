//! The bitmap, the up-case table, and the FAT's reserved entries.
//!
//! The entries of the two tables have no checksum. So the bitmap is written only where it is proven to be, and a
//! new up-case table goes over the old one only if that lies where formatters put it.

use super::checker::Checker;
use crate::dialects::exfat::check::survey::{ROOT, Survey};
use crate::dialects::exfat::format::layout::UPCASE_BYTES;
use crate::dialects::exfat::locate::FAT_OPENING;
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
use crate::dialects::exfat::record::set::{TableEntry, kind as slot_kind};
use crate::dialects::exfat::record::upcase::{RECOMMENDED_CHECKSUM, Upcase};
use crate::dialects::exfat::repair::table_places::Wanted;
use crate::dialects::exfat::volume::root::{Root, Structure};
use crate::error::Result;
use crate::model::clusters::chain::FIRST_CLUSTER;
use crate::model::clusters::set::{ClusterSet, last_of, length};
use crate::model::clusters::space::FreeSpace;
use crate::model::dialect::repair::Editor;
use crate::model::entry::slot::Slot;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind::{self, FindingKind};
use crate::model::findings::log::NO_ROOM;
use crate::model::plan::draft::Phase;
use crate::model::storage::read_array;
use crate::model::wording::counted;

pub(super) fn load(checker: &mut Checker) {
    let (storage, table) = (&checker.editor.draft.overlay, &checker.editor.allocation.table);
    let (root, geometry) = (Root::read(storage, table), table.geometry);
    let entry_offset = |wanted: u8| {
        root.directory.slots()[..root.directory.end()]
            .iter()
            .position(|slot| slot[0] == wanted)
            .map(|index| root.directory.offset_of(index))
    };
    let usual = |slot: Slot| {
        Structure::new(storage, table, entry_offset(slot[0]), &slot)
            .map(|structure| Wanted { structure, needs_entry: true })
    };
    let given = |other: &Option<Structure>| other.clone().map(|structure| Wanted { structure, needs_entry: false });

    let in_usual_place = usual(TableEntry::slot(slot_kind::BITMAP, FIRST_CLUSTER, geometry.bitmap_bytes(), 0));
    let is_bitmap = |(wanted, allocated, _): &(Wanted, ClusterSet, bool)| {
        let after = last_of(&wanted.structure.runs).map_or(0, |last| last + 1);
        let is_before_upcase = root.upcase.as_ref().is_some_and(|upcase| upcase.entry.first == after);
        wanted.structure.is_chained && is_before_upcase && allocated.covers(FIRST_CLUSTER..after + 1)
    };
    let read_bitmap = |wanted: Wanted| {
        let (allocated, is_read) = wanted.structure.as_bitmap(storage, table);
        let covers = |structure: &Structure| structure.runs.iter().all(|run| allocated.covers(run.clone()));
        let shows_itself = covers(&wanted.structure) && allocated.contains(geometry.root);
        // One bit is set in half of all data. So a bitmap needs its entry, its place or its chain as well.
        let is_proven = match (wanted.structure.entry.first == FIRST_CLUSTER, wanted.needs_entry) {
            (true, false) => true,
            (true, true) => shows_itself && (wanted.structure.is_chained || root.upcase.iter().all(covers)),
            (false, _) => shows_itself && wanted.structure.is_chained && marks_root_entries(&root, &allocated),
        };
        let has_size = wanted.structure.entry.size.get() >= geometry.bitmap_bytes();
        (is_proven && has_size).then_some((wanted, allocated, is_read))
    };
    // An entry that states too much would take the clusters that follow.
    let is_oversized = |wanted: &Wanted| {
        length(&wanted.structure.runs) > geometry.heap.clusters_for(geometry.bitmap_bytes())
            && !wanted.structure.is_chained
    };
    let bitmap = match given(&root.bitmap).filter(|wanted| !is_oversized(wanted)).and_then(read_bitmap) {
        Some(given) if given.0.structure.entry.first == FIRST_CLUSTER => Some(given),
        // An entry that leads to the last cluster of a file has a chain too. Cluster 2 is then still a bitmap.
        Some(given) => in_usual_place.and_then(read_bitmap).filter(is_bitmap).or(Some(given)),
        None => in_usual_place.and_then(read_bitmap),
    };
    let after_bitmap = bitmap.as_ref().and_then(|bitmap| last_of(&bitmap.0.structure.runs)).map_or(0, |last| last + 1);
    let recommended =
        |first: u32| usual(TableEntry::slot(slot_kind::UPCASE, first, UPCASE_BYTES, RECOMMENDED_CHECKSUM));
    let candidates = [
        given(&root.upcase),
        root.upcase.as_ref().and_then(|structure| recommended(structure.entry.first.get())),
        recommended(after_bitmap),
    ];
    match candidates
        .into_iter()
        .flatten()
        .find_map(|wanted| Some((wanted.structure.as_upcase(storage, table)?, wanted)))
    {
        Some((upcase, wanted)) => (checker.editor.codec.0, checker.tables.upcase) = (upcase, Some(wanted)),
        None => {
            checker.tables.useless_upcase = Some(entry_offset(slot_kind::UPCASE));
            checker.tables.upcase = given(&root.upcase).filter(|wanted| {
                wanted.structure.entry.first == after_bitmap && wanted.structure.entry.size == UPCASE_BYTES
            });
        }
    }
    // The boot regions can be those of an earlier format. Only an entry or a checksum shows that their layout is right.
    let is_layout_borne_out = root.bitmap.is_some() || root.upcase.is_some() || checker.tables.useless_upcase.is_none();
    let allocation = &mut checker.editor.allocation;
    match bitmap {
        Some((wanted, allocated, true)) if is_layout_borne_out => {
            (allocation.allocated, allocation.bitmap) = (allocated, wanted.structure.runs.clone());
            checker.tables.bitmap = Some(wanted);
        }
        _ => {
            allocation.allocated = ClusterSet::new(geometry.heap.end());
            let advice =
                "nothing was written, and the files may still be there; do not format, but try fatdump recover";
            checker.log.leave(
                Finding::new(&kind::BITMAP, geometry.heap.data_offset, "the bitmap cannot be found or read"),
                advice,
            );
            checker.log.freeze("it is not known what is allocated");
        }
    }
    let all = [&checker.tables.bitmap, &checker.tables.upcase]
        .into_iter()
        .flatten()
        .map(|wanted| &wanted.structure)
        .chain(&root.spare_bitmap);
    checker.structures = all.flat_map(|structure| structure.runs.clone()).collect();
}

/// Whether the bitmap has the first clusters of most of what the root lists. A power cut can keep a few out.
fn marks_root_entries(root: &Root, allocated: &ClusterSet) -> bool {
    let entries = items(root.directory.slots(), 0..root.directory.end(), DirectoryKind::Root);
    let firsts =
        entries.filter_map(|(_, item)| if let Item::File(set) = item { Some(set.metadata().first) } else { None });
    let firsts: Vec<u32> = firsts.filter(|first| *first != 0).collect();
    4 * firsts.iter().filter(|first| allocated.contains(**first)).count() >= 3 * firsts.len()
}

/// Sets the bits of all that has an owner.
pub(super) fn mark_claimed(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    let unmarked = survey.claimed.without(&checker.editor.allocation.allocated);
    let Some(first) = unmarked.first().filter(|_| checker.tables.bitmap.is_some()) else { return Ok(false) };
    let message =
        format!("{} in use, from cluster {} on, and marked free", counted(length(&unmarked), "cluster"), first.start);
    if checker.log.propose(
        Finding::new(&kind::BITMAP, checker.editor.heap().cluster_offset(first.start), message)
            .repair("mark them as used"),
    ) {
        checker.editor.allocation.mark_used(Phase::Link, &unmarked);
    }
    Ok(checker.editor.commit())
}

pub(super) fn repair(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    let offset = checker.editor.allocation.table.geometry.entry_offset(0);
    let is_valid = read_array::<8>(checker.editor.storage(), offset)
        .is_none_or(|bytes| bytes[0] >= 0xF0 && bytes[1..4] == [0xFF; 3] && bytes[7] >= 0x0F);
    let finding = Finding::new(&kind::FAT_RESERVED_ENTRY, offset, "FAT[0] or FAT[1] is impossible")
        .repair("set both to their standard values");
    if !is_valid && checker.log.propose(finding) {
        checker.editor.draft.write(Phase::Link, offset, &FAT_OPENING);
    }
    let steps = checker.editor.draft.plan.steps.len();
    let mut tables = std::mem::take(&mut checker.tables);
    if let Some(offset) = tables.useless_upcase {
        let finding = Finding::new(
            &kind::UPCASE_TABLE,
            offset.unwrap_or(0),
            "the up-case table is missing, or its checksum is wrong",
        );
        if checker.log.propose(finding.repair("write the recommended table")) {
            checker.protect(survey);
            (tables.upcase, tables.useless_upcase) =
                (rewrite_upcase(checker, survey, tables.upcase.take(), offset), None);
        }
    }
    for (wanted, kind, name) in
        [(&mut tables.bitmap, &kind::BITMAP, "bitmap"), (&mut tables.upcase, &kind::UPCASE_TABLE, "up-case table")]
    {
        // An entry can make the root grow, and the next one needs a survey that shows that.
        if let Some(wanted) = wanted.as_mut().filter(|_| checker.editor.draft.plan.steps.len() == steps) {
            repair_entry(checker, survey, wanted, kind, name);
        }
    }
    checker.tables = tables;
    Ok(checker.editor.commit() || checker.editor.draft.plan.steps.len() > steps)
}

fn rewrite_upcase(checker: &mut Checker, survey: &Survey, old: Option<Wanted>, offset: Option<u64>) -> Option<Wanted> {
    let (bytes, heap) = (Upcase::recommended_bytes(), checker.editor.heap());
    let runs = match old {
        Some(old) => {
            let mut rest = bytes.as_slice();
            for range in heap.byte_ranges(&old.structure.runs, UPCASE_BYTES) {
                checker.editor.draft.write(
                    Phase::Data,
                    range.start,
                    rest.split_off(..(range.end - range.start) as usize)?,
                );
            }
            old.structure.runs
        }
        None => {
            let runs = checker.editor.create(&mut checker.space, &bytes).or_else(|| {
                checker.log.retract(NO_ROOM);
                None
            })?;
            checker.structures.extend(runs.clone());
            runs
        }
    };
    let slot = TableEntry::slot(slot_kind::UPCASE, runs[0].start, UPCASE_BYTES, RECOMMENDED_CHECKSUM);
    checker.editor.set_chain(&runs);
    if offset.is_some() {
        store_entry(checker, survey, slot)?;
    }
    Some(Wanted {
        structure: Structure { offset, entry: *TableEntry::of(&slot), runs, is_chained: true },
        needs_entry: offset.is_none(),
    })
}

fn repair_entry(checker: &mut Checker, survey: &Survey, wanted: &mut Wanted, kind: &'static FindingKind, name: &str) {
    let (table, slot): (_, Slot) = (&wanted.structure, zerocopy::transmute!(wanted.structure.entry));
    let message = format!("the {} of the {name} is damaged", if wanted.needs_entry { "entry" } else { "chain" });
    let finding =
        Finding::new(kind, checker.editor.heap().cluster_offset(table.runs[0].start) + 1, message).repair("rebuild it");
    let obstacle = checker.hold_on_lost(survey).filter(|_| table.offset.is_none());
    if table.is_chained && !wanted.needs_entry || !checker.log.propose_unless(obstacle, finding) {
        return;
    }
    checker.editor.set_chain(&table.runs);
    if wanted.needs_entry && store_entry(checker, survey, slot).is_none() {
        return;
    }
    (wanted.needs_entry, wanted.structure.is_chained) = (false, true);
}

/// Writes the entry of a table over its old one, or else into a free slot. The place is looked up now: since the tables
/// were loaded, a repair may have revealed the old entry, or cleared its slot and given that to another.
fn store_entry(checker: &mut Checker, survey: &Survey, slot: Slot) -> Option<()> {
    checker.editor.commit();
    checker.protect(survey);
    let root = Root::read(checker.editor.storage(), &checker.editor.allocation.table).directory;
    let slots = &root.slots()[..root.end()];
    // An entry whose type was hit still has the place and the size of its table.
    let is_mistyped =
        |other: &Slot| matches!(other[0], slot_kind::BITMAP | slot_kind::UPCASE) && other[20..] == slot[20..];
    let old = slots.iter().position(is_mistyped).or_else(|| slots.iter().position(|other| other[0] == slot[0]));
    // Some drivers look for the tables among the first entries only.
    match old.or_else(|| slots.iter().take(3).position(|other| other[0] == slot_kind::VACANT)) {
        Some(index) => checker.editor.draft.write(Phase::Entry, root.offset_of(index), &slot),
        None if checker
            .editor
            .append_to_root(&mut checker.space, survey.dirs[ROOT].runs.clone(), &[slot])
            .is_some() => {}
        None => {
            checker.log.retract(NO_ROOM);
            return None;
        }
    }
    checker.editor.commit();
    Some(())
}
