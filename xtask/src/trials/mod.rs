//! Runs fatkit and its peers on the same damaged volumes, and prints tables of what each saves.
//! docs/performance.md has the method.

mod damage;
mod power_cuts;
mod recovery;

use std::collections::{BTreeMap, HashSet};

use anyhow::Result;

use crate::build;
use crate::shell::Shell;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Part {
    Damage,
    PowerCuts,
    Recovery,
}

pub fn run(rounds: u64, parts: &[Part]) -> Result<()> {
    let binaries = build::release()?;
    type Trial = fn(&Shell, u64) -> Result<()>;
    let all: [(Part, Trial); 3] =
        [(Part::Damage, damage::run), (Part::PowerCuts, power_cuts::run), (Part::Recovery, recovery::run)];
    for (_, trial) in all.into_iter().filter(|(part, _)| parts.is_empty() || parts.contains(part)) {
        let folder = tempfile::tempdir()?;
        trial(&Shell::new(folder.path(), &binaries), rounds)?;
        println!();
    }
    Ok(())
}

/// The sum of each file below a folder, by its path there.
type Sums = BTreeMap<String, String>;

fn sums(shell: &Shell, folder: &str) -> Result<Sums> {
    let lines = shell.run(&format!("mkdir -p {folder} && cd {folder} && find . -type f -exec md5sum {{}} +"))?;
    Ok(lines.lines().filter_map(|line| line.split_once("  ")).map(|(sum, path)| (path.into(), sum.into())).collect())
}

/// The files that a tool was to save, and those that are intact: under their own name, and under any.
#[derive(Clone, Copy, Default)]
struct Score {
    wanted: usize,
    named: usize,
    intact: usize,
}

impl Score {
    fn add(&mut self, wanted: &Sums, found: &Sums, key: fn(&str) -> &str) {
        let named: HashSet<(&str, &String)> = found.iter().map(|(path, sum)| (key(path), sum)).collect();
        let anywhere: HashSet<&String> = found.values().collect();
        self.wanted += wanted.len();
        self.named += wanted.iter().filter(|(path, sum)| named.contains(&(key(path), *sum))).count();
        self.intact += wanted.values().filter(|sum| anywhere.contains(sum)).count();
    }
}

/// The checkers for a type, as `-F` names it. Each exit code is accepted: what counts is the volume that is left.
fn checkers(system: &str) -> [&'static str; 2] {
    ["fatck -y", if system == "exfat" { "fsck.exfat -y -s" } else { "fsck.fat -y" }]
}

/// The files after a checker has had a copy of the image. On FAT, mcopy reads them. exFAT is read by fatdump, which
/// needs no boot sector, and so only if blkid finds one.
fn after_repair(shell: &Shell, image: &str, system: &str, checker: &str) -> Result<Sums> {
    let read = if system == "exfat" {
        "blkid -p copy | grep -q exfat && timeout 60 fatdump extract copy out"
    } else {
        "mcopy -s -n -i copy :: out"
    };
    shell.run(&format!(
        "cp --sparse=always {image} copy; rm -rf out; mkdir out; timeout 60 {checker} copy || :; timeout 60 {read} || :"
    ))?;
    sums(shell, "out")
}
