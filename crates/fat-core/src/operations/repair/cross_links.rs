//! Decides which clusters each troubled file keeps, whatever order the walk met them in.
//!
//! All their claims are withdrawn and made again by strength of evidence. Files whose whole chain fits their size
//! go first. The others take no more than they need, and yield a cluster that they jump into where a neighbour
//! runs into it in sequence. Last, each takes what nobody wanted.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use crate::model::clusters::chain::{End, Link};
use crate::model::clusters::ending::{Ending, Endings};
use crate::model::clusters::lost::{LostChain, LostChains};
use crate::model::clusters::set::{ClusterSet, Run, last_of, length};
use crate::model::dialect::repair::{Editor, Start, SurveyedFile};
use crate::model::entry::node::EntryMetadata;
use crate::model::entry::time::Moment;
use crate::operations::repair::session::Session;

/// With more lost chains of one length than this, the length is no evidence.
pub(super) const MAX_CHAINS_OF_ONE_LENGTH: usize = 64;

/// So many faults in one block of the table are not each an accident of their own.
pub(super) const MANY_FAULTS: usize = 4;

/// A troubled file and the clusters that are proven to be its own.
pub(super) struct Claim {
    pub file: SurveyedFile,
    pub needed: u32,
    /// Its clusters if no other file were there, provided that there are enough of them.
    pub stated: Option<Vec<Run>>,
    /// Whether those end exactly where its size says.
    pub fits: bool,
    /// At most `needed` clusters.
    pub own: Vec<Run>,
    /// The clusters beyond those.
    pub surplus: Vec<Run>,
    pub end: End,
    /// Whether it jumps into the middle of another file's run.
    pub intrudes: bool,
    /// Whether something shows that `stated` are not its clusters.
    pub is_refuted: bool,
    /// Whether a file of another length starts where it does. A lost chain then shows by its length whose it is.
    pub shares_start_only: bool,
    /// Whether a file of the same size starts where it does, so that nothing shows whose that chain is.
    pub is_undecidable: bool,
    /// Whether a bitmap marks some of `own` as free. The links may then be those of a deleted file.
    pub has_free_clusters: bool,
    /// Whose cluster stops it.
    pub rival: Rival,
}

#[derive(Clone, PartialEq)]
pub(super) enum Rival {
    Nobody,
    Itself,
    /// The path of a file or directory that is proven to own the cluster.
    Owner(String),
    /// The path of a file whose claim is no better than this file's.
    Equal(String),
    /// The path of another entry for the very same file, as an interrupted move leaves it.
    Twin(String),
}

impl Claim {
    pub fn metadata(&self) -> &EntryMetadata {
        &self.file.entry.metadata
    }

    pub fn missing(&self) -> u32 {
        self.needed - length(&self.own)
    }

    /// What the end of the data in `runs` says about their being this file's.
    pub fn ending(&self, endings: &Endings, runs: &[Run]) -> Ending {
        let last = last_of(runs).filter(|_| self.metadata().valid >= self.metadata().size);
        last.map_or(Ending::Silent, |last| endings.judge(last, self.metadata().size))
    }

    /// The clusters that it would have if only its flag for contiguity were wrong, provided that all are available.
    pub fn with_other_layout(&self, editor: &dyn Editor, claimed: &mut ClusterSet) -> Option<Vec<Run>> {
        let (start, mut runs) =
            (Start { cluster: self.metadata().first, is_contiguous: !self.metadata().is_contiguous }, Vec::new());
        let end = editor.has_bitmap().then(|| editor.trace(start, self.needed, claimed, &mut runs, &|_| true))?;
        runs.iter().for_each(|run| claimed.remove(run.clone()));
        (end == End::Proper && length(&runs) == self.needed && !has_free_cluster(editor, &runs)).then_some(runs)
    }
}

fn has_free_cluster(editor: &dyn Editor, runs: &[Run]) -> bool {
    editor.has_bitmap() && runs.iter().cloned().flatten().any(|cluster| editor.is_free(cluster))
}

/// Whether a block of the table holds something else than links.
pub(super) fn is_garbled(editor: &dyn Editor, block: &Run) -> bool {
    block.clone().filter(|&cluster| matches!(editor.link_of(cluster), Link::Invalid(_))).count() >= MANY_FAULTS
}

/// Ends each short chain where it first jumps by a link in a garbled block. Such a link leads anywhere.
fn drop_garbled_jumps(editor: &dyn Editor, claims: &mut [Claim], claimed: &mut ClusterSet) {
    let mut garbled: HashMap<Run, bool> = HashMap::default();
    let mut is_in_garbled_block = |cluster: u32| {
        *garbled.entry(editor.table_block_of(cluster)).or_insert_with_key(|block| is_garbled(editor, block))
    };
    for claim in claims.iter_mut().filter(|claim| claim.missing() > 0 && !claim.fits && !claim.metadata().is_contiguous)
    {
        let Some(index) = claim.own.iter().position(|run| is_in_garbled_block(run.end - 1)) else { continue };
        for run in claim.own.drain(index + 1..) {
            claimed.remove(run);
        }
        if claim.stated.is_none() {
            claim.end = End::Invalid(0);
        }
    }
}

/// Which file has a cluster, and where in its chain.
pub(super) struct Owners(BTreeMap<u32, (u32, usize, u32)>);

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

/// `claimed` starts as the survey left it, and ends with the clusters that each file keeps.
pub(super) fn resolve(
    session: &Session,
    files: Vec<SurveyedFile>,
    lost: &LostChains,
    claimed: &mut ClusterSet,
) -> Vec<Claim> {
    let (editor, heap) = (session.volume.editor(), session.heap());
    let mut disputed = ClusterSet::new(heap.end());
    for run in files.iter().flat_map(|file| &file.runs) {
        disputed.insert(run.clone());
        claimed.remove(run.clone());
    }
    session.volume.structures().into_iter().for_each(|run| claimed.insert(run));
    let starts: HashSet<u32> = files.iter().map(|file| file.entry.metadata.first).collect();
    let is_mid_run = |cluster: u32| {
        heap.has_cluster(cluster)
            && (disputed.contains(cluster - 1) || !editor.is_free(cluster - 1))
            && editor.link_of(cluster - 1) == Link::Next(cluster)
    };
    let mut claims = state_claims(session, files, claimed, is_mid_run);
    sort_by_strength(session, &mut claims, lost, claimed);

    // A chain that fits is granted whole or not at all, before any file takes a part of one.
    for claim in claims.iter_mut().filter(|claim| claim.fits) {
        if let Some(runs) = claim.stated.as_ref().filter(|runs| claimed.insert_if_new(runs)) {
            (claim.own, claim.end) = (runs.clone(), End::Proper);
        }
    }
    for claim in claims.iter_mut().filter(|claim| claim.end != End::Proper) {
        let start = Start::from(claim.metadata());
        let admit = |cluster: u32| {
            claim.fits || !is_mid_run(cluster) && (cluster == start.cluster || !starts.contains(&cluster))
        };
        claim.end = editor.trace(start, claim.needed, claimed, &mut claim.own, &admit);
    }
    for claim in claims.iter_mut().filter(|claim| claim.missing() > 0) {
        if let End::Taken(cluster) = claim.end {
            let start = Start { cluster, is_contiguous: claim.metadata().is_contiguous };
            claim.end = editor.trace(start, claim.missing(), claimed, &mut claim.own, &|_| true);
        }
    }
    // What lies beyond a file's size has no claim against a file that needs it.
    for claim in claims.iter_mut().filter(|claim| claim.missing() == 0) {
        if let End::Taken(cluster) = claim.end {
            let start = Start { cluster, is_contiguous: claim.metadata().is_contiguous };
            claim.end = editor.trace_surplus(start, claimed, &mut claim.surplus);
        }
    }
    drop_garbled_jumps(editor, &mut claims, claimed);
    name_rivals(session, &mut claims);
    for claim in &mut claims {
        claim.has_free_clusters = !claim.metadata().is_contiguous && has_free_cluster(editor, &claim.own);
    }
    claims.retain(|claim| {
        claim.end != End::Proper || claim.missing() > 0 || !claim.surplus.is_empty() || claim.has_free_clusters
    });
    claims
}

/// Follows each file as if the other troubled files were not there.
fn state_claims(
    session: &Session,
    files: Vec<SurveyedFile>,
    claimed: &mut ClusterSet,
    is_mid_run: impl Fn(u32) -> bool,
) -> Vec<Claim> {
    let (editor, heap) = (session.volume.editor(), session.heap());
    // Any number of entries can name one long chain.
    let mut budget = (1 << 22) + 2 * u64::from(heap.clusters);
    let state = |file: SurveyedFile| {
        let (metadata, mut runs) = (file.entry.metadata, Vec::new());
        let needed = heap.clusters_for(metadata.size);
        let end = (budget > 0).then(|| editor.trace((&metadata).into(), needed, claimed, &mut runs, &|_| true));
        runs.iter().for_each(|run| claimed.remove(run.clone()));
        budget = budget.saturating_sub(runs.len() as u64 + u64::from(length(&runs) / 16));
        let stated = (needed > 0 && length(&runs) == needed).then_some(runs);
        let intrudes = !metadata.is_contiguous
            && match &stated {
                Some(runs) => runs.iter().any(|run| is_mid_run(run.start)),
                None => jump_targets(&file).any(&is_mid_run),
            };
        Claim {
            needed,
            fits: stated.is_some() && end == Some(End::Proper),
            stated,
            own: Vec::new(),
            surplus: Vec::new(),
            end: End::Taken(metadata.first),
            intrudes,
            is_refuted: false,
            shares_start_only: false,
            is_undecidable: false,
            has_free_clusters: false,
            rival: Rival::Nobody,
            file,
        }
    };
    files.into_iter().map(state).collect()
}

/// The strongest claim is one that the bitmap supports, that has no other place to go, and whose data ends where its
/// size says. After a power cut, the newer of two entries is the one that the driver meant.
fn sort_by_strength(session: &Session, claims: &mut [Claim], lost: &LostChains, claimed: &mut ClusterSet) {
    let (editor, endings, is_dirty) = (session.volume.editor(), session.endings(), session.volume.is_dirty());
    let mut by_length: HashMap<u32, Vec<&LostChain>> = HashMap::default();
    for chain in lost.chains.iter().filter(|chain| chain.end == End::Proper && !is_dirty) {
        by_length.entry(chain.count).or_default().push(chain);
    }
    claims.sort_by_cached_key(|claim| {
        let strength = claim.stated.as_ref().filter(|_| claim.fits).map(|runs| {
            let same_length = by_length.get(&claim.needed).into_iter().flatten().take(MAX_CHAINS_OF_ONE_LENGTH);
            let has_other_place = adjacent_rest(&claim.file.runs, claim.needed, lost, |_| true).is_some()
                || same_length
                    .map(|chain| claim.ending(&endings, &chain.runs))
                    .any(|ending| ending == Ending::Confirms)
                || claim.with_other_layout(editor, claimed).is_some_and(|other| other != *runs);
            let modified = claim.metadata().modified.filter(|_| is_dirty).map(|moment| moment.utc_centiseconds(0));
            let ending = claim.ending(&endings, runs).max(Ending::Silent);
            (
                !has_free_cluster(editor, runs),
                ending == Ending::Confirms && is_dirty,
                !has_other_place,
                ending,
                modified,
                !claim.intrudes,
            )
        });
        (
            Reverse(strength),
            if claim.metadata().is_contiguous { claim.needed } else { 0 },
            claim.file.directory,
            claim.file.entry.slots[0],
        )
    });
}

/// The clusters that a file's entry and chain reach other than in sequence.
fn jump_targets(file: &SurveyedFile) -> impl Iterator<Item = u32> {
    let stop = if let End::Taken(cluster) = file.end { Some(cluster) } else { None };
    let is_jump = |cluster: &u32| file.runs.last().is_none_or(|run| run.end != *cluster);
    file.runs.iter().map(|run| run.start).chain(stop.filter(is_jump))
}

/// A lost chain that starts right after one of the runs, has exactly the length that is missing there, and that
/// `accept` takes. Returns how many clusters come before it, and its index.
pub(super) fn adjacent_rest(
    runs: &[Run],
    needed: u32,
    lost: &LostChains,
    accept: impl Fn(usize) -> bool,
) -> Option<(u32, usize)> {
    // The later the run, the fewer of its clusters the file has to give up.
    let mut count = length(runs);
    for run in runs.iter().rev() {
        let completes =
            |index: &usize| lost.chains[*index].end == End::Proper && count + lost.chains[*index].count == needed;
        if let Some(index) = lost.indices_at(run.end).filter(completes).find(|&index| accept(index)) {
            return Some((count, index));
        }
        count -= run.end - run.start;
    }
    None
}

/// Whether two entries describe one file: the same start, size and times. Some drivers set one of the times anew
/// when they move a file, so after a power cut one is enough.
fn are_twins(one: &EntryMetadata, other: &EntryMetadata, is_dirty: bool) -> bool {
    let same = |time: fn(&EntryMetadata) -> Option<Moment>| {
        time(one).map(|moment| moment.stamp) == time(other).map(|moment| moment.stamp)
    };
    let (same_modified, same_created) = (same(|entry| entry.modified), same(|entry| entry.created));
    (one.first, one.size) == (other.first, other.size)
        && if is_dirty { same_modified } else { same_modified && same_created && one.created.is_some() }
}

fn name_rivals(session: &Session, claims: &mut [Claim]) {
    let owners = Owners::new(claims.iter().map(|claim| claim.own.iter().chain(&claim.surplus)));
    let directories: Vec<Vec<Run>> =
        (0..session.volume.directory_count()).map(|id| session.volume.directory(id).runs).collect();
    let directories = Owners::new(directories.iter().map(|runs| runs.iter()));
    let endings = session.endings();
    for claim in claims.iter_mut() {
        let Some(stated) = &claim.stated else { continue };
        claim.is_refuted = claim.intrudes
            || has_free_cluster(session.volume.editor(), stated)
            || claim.metadata().is_contiguous && claim.ending(&endings, stated) == Ending::Contradicts;
    }
    for index in 0..claims.len() {
        let (claim, End::Taken(cluster)) = (&claims[index], claims[index].end) else { continue };
        claims[index].rival = match (owners.of(cluster), directories.of(cluster)) {
            (Some((owner, _)), _) if owner == index => Rival::Itself,
            (Some((owner, _)), _) => {
                let (other, path) = (&claims[owner], session.path_of(&claims[owner].file));
                let is_refuted = claim.metadata().is_contiguous
                    && claim.stated.as_ref().is_some_and(|runs| claim.ending(&endings, runs) == Ending::Contradicts);
                if claim.fits && are_twins(claim.metadata(), other.metadata(), session.volume.is_dirty()) {
                    Rival::Twin(path)
                } else if claim.fits && !is_refuted || claim.stated.is_some() && !other.fits && !claim.intrudes {
                    Rival::Equal(path)
                } else {
                    Rival::Owner(path)
                }
            }
            (None, Some((directory, _))) => Rival::Owner(session.directory_path(directory)),
            (None, None) => Rival::Owner(format!("cluster {cluster}")),
        };
        claims[index].shares_start_only = owners.of(cluster).is_some_and(|(owner, position)| {
            position == 0 && claims[index].own.is_empty() && claims[owner].needed != claims[index].needed
        });
        if let Some((owner, 0)) = owners.of(cluster)
            && owner != index
            && claims[index].own.is_empty()
            && claims[owner].metadata().size == claims[index].metadata().size
            && !are_twins(claims[owner].metadata(), claims[index].metadata(), session.volume.is_dirty())
        {
            claims[owner].is_undecidable = true;
            claims[index].is_undecidable = true;
        }
        claims[index].is_refuted |= matches!(claims[index].rival, Rival::Owner(_));
    }
}
