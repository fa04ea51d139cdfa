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

/// Entries that the first decision skipped, in ascending order.
pub(crate) struct Alternatives(pub Vec<(u32, Link)>);

impl Alternatives {
    fn of(&self, cluster: u32) -> impl Iterator<Item = Link> {
        self.0[self.0.partition_point(|pair| pair.0 < cluster)..]
            .iter()
            .take_while(move |pair| pair.0 == cluster)
            .map(|pair| pair.1)
    }
}

pub(crate) fn consult_tree(checker: &mut Checker, alternatives: &Alternatives) -> Result<Survey> {
    let mut survey = checker.survey()?;
    let mut budget = 8 * u64::from(checker.editor.geometry.clusters);
    // An entry is overruled once, so that two files cannot take turns.
    let mut settled = HashSet::default();
    for _ in 0..if alternatives.0.is_empty() { 0 } else { MAX_PASSES } {
        survey = checker.with_rivals(survey)?;
        let mut links: Vec<(u32, Link)> = survey
            .loose_ends
            .iter()
            .filter_map(|loose_end| overrule_directory(checker, &survey, loose_end, alternatives))
            .collect();
        links.extend(alternatives.0.iter().filter(|pair| is_skipped_stretch(checker, &survey, **pair, &mut budget)));
        let contested: HashSet<u32> = survey.contested.iter().copied().collect();
        survey.files.iter().flat_map(|file| &file.runs).for_each(|run| survey.claimed.remove(run.clone()));
        for file in &survey.files {
            let is_open = |cluster: u32| !survey.claimed.contains(cluster) && !survey.dir_of.contains_key(&cluster);
            let is_uncontested = |cluster: u32| is_open(cluster) && !contested.contains(&cluster);
            let search =
                Search { table: &checker.editor.table, geometry: &checker.editor.geometry, alternatives, file };
            let path = search.run(is_uncontested, &mut budget).or_else(|| search.run(is_open, &mut budget));
            links.extend(path.into_iter().flatten());
        }
        links.retain(|&(cluster, link)| checker.editor.table.get(cluster) != link && settled.insert(cluster));
        links.iter().for_each(|&(cluster, link)| checker.editor.table.set(cluster, link));
        survey = checker.resurvey(survey)?;
        if links.is_empty() {
            break;
        }
    }
    Ok(survey)
}

/// Another copy's entry for the cluster at which a directory's chain goes wrong or stops early.
fn overrule_directory(
    checker: &Checker,
    survey: &Survey,
    loose: &LooseEnd,
    alternatives: &Alternatives,
) -> Option<(u32, Link)> {
    let (scope, clusters) = (checker.scope(), survey.clusters(loose.dir));
    let astray = clusters.windows(2).find(|pair| scope.table.get(pair[0]) != Link::Next(pair[1])).map(|pair| pair[0]);
    let cluster = astray.or(clusters.last().copied())?;
    let is_better = |link: &Link| match *link {
        Link::Next(next) => {
            let is_unowned = survey.dir_of.get(&next).is_none_or(|&owner| owner == loose.dir && astray.is_some());
            let content = scope.classify(&scope.read_cluster(next).bytes);
            let holds_entries = content == Content::Entries
                || content == Content::Blank && loose.is_broken() && !survey.claimed.contains(next);
            is_unowned && holds_entries && parent_named_by(scope.storage, scope.geometry, next).is_none()
        }
        _ => loose.is_broken() && astray.is_none(),
    };
    alternatives.of(cluster).find(is_better).map(|link| (cluster, link))
}

/// Whether another copy's entry leads a directory through lost clusters of entries, and then back to where the
/// first decision goes on. Such a directory looks consistent, and nothing is lost by the longer way.
fn is_skipped_stretch(checker: &Checker, survey: &Survey, (cluster, mut link): (u32, Link), budget: &mut u64) -> bool {
    let (scope, mut passed) = (checker.scope(), HashSet::default());
    while let Link::Next(next) = link
        && *budget > 0
        && survey.dir_of.contains_key(&cluster)
        && !survey.dir_of.contains_key(&next)
        && !survey.claimed.contains(next)
        && passed.insert(next)
        && scope.classify(&scope.read_cluster(next).bytes) == Content::Entries
        && parent_named_by(scope.storage, scope.geometry, next).is_none()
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

impl Search<'_> {
    /// Returns the entries of the chain that are not the first decision's.
    fn run(&self, is_open: impl Fn(u32) -> bool, budget: &mut u64) -> Option<Vec<(u32, Link)>> {
        let first = self.file.entry.first_cluster(self.geometry.fat_type);
        let needed = self.geometry.clusters_for(self.file.entry.size.get()) as usize;
        let option = |cluster: u32, number: usize| {
            std::iter::once(self.table.get(cluster)).chain(self.alternatives.of(cluster)).nth(number)
        };
        // Each cluster of the path, and how many of its entries have been tried.
        let mut path = Vec::from_iter((self.geometry.has_cluster(first) && needed > 0).then_some((first, 0)));
        let mut on_path = HashSet::from_iter([first]);
        while let Some(&(cluster, tried)) = path.last() {
            *budget = budget.checked_sub(1)?;
            let count = path.len();
            path[count - 1].1 += 1;
            match option(cluster, tried) {
                Some(Link::End) if count == needed => {
                    let changes: Vec<_> = path
                        .iter()
                        .filter(|pair| pair.1 > 1)
                        .filter_map(|pair| Some((pair.0, option(pair.0, pair.1 - 1)?)))
                        .collect();
                    // A chain that merely grew in the newer copy is a recording, to be saved under its name.
                    let has_grown = self.file.end == End::Proper
                        && length(&self.file.runs) as usize > needed
                        && changes == [(cluster, Link::End)];
                    return Some(if has_grown { Vec::new() } else { changes });
                }
                Some(Link::Next(next)) if count < needed && is_open(next) && on_path.insert(next) => {
                    path.push((next, 0))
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
}
