//! The report of `--all`, on the table and every volume of a disk.

use anyhow::Result;
use fat_cli::{Console, PartitionInfo};
use fat_disk::Disk;
use fatkit::internal::check::{CheckRequest, DiskResults, Outcome, SkipReason, TableOutcome, Unchecked};
use serde_json::{Value, json};

use crate::exit_code::{self, NOT_CHECKED};

/// What has become of a disk so far.
struct Summary<'a> {
    console: &'a Console,
    exit_code: u8,
    is_written: bool,
    table: Option<Value>,
    volumes: Vec<Value>,
    unchecked: Vec<Value>,
}

impl DiskResults for Summary<'_> {
    fn table(&mut self, outcome: TableOutcome) {
        crate::table::print(&outcome, self.console);
        self.table = Some(crate::table::json(&outcome));
        self.exit_code = self.exit_code.max(exit_code::of_table(&outcome));
        self.is_written |= outcome.is_written();
    }

    fn volume(&mut self, partition: Option<u32>, mut outcome: Outcome) {
        if outcome.is_place_in_doubt {
            for finding in &mut outcome.report.findings {
                if finding.status == fat_core::Status::Left
                    && let Some(reason) = &mut finding.reason
                {
                    *reason += ", or name it with --partition";
                }
            }
        }
        crate::report::print(&outcome, self.console);
        let mut document = crate::json::document(&outcome);
        document["partition"] = partition.into();
        self.volumes.push(document);
        self.exit_code = self.exit_code.max(exit_code::of_volume(&outcome));
        self.is_written |= outcome.is_written();
    }

    fn failure(&mut self, partition: u32, error: fatkit::Error) {
        self.console.problem(&format!("partition {partition}"), &error.to_string());
        let result = crate::json::result(NOT_CHECKED);
        self.volumes.push(json!({"result": result, "exit_code": NOT_CHECKED, "partition": partition}));
        self.exit_code = NOT_CHECKED;
    }

    fn unchecked(&mut self, unchecked: Unchecked) {
        if !self.console.args().quiet {
            self.console.line(&unchecked.to_string());
        }
        let reason = match unchecked.reason {
            SkipReason::BeyondEnd => "beyond-end",
            SkipReason::CoversTable => "covers-table",
            SkipReason::OtherContents => "other-contents",
            SkipReason::NoVolume => "no-volume",
        };
        let mut object = PartitionInfo::from(&unchecked.contents).json();
        object["reason"] = reason.into();
        object["message"] = unchecked.reason_in_words().into();
        self.unchecked.push(object);
    }
}

/// Returns the worst exit code.
pub fn run(request: &CheckRequest, whole: &Disk, console: &Console) -> Result<u8> {
    let mut summary =
        Summary { console, exit_code: 0, is_written: false, table: None, volumes: Vec::new(), unchecked: Vec::new() };
    request.run_on_disk(whole, &mut summary, console)?;
    console.json(json!({
        "target": request.output.as_ref().unwrap_or(&request.target).display().to_string(),
        "result": crate::json::result(summary.exit_code),
        "exit_code": summary.exit_code,
        "written": summary.is_written,
        "table": summary.table,
        "volumes": summary.volumes,
        "not_checked": summary.unchecked,
    }));
    Ok(summary.exit_code)
}
