//! The report for people: the findings, then what became of the files, then one line of verdict.

use std::collections::{BTreeMap, HashMap};

use fat_cli::{Console, Tone};
use fat_core::{Effect, Finding, Status, counted};

use crate::run::{Mode, Outcome};

/// Of like findings, and of each list at the end, this many are shown without `-v`.
const SHOWN: usize = 10;

/// What the repairs mean for the files.
#[derive(Default)]
pub struct Fates<'a> {
    pub whole: Vec<&'a str>,
    pub damaged: Vec<(&'a str, &'a str)>,
    pub saved: Vec<&'a str>,
}

impl<'a> Fates<'a> {
    pub fn of(findings: &'a [Finding]) -> Self {
        let (mut fates, mut damage) = (Self::default(), BTreeMap::<&str, Option<&str>>::new());
        for finding in findings {
            fates.saved.extend(finding.saved_as.iter().map(String::as_str));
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
        damage.into_iter().for_each(|(path, how)| {
            if let Some(how) = how { fates.damaged.push((path, how)) } else { fates.whole.push(path) }
        });
        fates
    }
}

pub fn print(outcome: &Outcome, console: &Console) {
    let args = console.args();
    if args.json || args.quiet && outcome.exit_code() == 0 {
        return;
    } else if !args.quiet {
        print_findings(outcome, console, args.verbose);
    }
    let report = &outcome.report;
    let (tone, verdict) = verdict(outcome.mode, outcome.count(Status::Left), outcome.count(Status::Planned));
    let figures =
        format!("; {}, {}/{} clusters", counted(report.entries, "file"), report.usage.used, report.heap.clusters);
    let has_figures = outcome.mode != Mode::Preview || outcome.exit_code() == 0;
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

/// Prints the findings and the fates of the files: a few of each kind, or `all`.
pub fn print_findings(outcome: &Outcome, console: &Console, all: bool) {
    let (findings, limit) = (&outcome.report.findings, if all { usize::MAX } else { SHOWN });
    let mut unshown: HashMap<&str, usize> = HashMap::new();
    findings.iter().for_each(|finding| *unshown.entry(finding.kind.code).or_default() += 1);
    let totals = unshown.clone();
    for finding in findings {
        let (code, left) = (finding.kind.code, unshown.entry(finding.kind.code).or_default());
        match totals[code] - *left {
            shown if shown < limit => print_finding(finding, outcome.mode, console),
            shown if shown == limit => console.line(&format!("... and {left} more of {code} (-v lists them all)")),
            _ => {}
        }
        *left -= 1;
    }
    let (fates, is_preview) = (Fates::of(findings), outcome.mode == Mode::Preview);
    let lists = [
        (
            ["Whole again:", "Would be whole again:"],
            Tone::Good,
            fates.whole.iter().map(|text| text.to_string()).collect::<Vec<_>>(),
        ),
        (
            ["Damaged:", "Would stay damaged:"],
            Tone::Bad,
            fates.damaged.iter().map(|(path, how)| format!("{path}: {how}")).collect(),
        ),
        (["Saved:", "Would be saved:"], Tone::Caution, fates.saved.iter().map(|text| text.to_string()).collect()),
    ];
    for (titles, tone, lines) in lists.iter().filter(|list| !list.2.is_empty()) {
        console.line("");
        console.toned(&[(*tone, titles[usize::from(is_preview)])]);
        lines.iter().take(limit).for_each(|line| console.line(&format!("  {line}")));
        if lines.len() > limit {
            console.line(&format!("  ... and {} more", lines.len() - limit));
        }
    }
    if outcome.exit_code() != 0 {
        console.line("");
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
