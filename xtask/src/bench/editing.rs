//! `fatedit` beside mcopy.

use anyhow::{Result, ensure};

use super::measure::compare;
use super::volume::{CARD, Volume};
use super::{Bench, print_pair};

impl Bench {
    pub fn editing(&self) -> Result<()> {
        let shell = &self.shell;
        let runs = self.runs;
        self.write_tree("small", 20_000, 1..=8192)?;
        let fresh = "rm -rf image out; mkfat image --size 512M -F 32; sync";
        let holds =
            |tree: &str| format!("fsck.fat -n image; mkdir out; mcopy -s -i image :: out; diff -r {tree} out/{tree}");
        let lines = ["fatedit put image small /", "mcopy -s -i image small :: && sync image"];
        print_pair(
            "Put 20,000 files",
            ["fatedit", "mcopy, sync"],
            compare(shell, runs, fresh, lines, [&holds("small"), "fsck.fat -n image"])?,
        );
        shell.run("mkdir alike && find small -type f -exec ln -t alike {} + && rm -r small")?;
        let [alike] = compare(shell, runs, fresh, ["fatedit put image alike /"], [&holds("alike")])?;
        println!("| … all into one directory | fatedit | {} | |", alike.row());
        Volume::make(shell, "card", CARD)?;
        let lines = ["fatedit put volume file /", "fatck volume"];
        let copy = "rm -rf alike out; seq 99 > file; cp --sparse=always card volume; sync; fatck volume";
        print_pair(
            "Put one file onto `card`",
            ["fatedit", "fatck"],
            compare(shell, runs, copy, lines, ["fatdump cat volume file | cmp - file", ":"])?,
        );
        let [grown] = compare(shell, runs, copy, ["fatedit resize volume 64G --json > report"], ["fatck volume"])?;
        let moved = serde_json::from_str::<serde_json::Value>(&shell.run("cat report")?)?["moved_bytes"].as_f64();
        let used = shell
            .run("fatdump ls -lR --json card")?
            .lines()
            .filter_map(|line| line.trim().strip_prefix("\"size\": ")?.trim_end_matches(',').parse::<f64>().ok())
            .sum::<f64>();
        ensure!(used > 0.0, "the card lists no sizes");
        println!(
            "| Grow `card` to 64 GiB, moving {:.3}% | fatedit | {} | |",
            100.0 * moved.unwrap_or(f64::NAN) / used,
            grown.row()
        );
        shell.run("rm card volume image").map(drop)
    }
}
