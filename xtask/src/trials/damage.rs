//! Damages used volumes in ways that cards show, and counts the files that each checker leaves intact.

use anyhow::{Context, Result};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, RngCore, SeedableRng};
use serde_json::Value;

use super::{Score, after_repair, checkers, sums};
use crate::shell::Shell;

/// The type, its own formatter, and the bytes of an entry in its FAT.
const SYSTEMS: [(&str, &str, usize); 3] =
    [("16", "mkfs.fat -F 16 -s 4", 2), ("32", "mkfs.fat -F 32 -s 1", 4), ("exfat", "mkfs.exfat -c 4K", 4)];
const FILES: usize = 40;

struct Volume {
    bytes: Vec<u8>,
    width: usize,
    fats: Vec<usize>,
    /// The clusters of each file that lies in pieces, and so has a chain on exFAT too.
    chains: Vec<Vec<usize>>,
}

type Damage = fn(&mut Volume, &mut StdRng);

const DAMAGES: [(&str, Damage); 6] = [
    ("The boot sector is zeroed", |volume, _| volume.bytes[..512].fill(0)),
    ("It is zeroed with its backup", |volume, _| volume.bytes[..volume.fats[0]].fill(0)),
    ("A sector of the first FAT is noise", |volume, rng| {
        let at = volume.fats[0] + volume.any_cluster(rng) * volume.width / 512 * 512;
        rng.fill_bytes(&mut volume.bytes[at..][..512]);
    }),
    ("A sector is zeroed in every FAT", |volume, rng| {
        let within = volume.any_cluster(rng) * volume.width / 512 * 512;
        volume.fats.iter().for_each(|fat| volume.bytes[fat + within..][..512].fill(0));
    }),
    ("Three links are lost", |volume, rng| (0..3).for_each(|_| volume.link(volume.any_cluster(rng), 0))),
    ("A link leads into another file", |volume, rng| volume.link(volume.any_cluster(rng), volume.any_cluster(rng))),
];

impl Volume {
    /// Files are written, every other one is deleted, and larger ones then fill the gaps.
    fn make(shell: &Shell, (system, formatter, width): (&str, &str, usize), rng: &mut StdRng) -> Result<Self> {
        shell
            .run(&format!("rm -rf tree image; mkdir -p tree/old tree/new; truncate -s 36M image; {formatter} image"))?;
        for (folder, number) in
            ["old", "new"].into_iter().flat_map(|folder| (0..FILES).map(move |number| (folder, number)))
        {
            let mut contents = vec![0; rng.random_range(if folder == "old" { 1..40_000 } else { 50_000..90_000 })];
            rng.fill_bytes(&mut contents);
            std::fs::write(shell.folder.join(format!("tree/{folder}/file {number}.dat")), contents)?;
        }
        let (put, remove) = match system {
            "exfat" => ("put() { fatedit put image $1 /; }", "fatedit rm image '/old/*[13579].dat'"),
            _ => (
                "put() { mcopy -s -i image $1 ::; }",
                "for path in tree/old/*[13579].dat; do mdel -i image \"::${path#tree}\"; done",
            ),
        };
        // A filler leaves so little room at the end that the new files need the gaps.
        let free = |shell: &Shell| -> Result<u64> {
            let info: Value = serde_json::from_str(&shell.run("fatdump --json image")?)?;
            let free = info["clusters"]["free"].as_u64().context("no free clusters")?;
            Ok(free * info["layout"]["cluster_size"].as_u64().context("no cluster size")?)
        };
        let bytes_of = |files: &str| anyhow::Ok(shell.run(&format!("cat {files} | wc -c"))?.trim().parse::<u64>()?);
        shell.run(&format!("{put}; put tree/old"))?;
        let filler = free(shell)? + bytes_of("tree/old/*[13579].dat")? - bytes_of("tree/new/*")? - 4096 * FILES as u64;
        shell.run(&format!(
            "{put}; truncate -s {filler} filler; put filler; {remove}; rm tree/old/*[13579].dat; put tree/new"
        ))?;
        let mut chains = Vec::new();
        for number in 0..FILES {
            let chain: Value =
                serde_json::from_str(&shell.run(&format!("fatdump chain --json image '/new/file {number}.dat'"))?)?;
            let extents = chain["extents"].as_array().context("no extents")?;
            let clusters = |extent: &Value| {
                let [first, count] =
                    ["first_cluster", "clusters"].map(|field| extent[field].as_u64().unwrap_or(0) as usize);
                first..first + count
            };
            chains.extend((extents.len() > 1).then(|| extents.iter().flat_map(clusters).collect::<Vec<_>>()));
        }
        anyhow::ensure!(!chains.is_empty(), "no file lies in pieces");
        let info: Value = serde_json::from_str(&shell.run("fatdump --json image")?)?;
        let regions = info["layout"]["regions"].as_array().context("no regions")?.iter();
        let fats = regions.filter(|region| region["name"].as_str().is_some_and(|name| name.starts_with("FAT")));
        let fats = fats.filter_map(|region| Some(region["offset"].as_u64()? as usize)).collect();
        Ok(Self { bytes: std::fs::read(shell.folder.join("image"))?, width, fats, chains })
    }

    fn any_cluster(&self, rng: &mut StdRng) -> usize {
        self.chains.choose(rng).and_then(|chain| chain.choose(rng)).copied().unwrap_or(2)
    }

    fn link(&mut self, cluster: usize, value: usize) {
        for fat in &self.fats {
            self.bytes[fat + cluster * self.width..][..self.width].copy_from_slice(&value.to_le_bytes()[..self.width]);
        }
    }
}

pub fn run(shell: &Shell, rounds: u64) -> Result<()> {
    // By damage, then FAT or exFAT, then checker.
    let mut scores = [[[Score::default(); 2]; 2]; DAMAGES.len()];
    for (seed, system) in (0..rounds).flat_map(|seed| SYSTEMS.map(|system| (seed, system))) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut volume = Volume::make(shell, system, rng)?;
        let healthy = volume.bytes.clone();
        let wanted = sums(shell, "tree")?;
        let undamaged = after_repair(shell, "image", system.0, "true")?;
        anyhow::ensure!(wanted.iter().all(|(path, sum)| undamaged.get(path) == Some(sum)), "the volume lacks files");
        for ((_, damage), scores) in DAMAGES.iter().zip(&mut scores) {
            volume.bytes.clone_from(&healthy);
            damage(&mut volume, rng);
            std::fs::write(shell.folder.join("image"), &volume.bytes)?;
            for (checker, score) in checkers(system.0).into_iter().zip(&mut scores[usize::from(system.0 == "exfat")]) {
                score.add(&wanted, &after_repair(shell, "image", system.0, checker)?, |path| path);
            }
        }
    }
    let [fat, exfat] = scores[0].map(|pair| pair[0].wanted);
    println!(
        "| Files lost after a repair | FAT, of {fat}: fatck | fsck.fat | exFAT, of {exfat}: fatck | fsck.exfat |\n|---|--:|--:|--:|--:|"
    );
    for ((name, _), scores) in DAMAGES.iter().zip(scores) {
        let lost: Vec<String> =
            scores.as_flattened().iter().map(|score| (score.wanted - score.named).to_string()).collect();
        println!("| {name} | {} |", lost.join(" | "));
    }
    Ok(())
}
