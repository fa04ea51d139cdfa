//! Carries out one check or repair, whichever command line asked for it.

use std::collections::HashSet;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result};
use fat_cli::{Console, PlaceArgs, refusal};
use fat_core::{
    CheckOptions, CheckReport, Filesystem, Finding, Plan, Status, Storage, Visit, check_volume, human_size,
};
use fat_disk::{Access, Disk, NewImage};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Plan every repair, and make none.
    Preview,
    Safe,
    All,
    Ask,
}

pub struct Request {
    pub target: PathBuf,
    pub place: PlaceArgs,
    pub mode: Mode,
    /// Whether the volume may be mounted read-only.
    pub at_boot: bool,
    pub options: CheckOptions,
    pub undo_file: Option<PathBuf>,
    pub copy: Option<PathBuf>,
}

pub struct Outcome {
    /// The volume that the report is about.
    pub name: String,
    pub mode: Mode,
    pub report: CheckReport,
}

impl Outcome {
    pub fn count(&self, status: Status) -> usize {
        self.report.findings.iter().filter(|finding| finding.status == status).count()
    }

    pub fn is_written(&self) -> bool {
        self.mode != Mode::Preview && !self.report.plan.is_empty()
    }

    pub fn exit_code(&self) -> u8 {
        exit_code(self.mode, self.count(Status::Left), self.count(Status::Planned))
    }
}

/// As fsck(8) has them, for so many errors that are left, and so many whose repair is planned.
pub fn exit_code(mode: Mode, left: usize, planned: usize) -> u8 {
    match (left, planned) {
        (0, 0) => 0,
        (0, _) if mode != Mode::Preview => 1,
        _ => 4,
    }
}

impl Request {
    pub fn open(&self, console: &Console) -> Result<Disk> {
        self.place.find_volume(self.open_disk(console)?, console)
    }

    /// Refuses what can be refused before the check, and opens the whole disk. A packed one is verified.
    pub fn open_disk(&self, console: &Console) -> Result<Disk> {
        if self.mode == Mode::Ask && !console.can_ask() {
            return Err(refusal("there is no terminal to ask on", "-p for the safe repairs, or -y for all"));
        }
        // Since the first release, `-` is the name of a file here.
        self.undo_file.iter().chain(&self.copy).try_for_each(|path| fat_cli::check_file_is_new(path))?;
        let access = match self.mode {
            _ if self.copy.is_some() => Access::Read,
            Mode::Preview => Access::Read,
            _ if self.at_boot => Access::WriteAtBoot,
            _ => Access::Write,
        };
        let disk = self.place.open_disk(&self.target, access, console)?;
        disk.unpack(0..disk.size(), console)?;
        Ok(disk)
    }

    pub fn run(&self, mut disk: Disk, console: &Console) -> Result<Outcome> {
        for path in self.undo_file.iter().chain(&self.copy) {
            fat_cli::check_not_on(&disk, path)?;
        }
        fat_cli::stop_at_safe_points();
        let mut image = None;
        if let Some(path) = &self.copy {
            Filesystem::open(&disk, self.options.code_page).with_context(|| self.target.display().to_string())?;
            let mut copy = image.insert(NewImage::create(path, disk.size())?).disk();
            let unreadable = disk.copy_sparsely(&mut copy, console).with_context(|| path.display().to_string())?;
            self.warn_of_unreadable(&copy, &unreadable, console);
            disk = copy;
        }
        let outcome = self.check(&disk, console)?;
        if let Some(path) = &self.undo_file
            && self.mode != Mode::Preview
        {
            fat_disk::save_undo(path, &disk, &outcome.report.plan)?;
        }
        self.write(&mut disk, &outcome, console)?;
        image.map(|image| image.publish_packed(false, console)).transpose()?;
        Ok(outcome)
    }

    /// Checks a volume, and plans the repairs that the mode allows.
    pub fn check(&self, disk: &Disk, console: &Console) -> Result<Outcome> {
        let mut interview = Interview::new(console);
        let mut approve = |finding: &Finding| {
            let path = finding.path.as_deref().unwrap_or_default();
            self.mode != Mode::Ask || interview.approves(finding.kind.code, path, &finding.message, &finding.repair)
        };
        let outcome = self.check_with(disk, &mut approve, console)?;
        if interview.has_quit {
            return Err(fat_core::Error::Cancelled).context(format!("{}: nothing was written", outcome.name));
        }
        Ok(outcome)
    }

    /// Checks a volume, and leaves every error for this reason.
    pub fn check_without_repair(&self, disk: &Disk, reason: &str, console: &Console) -> Result<Outcome> {
        let mut outcome = self.check_with(disk, &mut |_| false, console)?;
        outcome.report.plan = Plan::default();
        for finding in &mut outcome.report.findings {
            if finding.status != Status::Noted {
                finding.status = Status::Left;
                finding.reason = Some(reason.into());
            }
        }
        Ok(outcome)
    }

    fn check_with(&self, disk: &Disk, approve: &mut dyn FnMut(&Finding) -> bool, console: &Console) -> Result<Outcome> {
        let name = disk.path().display().to_string();
        let mut options = self.options.clone();
        options.unattended = self.mode == Mode::Safe;
        let report = check_volume(disk, &options, approve, console).context(name.clone())?;
        Ok(Outcome { name, mode: self.mode, report })
    }

    /// Makes the planned repairs, unless this is a preview.
    pub fn write(&self, disk: &mut Disk, outcome: &Outcome, console: &Console) -> Result<()> {
        if self.mode == Mode::Preview {
            return Ok(());
        }
        let stopped = || format!("{}: the repair stopped part-way, and another run will finish it", outcome.name);
        let offsets = outcome.report.plan.apply(disk, console).with_context(stopped)?;
        let unreadable: Vec<Range<u64>> = offsets.into_iter().map(|at| at..at + 512).collect();
        self.warn_of_unreadable(disk, &unreadable, console);
        if let Some(mount) = disk.mounts().first()
            && outcome.is_written()
        {
            console.warn(&format!("mount {} again before it is written to", mount.point.display()));
        }
        Ok(())
    }

    /// Names the files that have one of these byte ranges, of which a copy holds zeros.
    pub fn warn_of_unreadable(&self, disk: &Disk, unreadable: &[Range<u64>], console: &Console) {
        if unreadable.is_empty() {
            return;
        }
        let total = human_size(unreadable.iter().map(|range| range.end - range.start).sum());
        console.warn(&format!("{total} could not be read, and their copy holds zeros"));
        let Ok(volume) = Filesystem::open(disk, self.options.code_page) else { return };
        let offset = |cluster| volume.heap().cluster_offset(cluster);
        let mut unreadable = unreadable.to_vec();
        unreadable.sort_unstable_by_key(|bad| bad.start);
        let is_hit = |run: &Range<u32>| {
            let next = unreadable.get(unreadable.partition_point(|bad| bad.end <= offset(run.start)));
            next.is_some_and(|bad| bad.start < offset(run.end))
        };
        let _ = volume.walk::<()>("", &volume.root(), false, |visit| {
            if let Visit::Entry { path, entry, .. } = visit
                && volume.chain(entry).extents.iter().any(is_hit)
            {
                console.warn(&format!("{path} has sectors that could not be read"));
            }
            Ok(true)
        });
    }
}

/// The questions of `-r`.
pub struct Interview<'a> {
    console: &'a Console,
    /// The kinds of finding that the user has approved once and for all.
    settled: HashSet<&'static str>,
    pub has_quit: bool,
}

impl<'a> Interview<'a> {
    pub fn new(console: &'a Console) -> Self {
        Self { console, settled: HashSet::new(), has_quit: false }
    }

    pub fn approves(&mut self, code: &'static str, place: &str, message: &str, repair: &str) -> bool {
        let mut context = vec![format!("error[{code}] {place}"), format!("  {message}"), format!("  repair: {repair}")];
        while !self.has_quit && !self.settled.contains(code) {
            match self
                .console
                .ask(&std::mem::take(&mut context), "Repair? [y]es, [n]o, [a]ll of this kind, [q]uit:")
                .as_deref()
            {
                Some("y" | "yes") => return true,
                Some("n" | "no") => return false,
                Some("a" | "all") => drop(self.settled.insert(code)),
                Some("q" | "quit") | None => self.has_quit = true,
                Some(_) => {}
            }
        }
        !self.has_quit
    }
}
