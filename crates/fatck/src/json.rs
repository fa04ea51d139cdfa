//! The report for programs. docs/json.md describes it.

use fat_core::{Finding, Severity, Status};
use fatkit::internal::check::{Mode, Outcome};
use serde_json::{Value, json};

use crate::exit_code;
use crate::report::FileOutcomes;

pub fn result(exit_code: u8) -> &'static str {
    match exit_code {
        0 => "clean",
        1 => "repaired",
        4 => "errors",
        _ => "failed",
    }
}

pub fn document(outcome: &Outcome) -> Value {
    let report = &outcome.report;
    let files = FileOutcomes::of(&report.findings);
    let code = exit_code::of_volume(outcome);
    json!({
        "target": outcome.name,
        "result": result(code),
        "exit_code": code,
        "written": outcome.is_written(),
        "type": report.system.to_string(),
        "files": report.entries,
        "clusters": {"total": report.heap.clusters, "used": report.usage.used, "free": report.usage.free, "bad": report.usage.bad},
        "findings": report.findings.iter().map(|other| finding(other, outcome.mode)).collect::<Value>(),
        "whole": files.whole,
        "damaged": files.damaged.iter().map(|(path, how)| json!({"path": path, "damage": how})).collect::<Value>(),
        "saved": files.saved,
    })
}

pub fn status(status: Status, mode: Mode) -> &'static str {
    match status {
        Status::Noted => "noted",
        Status::Planned if mode == Mode::Preview => "planned",
        Status::Planned => "repaired",
        Status::Left => "left",
    }
}

pub fn severity(severity: Severity) -> &'static str {
    if severity == Severity::Note { "note" } else { "error" }
}

fn finding(finding: &Finding, mode: Mode) -> Value {
    json!({
        "code": finding.kind.code,
        "severity": severity(finding.kind.severity),
        "status": status(finding.status, mode),
        "path": finding.path,
        "other_path": finding.other_path,
        "offset": finding.offset,
        "message": finding.message,
        "repair": Some(&finding.repair).filter(|text| !text.is_empty()),
        "safe": finding.is_safe,
        "reason": finding.reason,
        "saved_as": finding.saved_as,
    })
}
