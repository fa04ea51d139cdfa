//! Plans the repairs of one volume, and makes them.

use std::collections::HashSet;
use std::ops::Range;

use fat_core::{CheckOptions, CheckReport, Filesystem, Finding, Plan, Status, Visit, check_volume, human_size};
use fat_disk::Disk;

use super::Mode;
use crate::internal::{Answer, Context, RepairQuestion, Supervisor};
use crate::{Error, Notice, Result};

/// A plan reports what it could not read in blocks of this size.
const BLOCK: u64 = 512;

pub struct Outcome {
    /// The volume that the report is about.
    pub name: String,
    pub mode: Mode,
    pub report: CheckReport,
    /// Whether every error is left because the partition table may give the volume a wrong place.
    pub is_place_in_doubt: bool,
}

impl Outcome {
    pub fn count(&self, status: Status) -> usize {
        self.report.findings.iter().filter(|finding| finding.status == status).count()
    }

    pub fn is_written(&self) -> bool {
        self.mode != Mode::Preview && !self.report.plan.is_empty()
    }
}

pub(crate) struct Checker<'a> {
    pub mode: Mode,
    pub options: CheckOptions,
    pub supervisor: &'a dyn Supervisor,
}

impl Checker<'_> {
    /// Checks a volume, and plans the repairs that the mode allows.
    pub fn check(&self, volume: &Disk) -> Result<Outcome> {
        let mut interview = Interview::new(self.supervisor);
        let outcome = self.check_with(volume, &mut |finding| {
            let path = finding.path.as_deref().unwrap_or_default();
            let question =
                RepairQuestion { code: finding.kind.code, path, message: &finding.message, repair: &finding.repair };
            self.mode != Mode::Ask || interview.approves(&question)
        })?;
        interview.finish(&outcome.name)?;
        Ok(outcome)
    }

    /// Checks a volume whose place is in doubt, and leaves every error.
    pub(super) fn check_without_repair(&self, volume: &Disk) -> Result<Outcome> {
        let mut outcome = self.check_with(volume, &mut |_| false)?;
        outcome.is_place_in_doubt = true;
        outcome.report.plan = Plan::default();
        for finding in &mut outcome.report.findings {
            if finding.status != Status::Noted {
                finding.status = Status::Left;
                finding.reason = Some("the partition's place is in doubt; correct the table first".into());
            }
        }
        Ok(outcome)
    }

    fn check_with(&self, volume: &Disk, approve: &mut dyn FnMut(&Finding) -> bool) -> Result<Outcome> {
        let name = volume.path().display().to_string();
        let mut options = self.options.clone();
        options.unattended = self.mode == Mode::Safe;
        let report = check_volume(volume, &options, approve, self.supervisor);
        // No repair may build on what a corrupt container gave.
        volume.check_container()?;
        Ok(Outcome { report: report.context(&name)?, name, mode: self.mode, is_place_in_doubt: false })
    }

    /// Makes the planned repairs, unless this is a preview.
    pub fn write(&self, volume: &mut Disk, outcome: &Outcome) -> Result<()> {
        if self.mode == Mode::Preview {
            return Ok(());
        }
        let stopped = || format!("{}: the repair stopped part-way, and another run will finish it", outcome.name);
        let offsets = outcome.report.plan.apply(volume, self.supervisor).with_context(stopped)?;
        self.warn_of_unreadable(volume, offsets.into_iter().map(|offset| offset..offset + BLOCK).collect());
        if let Some(mount) = volume.mounts().first()
            && outcome.is_written()
        {
            let message = format!("mount {} again before it is written to", mount.point.display());
            self.supervisor.notice(Notice::warning("mounted", message));
        }
        Ok(())
    }

    /// Names the files that have one of these byte ranges, of which a copy holds zeros.
    pub(super) fn warn_of_unreadable(&self, disk: &Disk, mut unreadable: Vec<Range<u64>>) {
        if unreadable.is_empty() {
            return;
        }
        let warn = |message: String| self.supervisor.notice(Notice::warning("unreadable-sectors", message));
        let total = human_size(unreadable.iter().map(|range| range.end - range.start).sum());
        warn(format!("{total} could not be read, and their copy holds zeros"));
        let Ok(volume) = Filesystem::open(disk, self.options.code_page) else { return };
        let offset = |cluster| volume.heap().cluster_offset(cluster);
        unreadable.sort_unstable_by_key(|bad| bad.start);
        let is_hit = |run: &Range<u32>| {
            let next = unreadable.get(unreadable.partition_point(|bad| bad.end <= offset(run.start)));
            next.is_some_and(|bad| bad.start < offset(run.end))
        };
        let _ = volume.walk::<()>("", &volume.root(), false, |visit| {
            if let Visit::Entry { path, entry, .. } = visit
                && volume.chain(entry).extents.iter().any(is_hit)
            {
                warn(format!("{path} has sectors that could not be read"));
            }
            Ok(true)
        });
    }
}

/// Asks about each repair of one volume or table.
pub(super) struct Interview<'a> {
    supervisor: &'a dyn Supervisor,
    /// The kinds of finding that are approved once and for all.
    settled: HashSet<&'static str>,
    has_quit: bool,
}

impl<'a> Interview<'a> {
    pub fn new(supervisor: &'a dyn Supervisor) -> Self {
        Self { supervisor, settled: HashSet::new(), has_quit: false }
    }

    pub fn approves(&mut self, question: &RepairQuestion) -> bool {
        if self.has_quit {
            return false;
        }
        if self.settled.contains(question.code) {
            return true;
        }
        let answer = self.supervisor.ask_about_repair(question);
        if answer == Answer::AllOfThisKind {
            self.settled.insert(question.code);
        }
        self.has_quit = answer == Answer::Quit;
        matches!(answer, Answer::Yes | Answer::AllOfThisKind)
    }

    /// Fails if the answer was to quit. `name` is what was checked.
    pub fn finish(self, name: &str) -> Result<()> {
        if self.has_quit {
            return Err(Error::cancelled().context(format!("{name}: nothing was written")));
        }
        Ok(())
    }
}
