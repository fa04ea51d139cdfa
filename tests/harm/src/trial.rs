//! One trial: damage a volume, repair it, and ask whether anything got worse.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use fat_core::{CheckOptions, Effect, Finding, Status, check_volume};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::faults::Metadata;
use crate::judge::View;
use crate::judge::contents::{Contents, Reading};
use crate::judge::layout::{Dialect, Layout};
use crate::medium::Medium;
use crate::volumes::Volume;

/// What can be true of a trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    /// A file that a plain driver read correctly has lost its path or its bytes.
    Harmed,
    /// The repair wrote over a file's data.
    Overwritten,
    /// The repair put foreign bytes under a file's path.
    Wrong,
    /// The report calls a file whole that holds foreign bytes.
    FalselyWhole,
    Crashed,
    /// The verifier had to stop a repair.
    Vetoed,
    /// After the repair every file is right.
    Restored,
}

impl Outcome {
    pub const ALL: [Self; 7] =
        [Self::Harmed, Self::Overwritten, Self::Wrong, Self::FalselyWhole, Self::Crashed, Self::Vetoed, Self::Restored];

    pub fn is_failure(self) -> bool {
        self <= Self::Crashed
    }
}

/// A volume with faults, and how it is to be repaired.
pub struct Damaged<'a> {
    pub medium: Medium<'a>,
    /// The faults and the mode, in words.
    pub description: String,
    /// The bytes that each fault has changed.
    faults: Vec<Vec<(u64, u8)>>,
    is_unattended: bool,
}

impl Damaged<'_> {
    pub fn has_one_fault(&self) -> bool {
        self.faults.iter().filter(|changes| !changes.is_empty()).count() <= 1
    }
}

/// A medium, and the files on it.
struct State<'a> {
    medium: Medium<'a>,
    view: View,
}

impl State<'_> {
    /// A file that is not there reads as an empty one.
    fn file(&self, path: &str) -> Reading<'_> {
        static NOTHING: Contents = Contents { ranges: Vec::new(), zeros: 0 };
        Reading { medium: &self.medium, contents: self.view.nodes.get(path).map_or(&NOTHING, |node| &node.contents) }
    }

    fn has_file(&self, path: &str, original: Reading) -> bool {
        self.view.nodes.get(path).is_some_and(|node| !node.entry.is_directory) && self.file(path).equals(original)
    }
}

/// A healthy volume that trials start from.
pub struct Subject<'a> {
    dialect: Dialect,
    healthy: State<'a>,
    metadata: Metadata,
    /// The end and the path of each range of file data, by its start.
    data: BTreeMap<u64, (u64, String)>,
}

impl<'a> Subject<'a> {
    pub fn new(volume: &'a Volume) -> Self {
        let dialect = volume.dialect;
        let medium = Medium::new(&volume.image);
        let view = View::read(dialect, &medium, |_| true);
        let mut metadata = Metadata::new(Layout::read(dialect, &medium).expect("a healthy volume"), &medium, &view);
        if let Some(earlier) = &volume.earlier {
            metadata.find_stale_sectors(&medium, &Medium::new(earlier));
        }
        let mut data = BTreeMap::new();
        for (path, file) in view.files() {
            data.extend(file.contents.ranges.iter().map(|range| (range.start, (range.end, path.clone()))));
        }
        Self { dialect, healthy: State { medium, view }, metadata, data }
    }

    /// Makes one to three faults.
    pub fn damage(&self, rng: &mut StdRng) -> Damaged<'a> {
        let count = [1, 1, 2, 3][rng.random_range(0..4)];
        let mut medium = self.healthy.medium.clone();
        let mut words = Vec::new();
        let mut faults = Vec::new();
        let is_pulled = self.metadata.has_stale_sectors() && rng.random_ratio(1, 8);
        for seed in (0..count).map(|_| rng.random()).collect::<Vec<u64>>() {
            let earlier = medium.clone();
            let fault = if is_pulled { Metadata::lose_write } else { Metadata::damage };
            words.push(fault(&self.metadata, &mut medium, &mut StdRng::seed_from_u64(seed)));
            faults.push(medium.changes_since(&earlier));
        }
        if rng.random() && self.metadata.mark_dirty(&mut medium) {
            words.push("dirty".into());
        }
        let is_unattended = rng.random_ratio(1, 3);
        words.push(if is_unattended { "-p" } else { "-y" }.into());
        Damaged { medium, description: words.join("; "), faults, is_unattended }
    }

    fn read(&self, medium: Medium<'a>) -> State<'a> {
        State { view: View::read(self.dialect, &medium, |path| self.healthy.view.nodes.contains_key(path)), medium }
    }

    /// Repairs the volume. Returns what is true of the trial, with one example of each, or `None` if it is ambiguous.
    pub fn judge(&self, damaged: &Damaged<'a>) -> Option<BTreeMap<Outcome, String>> {
        let before = self.read(damaged.medium.clone());
        if before.view.is_ambiguous {
            return None;
        }
        let Ok((repaired, findings)) = catch_unwind(AssertUnwindSafe(|| repair(damaged))) else {
            return Some(BTreeMap::from([(Outcome::Crashed, String::new())]));
        };
        let mut outcomes = BTreeMap::new();
        if let Some(path) = self.overwritten_file(&repaired) {
            outcomes.insert(Outcome::Overwritten, path.into());
        }
        if let Some(reason) = findings.iter().filter_map(|finding| finding.reason.as_ref()).find(is_veto) {
            outcomes.insert(Outcome::Vetoed, reason.clone());
        }
        let after = self.read(repaired);
        let mut is_restored = true;
        for (path, _) in self.healthy.view.files() {
            let original = self.healthy.file(path);
            if after.has_file(path, original) {
                continue;
            }
            is_restored = false;
            let now = after.file(path);
            if before.has_file(path, original) {
                outcomes.insert(Outcome::Harmed, path.clone());
            } else if original.starts_with(now) || now.starts_with(original) {
                // Nothing can show that a size is wrong as long as the clusters fit it.
            } else if !before.file(path).starts_with(now) && !self.fewer_faults_give(damaged, path, now) {
                outcomes.insert(Outcome::Wrong, path.clone());
            } else if now.contents.zeros == 0 && is_called_whole(&findings, path) {
                outcomes.insert(Outcome::FalselyWhole, path.clone());
            }
        }
        if is_restored {
            outcomes.insert(Outcome::Restored, String::new());
        }
        Some(outcomes)
    }

    fn overwritten_file(&self, repaired: &Medium) -> Option<&str> {
        repaired.written().find_map(|sector| {
            let (&start, (end, path)) = self.data.range(..sector.end).next_back()?;
            let from = start.max(sector.start);
            let length = (*end).min(sector.end).checked_sub(from)? as usize;
            (repaired.bytes(from, length) != self.healthy.medium.bytes(from, length)).then_some(path.as_str())
        })
    }

    /// Whether the file reads like this with only some of the faults. The repair has then undone the others.
    fn fewer_faults_give(&self, damaged: &Damaged, path: &str, now: Reading) -> bool {
        (1..(1 << damaged.faults.len()) - 1).any(|chosen| {
            let mut medium = self.healthy.medium.clone();
            for (_, fault) in damaged.faults.iter().enumerate().filter(|(index, _)| chosen >> index & 1 == 1) {
                for &(offset, byte) in fault {
                    medium.put(offset, &[byte]);
                }
            }
            self.read(medium).file(path).starts_with(now)
        })
    }
}

/// A volume that is refused stays as it is.
fn repair<'a>(damaged: &Damaged<'a>) -> (Medium<'a>, Vec<Finding>) {
    let mut options = CheckOptions::default();
    options.unattended = damaged.is_unattended;
    let mut medium = damaged.medium.clone();
    let Ok(report) = check_volume(&medium, &options, &mut |_| true, &()) else { return (medium, Vec::new()) };
    report.plan.apply(&mut medium, &()).expect("the plan lies on the medium");
    (medium, report.findings)
}

fn is_veto(reason: &&String) -> bool {
    reason.starts_with("this repair would")
}

/// As the report has it: one finding makes the file whole, and none leaves it damaged.
fn is_called_whole(findings: &[Finding], path: &str) -> bool {
    let is_path = |other: &Option<String>| other.as_ref().is_some_and(|other| other.eq_ignore_ascii_case(path));
    let own = || findings.iter().filter(|finding| is_path(&finding.path));
    own().any(|finding| finding.effect == Some(Effect::Whole))
        && !own().any(|finding| finding.status == Status::Left || matches!(finding.effect, Some(Effect::Damaged(_))))
        && !findings.iter().any(|finding| is_path(&finding.other_path) && finding.other_effect.is_some())
}
