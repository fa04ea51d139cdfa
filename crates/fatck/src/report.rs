//! The report for people: the findings, then what became of the files, then one line of verdict.

use std::collections::{BTreeMap, HashMap};

use fat_cli::{Console, Tone};
use fat_core::{Effect, Finding, Status, counted};
use fatkit::internal::check::{Mode, Outcome};

use crate::exit_code::{self, CLEAN};

/// Of like findings, and of each list at the end, this many are shown without `-v`.
const SHOWN: usize = 10;

/// What the repairs mean for the files.
#[derive(Default)]
pub struct FileOutcomes<'a> {
    pub whole: Vec<&'a str>,
    pub damaged: Vec<(&'a str, &'a str)>,
    pub saved: Vec<&'a str>,
}

impl<'a> FileOutcomes<'a> {
    pub fn of(findings: &'a [Finding]) -> Self {
        let mut files = Self::default();
        let mut damage = BTreeMap::<&str, Option<&str>>::new();
        for finding in findings {
            files.saved.extend(finding.saved_as.iter().map(String::as_str));
            if let (Some(path), Some(Effect::Damaged(how))) = (&finding.other_path, &finding.other_effect) {
                damage.entry(path).or_default().get_or_insert(how);
            }
            let how = match (&finding.effect, finding.status) {
                (Some(Effect::Damaged(how)), _) => Some(how.as_str()),
                (Some(Effect::Whole), _) => None,
                (None, Status::Left) => Some("not repaired"),
                (None, _) => continue,
            };
            if let Some(known) = finding.path.as_deref().map(|path| damage.entry(path).or_default()) {
                *known = known.or(how);
            }
        }
        for (path, how) in damage {
            match how {
                Some(how) => files.damaged.push((path, how)),
                None => files.whole.push(path),
            }
        }
        files
    }
}

pub fn print(outcome: &Outcome, console: &Console) {
    let args = console.args();
    let is_clean = exit_code::of_volume(outcome) == CLEAN;
    if args.json || args.quiet && is_clean {
        return;
    } else if !args.quiet {
        print_findings(outcome, console, args.verbose);
    }
    let report = &outcome.report;
    let (tone, verdict) = verdict(outcome.mode, outcome.count(Status::Left), outcome.count(Status::Planned));
    let figures =
        format!("; {}, {}/{} clusters", counted(report.entries, "file"), report.usage.used, report.heap.clusters);
    let has_figures = outcome.mode != Mode::Preview || is_clean;
    console.toned(&[
        (Tone::Plain, &outcome.name),
        (Tone::Plain, ": "),
        (tone, &verdict),
        (Tone::Plain, if has_figures { &figures } else { "" }),
    ]);
}

/// The verdict on so many errors that are left, and so many whose repair is planned.
pub fn verdict(mode: Mode, left: usize, planned: usize) -> (Tone, String) {
    let errors = |count: usize| counted(count as u64, "error");
    match (mode, left, planned) {
        (_, 0, 0) => (Tone::Good, "clean".to_owned()),
        (Mode::Preview, 0, _) => (Tone::Bad, format!("{}; nothing was written (-y repairs)", errors(planned))),
        (Mode::Preview, ..) => {
            (Tone::Bad, format!("{}, {left} beyond repair; nothing was written", errors(planned + left)))
        }
        (_, 0, _) => (Tone::Good, format!("{} repaired", errors(planned))),
        (Mode::Safe, ..) => (Tone::Bad, format!("{} repaired, {left} left (see fatck -n)", errors(planned))),
        _ => (Tone::Bad, format!("{} repaired, {left} left", errors(planned))),
    }
}

/// Prints the findings and what becomes of the files: a few of each kind, or `all`.
pub fn print_findings(outcome: &Outcome, console: &Console, all: bool) {
    let findings = &outcome.report.findings;
    let limit = if all { usize::MAX } else { SHOWN };
    let mut totals: HashMap<&str, usize> = HashMap::new();
    for finding in findings {
        *totals.entry(finding.kind.code).or_default() += 1;
    }
    let mut passed: HashMap<&str, usize> = HashMap::new();
    for finding in findings {
        let code = finding.kind.code;
        let earlier = passed.entry(code).or_default();
        if *earlier < limit {
            print_finding(finding, outcome.mode, console);
        } else if *earlier == limit {
            console.line(&format!("... and {} more of {code} (-v lists them all)", totals[code] - limit));
        }
        *earlier += 1;
    }

    let files = FileOutcomes::of(findings);
    let damaged: Vec<String> = files.damaged.iter().map(|(path, how)| format!("{path}: {how}")).collect();
    let title = |done, planned| if outcome.mode == Mode::Preview { planned } else { done };
    print_list(Tone::Good, title("Whole again:", "Would be whole again:"), &files.whole, limit, console);
    print_list(Tone::Bad, title("Damaged:", "Would stay damaged:"), &damaged, limit, console);
    print_list(Tone::Caution, title("Saved:", "Would be saved:"), &files.saved, limit, console);
    if exit_code::of_volume(outcome) != CLEAN {
        console.line("");
    }
}

fn print_list(tone: Tone, title: &str, lines: &[impl std::fmt::Display], limit: usize, console: &Console) {
    if lines.is_empty() {
        return;
    }
    console.line("");
    console.toned(&[(tone, title)]);
    for line in lines.iter().take(limit) {
        console.line(&format!("  {line}"));
    }
    if lines.len() > limit {
        console.line(&format!("  ... and {} more", lines.len() - limit));
    }
}

pub fn print_heading(status: Status, code: &str, place: &str, console: &Console) {
    let (tone, severity) = if status == Status::Noted { (Tone::Caution, "note") } else { (Tone::Bad, "error") };
    console.toned(&[(tone, &format!("{severity}[{code}]")), (Tone::Strong, place)]);
}

fn print_finding(finding: &Finding, mode: Mode, console: &Console) {
    let place = finding.path.as_ref().map_or(String::new(), |path| format!(" {path}"));
    print_heading(finding.status, finding.kind.code, &place, console);
    console.wrapped("  ", &finding.message);
    let repair = if mode == Mode::Preview { finding.repair.clone() } else { finding.repair_done() };
    let repair = finding.saved_as.first().map_or(repair.clone(), |path| format!("{repair} as {path}"));
    match (finding.status, &finding.reason) {
        (Status::Noted, _) => {}
        (Status::Planned, _) => console.wrapped(if mode == Mode::Preview { "  repair: " } else { "  done: " }, &repair),
        (Status::Left, reason) => console.wrapped("  left: ", reason.as_deref().unwrap_or("the repair was declined")),
    }
}
