//! The check of the partition table, and its report for people and for programs.

use anyhow::{Context, Result};
use fat_cli::{Console, Tone};
use fat_core::{Status, counted};
use fat_disk::{Disk, TableFinding, TableFormat, TableReport};
use serde_json::{Value, json};

use crate::run::{Interview, Mode, exit_code};

pub struct TableOutcome {
    name: String,
    mode: Mode,
    pub report: TableReport,
}

impl TableOutcome {
    /// Plans the repairs that the mode allows. `None` if the disk has no table.
    pub fn check(whole: &Disk, mode: Mode, console: &Console) -> Result<Option<Self>> {
        let name = whole.path().display().to_string();
        let mut interview = Interview::new(console);
        let report = whole.check_table(&mut |finding| match mode {
            Mode::Preview | Mode::All => true,
            Mode::Safe => finding.is_safe,
            Mode::Ask => {
                interview.approves(finding.kind.code, "", &finding.message, finding.repair.unwrap_or_default())
            }
        });
        if interview.has_quit {
            return Err(fat_core::Error::Cancelled).context(format!("{name}: nothing was written"));
        }
        Ok(report.map(|report| Self { name, mode, report }))
    }

    fn count(&self, status: Status) -> usize {
        self.report.findings.iter().filter(|finding| finding.status == status).count()
    }

    pub fn is_written(&self) -> bool {
        self.mode != Mode::Preview && self.count(Status::Planned) > 0
    }

    pub fn exit_code(&self) -> u8 {
        exit_code(self.mode, self.count(Status::Left), self.count(Status::Planned))
    }

    /// Why a finding is left, unless its repair was declined.
    fn reason<'a>(&self, finding: &'a TableFinding) -> Option<&'a str> {
        match &finding.reason {
            None if self.mode == Mode::Safe && finding.status == Status::Left => {
                Some("this repair is not made unattended")
            }
            reason => reason.as_deref(),
        }
    }

    /// A table without findings gets no line.
    pub fn print(&self, console: &Console) {
        let quiet = console.args().quiet;
        if self.report.findings.is_empty() || quiet && self.exit_code() == 0 {
            return;
        }
        if !quiet {
            for finding in &self.report.findings {
                self.print_finding(finding, console);
            }
        }
        let left = self.count(Status::Left);
        let planned = self.count(Status::Planned);
        let (tone, verdict) = if self.mode == Mode::Preview && left > 0 {
            // Another tool can repair most of these, so they are not "beyond repair".
            let errors = counted((left + planned) as u64, "error");
            (Tone::Bad, format!("{errors}, {left} that -y would leave; nothing was written"))
        } else {
            crate::report::verdict(self.mode, left, planned)
        };
        console.toned(&[(Tone::Plain, &self.name), (Tone::Plain, ", partition table: "), (tone, &verdict)]);
    }

    fn print_finding(&self, finding: &TableFinding, console: &Console) {
        let place = finding.partition.map(|number| format!(" partition {number}")).unwrap_or_default();
        crate::report::print_heading(finding.status, finding.kind.code, &place, console);
        console.wrapped("  ", &finding.message);
        let repair = finding.repair.unwrap_or_default();
        match finding.status {
            Status::Noted => {}
            Status::Planned if self.mode == Mode::Preview => console.wrapped("  repair: ", repair),
            Status::Planned => console.wrapped("  repair made: ", repair),
            Status::Left => console.wrapped("  left: ", self.reason(finding).unwrap_or("the repair was declined")),
        }
    }

    pub fn json(&self) -> Value {
        let format = match self.report.format {
            TableFormat::Mbr => "mbr",
            TableFormat::Gpt => "gpt",
            TableFormat::Xbox => "xbox",
        };
        let finding_json = |finding: &TableFinding| {
            json!({
                "code": finding.kind.code,
                "severity": crate::json::severity(finding.kind.severity),
                "status": crate::json::status(finding.status, self.mode),
                "partition": finding.partition,
                "other_partition": finding.other_partition,
                "offset": finding.offset,
                "message": finding.message,
                "repair": finding.repair,
                "safe": finding.is_safe,
                "reason": self.reason(finding),
            })
        };
        json!({
            "type": format,
            "sector_size": self.report.sector_size,
            "result": crate::json::result(self.exit_code()),
            "exit_code": self.exit_code(),
            "written": self.is_written(),
            "findings": self.report.findings.iter().map(finding_json).collect::<Value>(),
        })
    }
}
