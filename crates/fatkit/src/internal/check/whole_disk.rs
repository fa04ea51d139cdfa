//! Checks the partition table and every volume of a disk.
//!
//! All are checked before the first write, so that one undo file can cover them all.

use std::fmt;

use fat_core::{Plan, Status, Storage};
use fat_disk::{Disk, PartitionTable, TableReport};

use super::volume::{Checker, Interview};
use super::{CheckRequest, Mode, Outcome};
use crate::internal::open::{PartitionContents, Place, warn_if_mounted};
use crate::internal::output::WorkingCopy;
use crate::internal::{RepairQuestion, Supervisor};
use crate::{Error, Notice, Result};

/// Takes each result as soon as its repairs are written.
pub trait DiskResults {
    fn table(&mut self, outcome: TableOutcome);
    /// `partition` is `None` if the disk was checked as one volume.
    fn volume(&mut self, partition: Option<u32>, outcome: Outcome);
    fn failure(&mut self, partition: u32, error: Error);
    fn unchecked(&mut self, unchecked: Unchecked);
}

pub struct TableOutcome {
    pub name: String,
    pub mode: Mode,
    pub report: TableReport,
}

impl TableOutcome {
    /// Plans the repairs that the mode allows. `None` if the disk has no table.
    fn check(whole: &Disk, mode: Mode, supervisor: &dyn Supervisor) -> Result<Option<Self>> {
        let name = whole.path().display().to_string();
        let mut interview = Interview::new(supervisor);
        let report = PartitionTable::of(whole).check(&mut |finding| match mode {
            Mode::Preview | Mode::All => true,
            Mode::Safe => finding.is_safe,
            Mode::Ask => {
                let repair = finding.repair.unwrap_or_default();
                interview.approves(&RepairQuestion {
                    code: finding.kind.code,
                    path: "",
                    message: &finding.message,
                    repair,
                })
            }
        });
        interview.finish(&name)?;
        Ok(report.map(|report| Self { name, mode, report }))
    }

    pub fn count(&self, status: Status) -> usize {
        self.report.findings.iter().filter(|finding| finding.status == status).count()
    }

    pub fn is_written(&self) -> bool {
        self.mode != Mode::Preview && self.count(Status::Planned) > 0
    }

    fn has_errors(&self) -> bool {
        self.report.findings.iter().any(|finding| finding.status != Status::Noted)
    }
}

#[derive(Clone, Copy)]
pub enum SkipReason {
    BeyondEnd,
    /// It starts with the table, as the entry does that an ISO image has for itself.
    CoversTable,
    OtherContents,
    NoVolume,
}

/// A partition whose contents are not checked.
pub struct Unchecked {
    pub contents: PartitionContents,
    pub reason: SkipReason,
}

impl Unchecked {
    pub fn reason_in_words(&self) -> String {
        match self.reason {
            SkipReason::BeyondEnd => "it starts beyond the end of the disk".into(),
            SkipReason::CoversTable => "it starts at sector 0, and so includes the partition table".into(),
            SkipReason::OtherContents => format!("it holds {}", self.contents.summary()),
            SkipReason::NoVolume => "it holds no volume or other known contents".into(),
        }
    }
}

impl fmt::Display for Unchecked {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "not checked: partition {}: {}", self.contents.title(), self.reason_in_words())
    }
}

/// `None` for a partition that is to be checked as a volume.
fn reason_to_skip(whole: &Disk, contents: &PartitionContents) -> Option<SkipReason> {
    if contents.partition.start >= whole.size() {
        Some(SkipReason::BeyondEnd)
    } else if contents.partition.start == 0 {
        Some(SkipReason::CoversTable)
    } else if contents.is_volume {
        None
    } else if whole.is_in_use(&contents.partition) {
        Some(SkipReason::OtherContents)
    } else {
        Some(SkipReason::NoVolume)
    }
}

/// The partitions of a disk that hold volumes.
pub fn volumes_of(whole: &Disk) -> Vec<PartitionContents> {
    PartitionContents::of(whole).into_iter().filter(|contents| contents.is_volume).collect()
}

impl CheckRequest {
    /// Checks or repairs the table and every volume, also after one has failed.
    pub fn run_on_disk(&self, source: &Disk, results: &mut dyn DiskResults, supervisor: &dyn Supervisor) -> Result<()> {
        self.check_outputs_are_apart(source)?;
        let checker = self.checker(supervisor);
        let copy = self.copy(source, &checker)?;
        let mut whole = copy.as_ref().map_or_else(|| source.clone(), WorkingCopy::disk);
        match TableOutcome::check(&whole, self.mode, supervisor)? {
            Some(table) => self.run_on_table(&mut whole, table, &checker, results)?,
            None => self.run_on_only_volume(&whole, results, supervisor)?,
        }
        if let Some(copy) = copy {
            copy.publish(supervisor)?;
        }
        Ok(())
    }

    fn run_on_only_volume(
        &self,
        whole: &Disk,
        results: &mut dyn DiskResults,
        supervisor: &dyn Supervisor,
    ) -> Result<()> {
        let volume = Place::default().find_volume(whole.clone(), supervisor)?;
        // `whole` is the copy already, if there is to be one.
        let in_place = Self { output: None, ..self.clone() };
        results.volume(None, in_place.run(&volume, supervisor)?);
        Ok(())
    }

    fn run_on_table(
        &self,
        whole: &mut Disk,
        table: TableOutcome,
        checker: &Checker,
        results: &mut dyn DiskResults,
    ) -> Result<()> {
        let supervisor = checker.supervisor;
        let mut volumes = Vec::new();
        let mut skipped = Vec::new();
        for partition in &table.report.partitions {
            let contents = PartitionContents::describe(whole, *partition);
            match reason_to_skip(whole, &contents) {
                Some(reason) => skipped.push(Unchecked { contents, reason }),
                None => volumes.push(contents),
            }
        }
        if volumes.is_empty() && !table.has_errors() {
            // With nothing to check, the disk cannot be called clean. The search for a volume says what is there.
            for unchecked in &skipped {
                supervisor.notice(Notice::warning("partition-not-checked", unchecked.to_string()));
            }
            return self.run_on_only_volume(whole, results, supervisor);
        }

        warn_if_mounted(whole, supervisor);
        supervisor.before_writing();
        let is_stopped = |error: &Error| error.is_cancellation() || supervisor.is_cancelled();
        let mut checked = Vec::new();
        for contents in &volumes {
            match check_partition(whole, contents, &table, checker) {
                Err(error) if is_stopped(&error) => return Err(error),
                result => checked.push((contents.partition.number, result)),
            }
        }
        if let Some(path) = &self.undo_file {
            let succeeded = checked.iter().filter_map(|(_, result)| result.as_ref().ok());
            let plans: Vec<(&Disk, &Plan)> = succeeded
                .filter(|(_, outcome)| outcome.is_written())
                .map(|(volume, outcome)| (volume, &outcome.report.plan))
                .collect();
            fat_disk::save_disk_undo(path, whole, &table.report, &plans)?;
        }

        if table.is_written() {
            table.report.apply(whole)?;
        }
        results.table(table);
        for (number, result) in checked {
            match result.and_then(|(mut volume, outcome)| checker.write(&mut volume, &outcome).map(|()| outcome)) {
                Ok(outcome) => results.volume(Some(number), outcome),
                Err(error) if is_stopped(&error) => return Err(error),
                Err(error) => results.failure(number, error),
            }
        }
        for unchecked in skipped {
            results.unchecked(unchecked);
        }
        Ok(())
    }
}

fn check_partition(
    whole: &Disk,
    contents: &PartitionContents,
    table: &TableOutcome,
    checker: &Checker,
) -> Result<(Disk, Outcome)> {
    let volume = contents.open_volume(whole, checker.supervisor)?;
    let number = contents.partition.number;
    if checker.mode == Mode::Ask {
        checker.supervisor.notice(Notice::info("checking-partition", format!("checking partition {number}")));
    }
    let mut outcome = if table.report.is_place_in_doubt(&contents.partition) {
        checker.check_without_repair(&volume)?
    } else {
        checker.check(&volume)?
    };
    outcome.name += &format!(", partition {number}");
    Ok((volume, outcome))
}
