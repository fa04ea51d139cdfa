//! Saves the directories and the clusters that, after every other repair, still belong to nothing.

use fat_content::Format;
use foldhash::HashSet;

use super::checker::{Checker, NO_ROOM};
use crate::dialects::exfat::check::lost::Lost;
use crate::dialects::exfat::check::survey::{ROOT, Survey};
use crate::dialects::exfat::record::set::{self, Item, Set, items};
use crate::error::Result;
use crate::model::clusters::ending::are_zero;
use crate::model::clusters::set::{ClusterSet, Run, length};
use crate::model::clusters::space::FreeSpace;
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::slot::{Slot, attribute};
use crate::model::findings::finding::Finding;
use crate::model::findings::found_names::{lost_directory_name, sniff};
use crate::model::findings::kind;
use crate::model::plan::draft::Phase;
use crate::model::storage::{is_zero, read_array, read_vec};
use crate::model::wording::counted;

/// A folder of this size still opens quickly. The rest goes into the next.
const MAX_ENTRIES: usize = 10_000;

/// Has the survey walk the lost directories whose entries are borne out.
pub(super) fn adopt_directories(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    let known: HashSet<u32> = checker.orphans.iter().map(|it| it[0].start).collect();
    let found = checker.lost(survey).directories(checker.scope());
    checker.orphans.extend(found.into_iter().filter(|it| it.1 && !known.contains(&it.0[0].start)).map(|it| it.0));
    Ok(checker.orphans.len() > known.len())
}

struct Salvage {
    runs: Vec<Run>,
    is_directory: bool,
    /// From its deleted entry.
    name_and_size: Option<(String, u64)>,
}

pub(super) fn salvage(checker: &mut Checker, survey: &Survey) -> Result<bool> {
    let (heap, lost, obstacle) = (checker.editor.heap(), checker.lost(survey), checker.hold_on_lost(survey));
    let orphans = (0..survey.dirs.len()).filter(|&it| survey.is_orphan(it) && !survey.dirs[it].runs.is_empty());
    let mut all: Vec<Salvage> = orphans
        .map(|it| Salvage { runs: survey.dirs[it].runs.clone(), is_directory: true, name_and_size: None })
        .collect();
    if all.is_empty() && lost.runs.is_empty() {
        return Ok(false);
    }
    all.extend(files_in(checker, survey, &lost));
    let root = checker.read(survey, ROOT);
    let taken: HashSet<String> = items(root.slots(), 0..root.end(), true)
        .filter_map(|it| if let Item::File(set) = it.1 { Some(set.name().to_uppercase()) } else { None })
        .collect();
    let folder = (0..).map(|number| format!("FOUND.{number:03}")).find(|it| !taken.contains(it)).unwrap_or_default();
    let (mut slots, mut names, mut chains, mut approved) =
        (Vec::<Slot>::new(), HashSet::default(), Vec::new(), Vec::new());
    let mut freed = Vec::new();
    for it in all {
        let (first, count) = (it.runs[0].start, length(&it.runs));
        let finding = match it.is_directory {
            true => Finding::new(
                &kind::LOST_DIRECTORY,
                heap.cluster_offset(first),
                format!("cluster {first} holds entries that belong to no directory"),
            ),
            false => Finding::new(
                &kind::LOST_CHAIN,
                heap.cluster_offset(first),
                format!("{} at cluster {first}, allocated to no file", counted(count, "cluster")),
            ),
        };
        let is_blank = !it.is_directory && are_zero(checker.editor.storage(), heap, &it.runs);
        let frees = is_blank || checker.options.free_lost && !it.is_directory;
        let repair = if is_blank {
            "free it, as it is all zeros"
        } else if frees {
            "free it"
        } else {
            "save it"
        };
        if names.len() == MAX_ENTRIES || !checker.log.propose_unless(obstacle, finding.repair(repair)) {
            continue;
        } else if frees {
            freed.extend(it.runs);
            continue;
        }
        let numbered = || match it.is_directory {
            true => lost_directory_name(names.len() as u32),
            false => format!("FILE{:04}.{}", names.len(), sniff(checker.editor.storage(), heap, first)),
        };
        let known = it.name_and_size.as_ref().map(|it| it.0.clone()).filter(|name| {
            !names.contains(&checker.upcase.fold(name)) && crate::model::entry::name::objection(name).is_none()
        });
        let (name, size) = (known.unwrap_or_else(numbered), it.name_and_size.map_or(heap.bytes_in(count), |it| it.1));
        let attributes = if it.is_directory { attribute::DIRECTORY } else { attribute::ARCHIVE };
        slots.extend(entry(checker, &name, attributes, &it.runs, size));
        checker.log.saved([format!("/{folder}/{name}")]);
        approved.push(checker.log.findings.len() - 1);
        names.insert(checker.upcase.fold(&name));
        chains.push(it.runs);
    }
    let steps = checker.editor.draft.plan.steps.len();
    if !slots.is_empty() && attach(checker, survey, &folder, slots, &chains).is_none() {
        checker.log.retract_all(&approved, NO_ROOM);
    }
    // Any earlier, the folder could get one of them.
    checker.editor.allocation.mark(Phase::Last, &freed, false);
    Ok(checker.editor.commit() || checker.editor.draft.plan.steps.len() > steps)
}

fn entry(checker: &Checker, name: &str, attributes: u8, runs: &[Run], size: u64) -> Vec<Slot> {
    let metadata = EntryMetadata {
        first: runs[0].start,
        size,
        valid: size,
        is_contiguous: runs.len() == 1,
        ..EntryMetadata::new(attributes, checker.options.now.into())
    };
    set::encode(name, &metadata, &checker.upcase)
}

/// Makes the folder. If no cluster is free, its entries go into the root itself.
fn attach(
    checker: &mut Checker,
    survey: &Survey,
    folder: &str,
    mut slots: Vec<Slot>,
    chains: &[Vec<Run>],
) -> Option<()> {
    checker.protect(survey);
    chains.iter().filter(|it| it.len() > 1).for_each(|runs| checker.editor.set_chain(runs));
    if let Some(runs) = checker.editor.create(&mut checker.space, slots.as_flattened()) {
        checker.editor.allocation.link(&mut checker.editor.draft, Phase::Link, &runs);
        slots = entry(checker, folder, attribute::DIRECTORY, &runs, checker.editor.heap().bytes_in(length(&runs)));
    }
    checker.editor.append_to_root(&mut checker.space, survey.dirs[ROOT].runs.clone(), &slots)
}

/// The lost clusters as files: by their deleted entries, then by the FAT, then cut where a known format starts.
fn files_in(checker: &Checker, survey: &Survey, lost: &Lost) -> Vec<Salvage> {
    let (scope, heap, mut files) = (checker.scope(), checker.editor.heap(), Vec::new());
    let mut taken = ClusterSet::new(heap.end());
    let mut take = |runs: Vec<Run>, name_and_size| {
        if !runs.iter().any(|run| taken.intersects(run.clone())) {
            runs.iter().for_each(|run| taken.insert(run.clone()));
            files.push(Salvage { runs, is_directory: false, name_and_size });
        }
    };
    for directory in (0..survey.dirs.len()).filter(|_| !lost.runs.is_empty()).map(|it| checker.read(survey, it)) {
        for deleted in (0..directory.end()).filter_map(|at| Set::undelete(&directory.slots()[at..])) {
            let metadata = Set(&deleted).metadata();
            // The entry may be an older file's. It is believed only if its size cuts off nothing but zeros.
            let ends_so = |runs: &Vec<Run>| {
                let slack = heap.bytes_in(length(runs)) - metadata.size;
                runs.last().is_some_and(|run| {
                    read_vec(scope.storage, heap.cluster_offset(run.end) - slack, slack as usize)
                        .is_ok_and(|it| is_zero(&it))
                })
            };
            lost.extents_of(scope, &metadata)
                .filter(ends_so)
                .into_iter()
                .for_each(|runs| take(runs, Some((Set(&deleted).name(), metadata.size))));
        }
    }
    lost.chains(scope).into_iter().filter(|it| it.len() > 1).for_each(|runs| take(runs, None));
    let mut rest: Vec<Run> = Vec::new();
    for cluster in lost.clusters().filter(|&it| !taken.contains(it)) {
        let opens_file = || {
            read_array::<32>(scope.storage, heap.cluster_offset(cluster))
                .is_some_and(|it| Format::of_opening(&it).is_some())
        };
        match rest.last_mut().filter(|run| run.end == cluster && !opens_file()) {
            Some(run) => run.end += 1,
            None => rest.push(cluster..cluster + 1),
        }
    }
    files.extend(rest.into_iter().map(|run| Salvage { runs: vec![run], is_directory: false, name_and_size: None }));
    files
}
