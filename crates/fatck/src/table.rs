//! The report on a partition table, for people and for programs.

use fat_cli::{Console, Tone};
use fat_core::{Status, counted};
use fat_disk::{TableFinding, TableFormat};
use fatkit::internal::check::{Mode, TableOutcome};
use serde_json::{Value, json};

use crate::exit_code;

/// Why a finding is left, unless its repair was declined.
fn reason(finding: &TableFinding, mode: Mode) -> Option<&str> {
    match &finding.reason {
        None if mode == Mode::Safe && finding.status == Status::Left => Some("this repair is not made unattended"),
        reason => reason.as_deref(),
    }
}

/// A table without findings gets no line.
pub fn print(outcome: &TableOutcome, console: &Console) {
    let quiet = console.args().quiet;
    if outcome.report.findings.is_empty() || quiet && exit_code::of_table(outcome) == exit_code::CLEAN {
        return;
    }
    if !quiet {
        for finding in &outcome.report.findings {
            print_finding(finding, outcome.mode, console);
        }
    }
    let left = outcome.count(Status::Left);
    let planned = outcome.count(Status::Planned);
    let (tone, verdict) = if outcome.mode == Mode::Preview && left > 0 {
        // Another tool can repair most of these, so they are not "beyond repair".
        let errors = counted((left + planned) as u64, "error");
        (Tone::Bad, format!("{errors}, {left} that -y would leave; nothing was written"))
    } else {
        crate::report::verdict(outcome.mode, left, planned)
    };
    console.toned(&[(Tone::Plain, &outcome.name), (Tone::Plain, ", partition table: "), (tone, &verdict)]);
}

fn print_finding(finding: &TableFinding, mode: Mode, console: &Console) {
    let place = finding.partition.map(|number| format!(" partition {number}")).unwrap_or_default();
    crate::report::print_heading(finding.status, finding.kind.code, &place, console);
    console.wrapped("  ", &finding.message);
    let repair = finding.repair.unwrap_or_default();
    match finding.status {
        Status::Noted => {}
        Status::Planned if mode == Mode::Preview => console.wrapped("  repair: ", repair),
        Status::Planned => console.wrapped("  repair made: ", repair),
        Status::Left => console.wrapped("  left: ", reason(finding, mode).unwrap_or("the repair was declined")),
    }
}

pub fn json(outcome: &TableOutcome) -> Value {
    let format = match outcome.report.format {
        TableFormat::Mbr => "mbr",
        TableFormat::Gpt => "gpt",
        TableFormat::Xbox => "xbox",
    };
    let finding_json = |finding: &TableFinding| {
        json!({
            "code": finding.kind.code,
            "severity": crate::json::severity(finding.kind.severity),
            "status": crate::json::status(finding.status, outcome.mode),
            "partition": finding.partition,
            "other_partition": finding.other_partition,
            "offset": finding.offset,
            "message": finding.message,
            "repair": finding.repair,
            "safe": finding.is_safe,
            "reason": reason(finding, outcome.mode),
        })
    };
    let code = exit_code::of_table(outcome);
    json!({
        "type": format,
        "sector_size": outcome.report.sector_size,
        "result": crate::json::result(code),
        "exit_code": code,
        "written": outcome.is_written(),
        "findings": outcome.report.findings.iter().map(finding_json).collect::<Value>(),
    })
}
