//! Lets the tree overrule the merge of FAT copies: where a chain does not fit its file, and the other copies'
//! entries give one that fits exactly, those are taken.

use foldhash::HashSet;

use crate::dialects::fat::check::survey::{File, LooseEnd, Survey};
use crate::dialects::fat::record::fat_type::Link;
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::record::plausibility::{Content, parent_named_by};
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::volume::table::{End, Table};
use crate::error::Result;
use crate::model::clusters::set::length;

/// Each pass can uncover one more level of directories.
const MAX_PASSES: usize = 16;

/// The links that the first decision rejected, each with its cluster, in ascending order of the clusters.
pub(crate) struct Alternatives(pub Vec<(u32, Link)>);

impl Alternatives {
    fn of(&self, cluster: u32) -> impl Iterator<Item = Link> {
        let start = self.0.partition_point(|&(other, _)| other < cluster);
        self.0[start..].iter().take_while(move |&&(other, _)| other == cluster).map(|&(_, link)| link)
    }
}

/// Changes the table in memory where the tree speaks for a rejected link, and returns a survey of the result.
pub(crate) fn consult_tree(checker: &mut Checker, alternatives: &Alternatives) -> Result<Survey> {
    let mut survey = checker.survey()?;
    if alternatives.0.is_empty() {
        return Ok(survey);
    }
    let mut budget = 8 * u64::from(checker.editor.geometry.clusters);
    // An entry is overruled only once, so that two files cannot take turns.
    let mut settled = HashSet::default();
    for _ in 0..MAX_PASSES {
        survey = checker.with_rivals(survey)?;
        let mut links = links_for_directories(checker, &survey, alternatives, &mut budget);
        links.extend(links_for_files(checker, &mut survey, alternatives, &mut budget));
        links.retain(|&(cluster, link)| checker.editor.table.get(cluster) != link && settled.insert(cluster));
        for &(cluster, link) in &links {
            checker.editor.table.set(cluster, link);
        }
        survey = checker.resurvey(survey)?;
        if links.is_empty() {
            break;
        }
    }
    Ok(survey)
}

fn links_for_directories(
    checker: &Checker,
    survey: &Survey,
    alternatives: &Alternatives,
    budget: &mut u64,
) -> Vec<(u32, Link)> {
    let mut links = Vec::new();
    for loose_end in &survey.loose_ends {
        links.extend(overrule_directory(checker, survey, loose_end, alternatives));
    }
    for &(cluster, link) in &alternatives.0 {
        if leads_through_skipped_entries(checker, survey, cluster, link, budget) {
            links.push((cluster, link));
        }
    }
    links
}

/// Returns the links that give damaged files exactly their lengths. The survey loses its claims for those files.
fn links_for_files(
    checker: &Checker,
    survey: &mut Survey,
    alternatives: &Alternatives,
    budget: &mut u64,
) -> Vec<(u32, Link)> {
    let contested: HashSet<u32> = survey.contested.iter().copied().collect();
    for run in survey.files.iter().flat_map(|file| &file.runs) {
        survey.claimed.remove(run.clone());
    }
    let is_available = |cluster: u32| !survey.claimed.contains(cluster) && !survey.dir_of.contains_key(&cluster);
    let is_uncontested = |cluster: u32| is_available(cluster) && !contested.contains(&cluster);
    let mut links = Vec::new();
    for file in &survey.files {
        let search = Search { table: &checker.editor.table, geometry: &checker.editor.geometry, alternatives, file };
        if let Some(changes) = search.run(is_uncontested, budget).or_else(|| search.run(is_available, budget)) {
            links.extend(changes);
        }
    }
    links
}

/// Returns another copy's link for the cluster at which a directory's chain goes wrong or stops early.
fn overrule_directory(
    checker: &Checker,
    survey: &Survey,
    loose_end: &LooseEnd,
    alternatives: &Alternatives,
) -> Option<(u32, Link)> {
    let scope = checker.scope();
    let clusters = survey.clusters(loose_end.dir);
    let wrongly_linked = clusters
        .array_windows::<2>()
        .find(|&&[cluster, next]| scope.table.get(cluster) != Link::Next(next))
        .map(|&[cluster, _]| cluster);
    let cluster = wrongly_linked.or(clusters.last().copied())?;
    let is_better = |link: &Link| {
        let Link::Next(next) = *link else { return loose_end.is_broken() && wrongly_linked.is_none() };
        let is_available =
            survey.dir_of.get(&next).is_none_or(|&owner| owner == loose_end.dir && wrongly_linked.is_some());
        let holds_entries = match scope.classify(&scope.read_cluster(next).bytes) {
            Content::Entries => true,
            Content::Blank => loose_end.is_broken() && !survey.claimed.contains(next),
            _ => false,
        };
        is_available && holds_entries && parent_named_by(scope.storage, scope.geometry, next).is_none()
    };
    alternatives.of(cluster).find(is_better).map(|link| (cluster, link))
}

/// Whether another copy's link leads a directory through lost clusters of entries, and then back to where the
/// first decision goes on. Such a directory looks consistent, and nothing is lost by the longer way.
fn leads_through_skipped_entries(
    checker: &Checker,
    survey: &Survey,
    cluster: u32,
    mut link: Link,
    budget: &mut u64,
) -> bool {
    let scope = checker.scope();
    let is_lost = |next: u32| !survey.dir_of.contains_key(&next) && !survey.claimed.contains(next);
    let continues_directory = |next: u32| {
        scope.classify(&scope.read_cluster(next).bytes) == Content::Entries
            && parent_named_by(scope.storage, scope.geometry, next).is_none()
    };
    let mut passed = HashSet::default();
    while let Link::Next(next) = link
        && *budget > 0
        && survey.dir_of.contains_key(&cluster)
        && is_lost(next)
        && passed.insert(next)
        && continues_directory(next)
    {
        *budget -= 1;
        link = scope.table.get(next);
    }
    !passed.is_empty() && matches!(link, Link::Next(_)) && link == scope.table.get(cluster)
}

/// Looks for a chain of exactly a file's length, depth first, with the first decision tried first.
struct Search<'a> {
    table: &'a Table,
    geometry: &'a Geometry,
    alternatives: &'a Alternatives,
    file: &'a File,
}

/// A cluster of the chain that is being tried.
#[derive(Clone, Copy)]
struct Step {
    cluster: u32,
    /// How many of its possible links have been tried.
    tried: usize,
}

impl Search<'_> {
    /// Returns the links of the chain that differ from the first decision.
    fn run(&self, is_available: impl Fn(u32) -> bool, budget: &mut u64) -> Option<Vec<(u32, Link)>> {
        let first = self.file.entry.first_cluster(self.geometry.fat_type);
        let needed = self.geometry.clusters_for(self.file.entry.size.get()) as usize;
        if !self.geometry.has_cluster(first) || needed == 0 {
            return None;
        }
        let mut path = vec![Step { cluster: first, tried: 0 }];
        let mut on_path = HashSet::from_iter([first]);
        while let Some(&Step { cluster, tried }) = path.last() {
            *budget = budget.checked_sub(1)?;
            let count = path.len();
            path[count - 1].tried += 1;
            match self.possible_link(cluster, tried) {
                Some(Link::End) if count == needed => {
                    let changes = self.changes_along(&path);
                    // A chain that merely grew in the newer copy is a recording, to be saved under its name.
                    let has_grown = self.file.end == End::Proper
                        && length(&self.file.runs) as usize > needed
                        && changes == [(cluster, Link::End)];
                    return Some(if has_grown { Vec::new() } else { changes });
                }
                Some(Link::Next(next)) if count < needed && is_available(next) && on_path.insert(next) => {
                    path.push(Step { cluster: next, tried: 0 });
                }
                Some(_) => {}
                None => {
                    on_path.remove(&cluster);
                    path.pop();
                }
            }
        }
        None
    }

    /// Number 0 is the link of the first decision, and the alternatives follow.
    fn possible_link(&self, cluster: u32, number: usize) -> Option<Link> {
        std::iter::once(self.table.get(cluster)).chain(self.alternatives.of(cluster)).nth(number)
    }

    fn changes_along(&self, path: &[Step]) -> Vec<(u32, Link)> {
        path.iter()
            .filter(|step| step.tried > 1)
            .filter_map(|step| Some((step.cluster, self.possible_link(step.cluster, step.tried - 1)?)))
            .collect()
    }
}
