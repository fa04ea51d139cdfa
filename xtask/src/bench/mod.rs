//! Runs the tools and their peers in turn on the same input, verifies the outputs, and prints tables in Markdown.
//! docs/performance.md has the method.

mod card_model;
mod cards;
mod editing;
mod exfat;
mod measure;
mod recordings;
mod recovery;
mod requests;
mod volume;

use std::path::PathBuf;

use anyhow::Result;
use rand::{Rng, RngCore, SeedableRng};

use self::measure::{Sample, compare};
use self::volume::{CARD, EMPTY, FRAGMENTED, Shape, Volume, WIDE};
use crate::build;
use crate::shell::Shell;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Part {
    Check,
    Images,
    Exfat,
    Editing,
    Recovery,
    Recordings,
    Cards,
    Library,
    Requests,
    CardModel,
    Growth,
}

struct Bench {
    shell: Shell,
    runs: usize,
}

pub fn run(runs: usize, folder: Option<PathBuf>, parts: &[Part]) -> Result<()> {
    let binaries = build::release()?;
    // By default not in the temporary folder, which may be in memory and then has nothing to flush.
    let folder = tempfile::tempdir_in(std::path::absolute(folder.unwrap_or_else(build::target_dir))?)?;
    let bench = Bench { shell: Shell::new(folder.path(), &binaries), runs };
    let wants = |part| parts.is_empty() || parts.contains(&part);
    if [
        Part::Check,
        Part::Images,
        Part::Exfat,
        Part::Editing,
        Part::Recovery,
        Part::Recordings,
        Part::Cards,
        Part::Library,
    ]
    .into_iter()
    .any(wants)
    {
        println!(
            "| Workload | Tool | Time, ms | Peak, MiB | Reads / MiB | Writes / MiB | Speed |\n|---|---|--:|--:|--:|--:|--:|"
        );
    }
    type Work = fn(&Bench) -> Result<()>;
    let all: [(Part, Work); 11] = [
        (Part::Check, Bench::checks),
        (Part::Images, Bench::images),
        (Part::Exfat, Bench::exfat),
        (Part::Editing, Bench::editing),
        (Part::Recovery, Bench::recovery),
        (Part::Recordings, Bench::recordings),
        (Part::Cards, Bench::cards),
        (Part::Library, Bench::library),
        (Part::Requests, Bench::requests),
        (Part::CardModel, Bench::card_model),
        (Part::Growth, Bench::growth),
    ];
    all.into_iter().filter(|item| wants(item.0)).try_for_each(|item| item.1(&bench))
}

fn print_pair(workload: &str, names: [&str; 2], [ours, theirs]: [Sample; 2]) {
    println!("| {workload} | {} | {} | **{:.2}×** |", names[0], ours.row(), theirs.seconds / ours.seconds);
    println!("| | {} | {} | |", names[1], theirs.row());
}

impl Bench {
    fn checks(&self) -> Result<()> {
        for (name, shape) in [("card", CARD), ("fragmented", FRAGMENTED), ("empty", EMPTY), ("wide", WIDE)] {
            let volume = Volume::make(&self.shell, "volume", shape)?;
            let counts = "test \"$(fatck volume | grep -o '[0-9]* files.*')\" = \"$(fsck.fat -n volume | grep -o '[0-9]* files.*')\"";
            let samples = compare(
                &self.shell,
                self.runs,
                "sync; fatck volume",
                ["fatck volume", "fsck.fat -n volume"],
                [counts, ":"],
            )?;
            print_pair(&format!("Check `{name}`"), ["fatck", "fsck.fat -n"], samples);
            println!("| | only reading | {:.1} | | | | |", measure::time(self.runs, || volume.read_metadata())? * 1e3);
        }
        Ok(())
    }

    fn write_tree(&self, name: &str, files: usize, sizes: std::ops::RangeInclusive<usize>) -> Result<()> {
        let mut rng = rand::rngs::StdRng::seed_from_u64(1);
        for number in 0..files {
            let folder = self.shell.folder.join(format!("{name}/folder {}", number / 100));
            let mut contents = vec![0; rng.random_range(sizes.clone())];
            rng.fill_bytes(&mut contents);
            std::fs::create_dir_all(&folder)?;
            std::fs::write(folder.join(format!("{number:06} file.dat")), contents)?;
        }
        Ok(())
    }

    fn images(&self) -> Result<()> {
        let shell = &self.shell;
        let runs = self.runs;
        let fresh = "rm -rf image out; sync";
        let lines = ["mkfat image --size 2T", "mkfs.fat -C image 2147483647"];
        print_pair(
            "Format 2 TiB",
            ["mkfat", "mkfs.fat"],
            compare(shell, runs, fresh, lines, ["test $(du -k image | cut -f1) -lt 1024; fsck.fat -n image", ":"])?,
        );
        self.write_tree("small", 20_000, 1..=8192)?;
        self.write_tree("large", 16, 64 << 20..=64 << 20)?;
        let holds = |tree: &str| {
            format!("fsck.fat -n image; mkdir out; mcopy -s -i image :: out; diff -r {tree} out; mv image {tree}.img")
        };
        let lines = [
            "mkfat image --size 512M --from small",
            "mkfs.fat -C image 524288 && mcopy -s -i image small/* :: && sync image",
            "tar cf image -C small . && sync image",
        ];
        let [ours, theirs, floor] =
            compare(shell, runs, fresh, lines, [&holds("small"), "fsck.fat -n image", "cp image small.tar"])?;
        print_pair("Build 20,000 files", ["mkfat", "mkfs.fat, mcopy, sync"], [ours, theirs]);
        println!("| | only tar c, sync | {} | |", floor.row());
        let zeros = "dd if=/dev/zero of=image bs=1M count=120 conv=fdatasync status=none";
        println!("| | only writing 120 MiB | {} | |", compare(shell, runs, fresh, [zeros], [":"])?[0].row());
        let lines = ["mkfat image --from large", "cat large/*/* > image && sync image"];
        print_pair("Build 1 GiB", ["mkfat", "cat, sync"], compare(shell, runs, fresh, lines, [&holds("large"), ":"])?);
        let prepare = |tree: &str| format!("{fresh}; mkdir out; cat {tree}.img > /dev/null");
        let lines = ["fatdump extract small.img out", "mcopy -s -m -i small.img :: out", "tar xf small.tar -C out"];
        let [ours, theirs, floor] = compare(shell, runs, &prepare("small"), lines, ["diff -r small out"; 3])?;
        print_pair("Extract 20,000 files", ["fatdump", "mcopy -s"], [ours, theirs]);
        println!("| | only tar x | {} | |", floor.row());
        let lines = ["fatdump extract large.img out", "mcopy -s -m -i large.img :: out"];
        let samples = compare(shell, runs, &prepare("large"), lines, ["diff -r large out"; 2])?;
        print_pair("Extract 1 GiB", ["fatdump", "mcopy -s"], samples);
        shell.run("rm -rf out small* large*").map(drop)
    }

    /// Repairs a copy of a damaged volume.
    fn repair(&self, shape: Shape, flag: &str, damage: impl FnOnce(&mut Volume) -> Result<()>) -> Result<Sample> {
        damage(&mut Volume::make(&self.shell, "damaged", shape)?)?;
        let line = format!("fatck {flag} volume; test $? = 1");
        Ok(compare(
            &self.shell,
            self.runs,
            "cp --sparse=always damaged volume; sync; fatck volume || true",
            [&line],
            ["fatck volume"],
        )?[0])
    }

    fn growth(&self) -> Result<()> {
        let shell = &self.shell;
        let runs = self.runs;
        println!("\n| Job | A tenth, ms | Whole, ms | Growth | Peak, MiB |\n|---|--:|--:|--:|--:|");
        let grow = |job: &str, measure: &dyn Fn(u32) -> Result<Sample>| {
            let small = measure(1)?;
            let large = measure(10)?;
            println!(
                "| {job} | {:.1} | {:.1} | {:.1}× | {:.1} |",
                small.seconds * 1e3,
                large.seconds * 1e3,
                large.seconds / small.seconds,
                large.peak_mib
            );
            anyhow::Ok(())
        };
        grow("Check 200,000 files", &|scale| {
            Volume::make(shell, "volume", Shape { files_in_each: 20 * scale, ..CARD })?;
            Ok(compare(shell, runs, "sync", ["fatck volume"], [":"])?[0])
        })?;
        let small_card = Shape { directories: 200, ..CARD };
        let both = |volume: &Volume| volume.write_tables(0..2);
        grow("Repair 100,000 lost chains", &|scale| {
            self.repair(small_card, "-y", |volume| {
                volume.lose_chains(10_000 * scale as usize);
                both(volume)
            })
        })?;
        grow("Repair 20,000 broken chains", &|scale| {
            self.repair(small_card, "-y", |volume| {
                volume.break_chains(2000 * scale as usize);
                both(volume)
            })
        })?;
        grow("Build 50,000 files", &|scale| {
            self.write_tree("tree", 5000 * scale as usize, 1..=8192)?;
            Ok(compare(shell, runs, "rm -f image; sync", ["mkfat image --size 1G --from tree"], ["fatck image"])?[0])
        })?;
        let search =
            || Ok(compare(shell, runs, "cat image > /dev/null", ["fatdump recover --dry-run image"], [":"])?[0]);
        grow("Find the photos on a wiped 10 GiB card", &|scale| self.wiped_card(scale).and_then(|()| search()))?;
        grow("Search 1,000 MiB of signatures", &|scale| {
            let openings: [&[u8]; 4] =
                [b"\xFF\xD8\xFF\xE1\xFF\xF0", b"%PDF-1.4", b"PK\x03\x04\x14", b"RIFF\0\0\0\x10WAVE"];
            let sectors: Vec<u8> =
                openings.iter().flat_map(|opening| opening.iter().copied().chain([7; 512]).take(512)).collect();
            std::fs::write(shell.folder.join("image"), sectors.repeat(51_200 * scale as usize))?;
            search()
        })?;
        let cut = self.repair(CARD, "-p", |volume| {
            volume.lose_chains(300);
            volume.break_chains(20);
            volume.write_tables(0..1).and_then(|()| volume.mark_dirty())
        })?;
        println!("| Repair `card` after a power cut, with -p | | {:.1} | | {:.1} |", cut.seconds * 1e3, cut.peak_mib);
        // As many clusters as FAT32 can have, and nearly all in use.
        let widest = Shape {
            kib: 136_314_000,
            sectors_per_cluster: 1,
            directories: 1,
            files_in_each: 490,
            largest_file: 512 << 20,
            is_fragmented: false,
        };
        let clusters = Volume::make(shell, "volume", widest)
            .map(|volume| (volume.table.iter().filter(|entry| **entry != 0).count(), volume.table.len() - 2))?;
        let [most] = compare(shell, runs, "sync", ["fatck volume"], [":"])?;
        println!(
            "| Check {} clusters, {} in use | | {:.1} | | {:.1} |",
            clusters.1,
            clusters.0,
            most.seconds * 1e3,
            most.peak_mib
        );
        Ok(())
    }
}
