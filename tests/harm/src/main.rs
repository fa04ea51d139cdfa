//! Searches for a repair that makes a volume worse. docs/repair.md has the method.
//!
//! The trials are numbered, and each number always gives the same volume and the same faults.

mod faults;
mod judge;
mod medium;
mod trial;
mod volumes;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Mutex;

use clap::Parser;
use fat_core::Storage;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::trial::{Outcome, Subject};
use crate::volumes::{FILLINGS, SYSTEMS, Volume};

/// So many trials in a row start from one healthy volume.
const TRIALS_PER_VOLUME: u64 = 250;

#[derive(Parser)]
#[command(bin_name = "cargo xtask harm", about = "Search for a repair that makes a volume worse")]
struct Args {
    /// How many trials to run
    #[arg(long, default_value_t = 1_000_000)]
    trials: u64,
    /// The number of the first trial
    #[arg(long, default_value_t = 0)]
    first: u64,
    /// Succeed with up to so many failures, if each needs several faults
    #[arg(long, default_value_t = 0, value_name = "COUNT")]
    tolerate: usize,
    /// Also list the trials in which the verifier stopped a repair
    #[arg(long)]
    vetoes: bool,
    /// Only save the damaged volume of the first trial
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
}

#[derive(Default)]
struct Score {
    /// For each filesystem, the trials that were judged.
    trials: BTreeMap<&'static str, u64>,
    counts: BTreeMap<(&'static str, Outcome), u64>,
    /// A line for each failure and each veto, by the number of its trial.
    lines: BTreeMap<(u64, Outcome), String>,
    /// The trials that crashed, or failed after only one fault.
    plain_failures: u64,
}

impl Score {
    fn total(&self, outcome: Outcome) -> u64 {
        SYSTEMS.iter().filter_map(|system| self.counts.get(&(*system, outcome))).sum()
    }

    fn failures(&self) -> Vec<&String> {
        self.lines.iter().filter(|((_, outcome), _)| outcome.is_failure()).map(|(_, line)| line).collect()
    }

    fn print_table(&self) {
        let print_row = |name: &str, trials: String, cells: [String; Outcome::ALL.len()]| {
            println!("{name:6}{trials:>9}{}", cells.map(|cell| format!("{cell:>13}")).concat());
        };
        print_row("", "Trials".into(), Outcome::ALL.map(|outcome| format!("{outcome:?}")));
        for (&system, trials) in &self.trials {
            let count = |outcome| self.counts.get(&(system, outcome)).unwrap_or(&0).to_string();
            print_row(system, trials.to_string(), Outcome::ALL.map(count));
        }
        let trials: u64 = self.trials.values().sum();
        print_row("all", trials.to_string(), Outcome::ALL.map(|outcome| self.total(outcome).to_string()));
    }
}

/// The filesystem and the filling of a trial's volume.
fn kind_of_volume(trial: u64) -> (&'static str, &'static str) {
    let number = (trial / TRIALS_PER_VOLUME) as usize;
    (SYSTEMS[number % SYSTEMS.len()], FILLINGS[number / SYSTEMS.len() % FILLINGS.len()])
}

fn healthy_volume(trial: u64) -> Volume {
    let (system, filling) = kind_of_volume(trial);
    volumes::make(system, filling, &mut StdRng::seed_from_u64(!(trial / TRIALS_PER_VOLUME)))
}

/// Runs trials that all have one volume.
fn run_batch(trials: Range<u64>, score: &Mutex<Score>) {
    let (system, filling) = kind_of_volume(trials.start);
    let volume = healthy_volume(trials.start);
    let subject = Subject::new(&volume);
    for trial in trials {
        let damaged = subject.damage(&mut StdRng::seed_from_u64(trial));
        let Some(outcomes) = subject.judge(&damaged) else { continue };
        let mut score = score.lock().expect("no thread panics");
        *score.trials.entry(system).or_default() += 1;
        for (outcome, example) in outcomes {
            *score.counts.entry((system, outcome)).or_default() += 1;
            let is_plain = outcome == Outcome::Crashed || outcome.is_failure() && damaged.has_one_fault();
            score.plain_failures += u64::from(is_plain);
            if outcome != Outcome::Restored {
                let line = format!("{trial} {system} {filling}: {outcome:?} {example}, after: {}", damaged.description);
                score.lines.insert((trial, outcome), line);
            }
        }
    }
}

fn search(trials: Range<u64>) -> Score {
    let score = Mutex::default();
    let volumes = Mutex::new(trials.start / TRIALS_PER_VOLUME..trials.end.div_ceil(TRIALS_PER_VOLUME));
    let next_volume = || volumes.lock().expect("no thread panics").next();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some(volume) = next_volume() {
                    let start = volume * TRIALS_PER_VOLUME;
                    run_batch(trials.start.max(start)..trials.end.min(start + TRIALS_PER_VOLUME), &score);
                }
            });
        }
    });
    score.into_inner().expect("no thread panics")
}

fn main() -> std::io::Result<ExitCode> {
    let args = Args::parse();
    if let Some(path) = args.save {
        let volume = healthy_volume(args.first);
        let damaged = Subject::new(&volume).damage(&mut StdRng::seed_from_u64(args.first));
        std::fs::write(path, damaged.medium.bytes(0, damaged.medium.size() as usize))?;
        println!("{}", damaged.description);
        return Ok(ExitCode::SUCCESS);
    }
    let score = search(args.first..args.first + args.trials);
    for ((_, outcome), line) in &score.lines {
        if outcome.is_failure() || args.vetoes {
            println!("{line}");
        }
    }
    score.print_table();
    println!("{} failures, {} of them crashes or after one fault", score.failures().len(), score.plain_failures);
    let is_tolerated = score.plain_failures == 0 && score.failures().len() <= args.tolerate;
    Ok(if is_tolerated { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_repair_makes_any_kind_of_volume_worse() {
        let count = TRIALS_PER_VOLUME * (SYSTEMS.len() * FILLINGS.len()) as u64;
        let score = search(0..count);
        assert_eq!(score.failures(), Vec::<&String>::new());
        // A checker that repaired nothing would do no harm either.
        assert!(score.total(Outcome::Restored) > count * 2 / 5);
    }
}
