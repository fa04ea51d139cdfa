//! Decides which clusters each troubled file keeps, whatever order the walk met them in.
//!
//! All their claims are withdrawn and made again by strength of evidence. Files whose whole chain fits their size
//! go first. The others take no more than they need, and yield a cluster that they jump into where a neighbour
//! runs into it in sequence. Last, each takes what nobody wanted.

use std::collections::BTreeMap;

use foldhash::HashSet;

use crate::dialects::fat::check::lost::LostChains;
use crate::dialects::fat::check::survey::{File, Survey};
use crate::dialects::fat::repair::checker::Checker;
use crate::dialects::fat::volume::table::End;
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::set::{ClusterSet, Run, last_of, length, single, split};

/// A troubled file and the clusters that are proven to be its own.
pub(crate) struct Claim {
    pub file: File,
    pub needed: u32,
    /// At most `needed` clusters.
    pub own: Vec<Run>,
    /// The clusters beyond those.
    pub surplus: Vec<Run>,
    pub end: End,
    /// Whether the chain, followed through other files' clusters, has exactly the right length.
    pub fits: bool,
    is_long_enough: bool,
    /// Whether it jumps into the middle of another file's run.
    pub intrudes: bool,
    /// Whose cluster stops it.
    pub rival: Rival,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Rival {
    Nobody,
    Itself,
    /// The path of one that is proven to own the cluster.
    Owner(String),
    /// The path of one whose claim is no better than this file's.
    Equal(String),
}

impl Claim {
    pub fn missing(&self) -> u32 {
        self.needed - length(&self.own)
    }
}

/// Which file has a cluster, and where in its chain.
pub(crate) struct Owners(BTreeMap<u32, (u32, usize, u32)>);

impl Owners {
    pub fn new<'a>(chains: impl Iterator<Item = impl Iterator<Item = &'a Run>>) -> Self {
        let mut map = BTreeMap::new();
        for (owner, runs) in chains.enumerate() {
            runs.fold(0, |position, run| {
                map.insert(run.start, (run.end, owner, position));
                position + (run.end - run.start)
            });
        }
        Self(map)
    }

    pub fn of(&self, cluster: u32) -> Option<(usize, u32)> {
        let (&start, &(end, owner, position)) = self.0.range(..=cluster).next_back()?;
        (cluster < end).then(|| (owner, position + (cluster - start)))
    }
}

pub(crate) fn resolve(checker: &Checker, survey: &mut Survey, lost: &LostChains, endings: &Endings) -> Vec<Claim> {
    let (geometry, table) = (&checker.editor.geometry, &checker.editor.table);
    let files = std::mem::take(&mut survey.files);
    let mut disputed = ClusterSet::new(geometry.end());
    for run in files.iter().flat_map(|file| &file.runs) {
        disputed.insert(run.clone());
        survey.claimed.remove(run.clone());
    }
    survey.dir_of.keys().for_each(|&cluster| survey.claimed.insert(single(cluster)));
    let first_of = |file: &File| file.entry.first_cluster(geometry.fat_type);
    let starts: HashSet<u32> = files.iter().map(first_of).collect();
    let is_mid_run = |cluster: u32| {
        geometry.has_cluster(cluster) && disputed.contains(cluster - 1) && table.is_reached_in_sequence(cluster)
    };

    let mut claims: Vec<(Claim, _)> = Vec::new();
    for ((count, last), file) in whole_chains(&files).into_iter().zip(files) {
        let (size, needed) = (file.entry.size.get(), geometry.clusters_for(file.entry.size.get()));
        let last = last.filter(|_| count == needed);
        let intrudes = jump_targets(&file).any(is_mid_run);
        let has_lost_rest = adjacent_rest(&file.runs, needed, lost).is_some();
        let strength = last.map(|last| (!has_lost_rest, endings.judge(last, size).max(Ending::Silent), !intrudes));
        let claim = Claim {
            needed,
            own: Vec::new(),
            surplus: Vec::new(),
            end: End::Taken(first_of(&file)),
            fits: last.is_some(),
            is_long_enough: count >= needed,
            intrudes,
            rival: Rival::Nobody,
            file,
        };
        claims.push((claim, std::cmp::Reverse(strength)));
    }
    claims.sort_unstable_by_key(|(claim, strength)| (*strength, claim.file.dir, claim.file.offset));
    let mut claims: Vec<Claim> = claims.into_iter().map(|(claim, _)| claim).collect();
    for claim in &mut claims {
        let first = first_of(&claim.file);
        let admit =
            |cluster: u32| claim.fits || !is_mid_run(cluster) && (cluster == first || !starts.contains(&cluster));
        claim.end = table.trace_while(first, claim.needed, &mut survey.claimed, &mut claim.own, admit);
    }
    for wants_more in [true, false] {
        for claim in claims.iter_mut().filter(|claim| (claim.missing() > 0) == wants_more) {
            if let End::Taken(next) = claim.end {
                claim.own.append(&mut claim.surplus);
                claim.end = table.trace(next, &mut survey.claimed, &mut claim.own);
                (claim.own, claim.surplus) = split(&claim.own, claim.needed);
            }
        }
    }
    name_rivals(survey, &mut claims);
    claims.retain(|claim| claim.end != End::Proper || claim.missing() > 0 || !claim.surplus.is_empty());
    claims
}

/// For each file, the length of its chain followed through other files' clusters, and its last cluster if that
/// has an end mark.
fn whole_chains(files: &[File]) -> Vec<(u32, Option<u32>)> {
    let (owners, mut wholes) = (Owners::new(files.iter().map(|file| file.runs.iter())), Vec::<(u32, _)>::new());
    for file in files {
        let count = length(&file.runs);
        // A file stops at a cluster only if an earlier one has it, or it has itself.
        let through = |(owner, position): (usize, u32)| {
            wholes.get(owner).map(|&(theirs, last)| (count + theirs - position, last))
        };
        wholes.push(match file.end {
            End::Proper => (count, last_of(&file.runs)),
            End::Taken(cluster) => owners.of(cluster).and_then(through).unwrap_or((count, None)),
            _ => (count, None),
        });
    }
    wholes
}

/// The clusters that a file's entry and chain reach other than in sequence.
fn jump_targets(file: &File) -> impl Iterator<Item = u32> {
    let stop = if let End::Taken(cluster) = file.end { Some(cluster) } else { None };
    file.runs.iter().map(|run| run.start).chain(stop.filter(|&it| file.runs.last().is_none_or(|run| run.end != it)))
}

/// A lost chain that starts right behind one of the runs and has exactly the length that is missing there.
/// Returns how many clusters come before it, and its position.
pub(crate) fn adjacent_rest(runs: &[Run], needed: u32, lost: &LostChains) -> Option<(u32, usize)> {
    let mut count = 0;
    runs.iter().find_map(|run| {
        count += run.end - run.start;
        let index = lost.position(run.end)?;
        (lost.chains[index].end == End::Proper && count + lost.chains[index].count == needed).then_some((count, index))
    })
}

fn name_rivals(survey: &Survey, claims: &mut [Claim]) {
    let owners = Owners::new(claims.iter().map(|claim| claim.own.iter().chain(&claim.surplus)));
    for index in 0..claims.len() {
        let End::Taken(cluster) = claims[index].end else { continue };
        let claim = &claims[index];
        claims[index].rival = match (owners.of(cluster), survey.dir_of.get(&cluster)) {
            (Some((owner, _)), _) if owner == index => Rival::Itself,
            (Some((owner, _)), _) if claim.fits || claim.is_long_enough && !claims[owner].fits && !claim.intrudes => {
                Rival::Equal(survey.path_of(&claims[owner].file))
            }
            (Some((owner, _)), _) => Rival::Owner(survey.path_of(&claims[owner].file)),
            (None, Some(&dir)) => Rival::Owner(survey.path(dir)),
            (None, None) => Rival::Owner(format!("cluster {cluster}")),
        };
    }
}
