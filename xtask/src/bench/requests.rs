//! What each tool asks of the medium. A card charges for each request, and these counts are steady where times are not.

use anyhow::Result;

use super::Bench;
use super::volume::{CARD, Volume};

const CARD_JOBS: [(&str, [&str; 2]); 3] = [
    ("Check `card`", ["fatck image", "fsck.fat -n image"]),
    ("Put one file onto `card`", ["fatedit put image file /", "mcopy -i image file ::"]),
    ("Format 32 GiB", ["mkfat -I image -F 32", "mkfs.fat -F 32 image"]),
];

impl Bench {
    pub fn requests(&self) -> Result<()> {
        println!("\n| Job | Tool | Reads / MiB | Writes / MiB | Flushes |\n|---|---|--:|--:|--:|");
        Volume::make(&self.shell, "card", CARD)?;
        self.write_tree("tree", 1000, 1..=8192)?;
        let copy = "seq 99 > file; cp --sparse=always card image";
        let many = ("Put 1,000 files", ["fatedit put image tree /", "mcopy -s -i image tree ::"]);
        for (prepare, (job, lines)) in
            CARD_JOBS.map(|job| (copy, job)).into_iter().chain([("mkfat -I image --size 512M -F 32", many)])
        {
            for (job, line) in [job, ""].into_iter().zip(lines) {
                let log = self.shell.run(&format!(
                    "{prepare}; rm -f trace.*; strace -ff -y -s0 -o trace {line} > /dev/null; cat trace.*"
                ))?;
                let calls = |names: &[&str]| {
                    let is_wanted = |text: &&str| {
                        text.contains("/image>") && names.iter().any(|name| text.split('(').next() == Some(name))
                    };
                    let results: Vec<f64> = log
                        .lines()
                        .filter(is_wanted)
                        .filter_map(|line| line.rsplit("= ").next()?.parse().ok())
                        .collect();
                    (results.len(), results.iter().sum::<f64>().abs() / f64::from(1 << 20))
                };
                let reads = calls(&["read", "pread64", "preadv"]);
                let writes = calls(&["write", "pwrite64", "copy_file_range", "fallocate"]);
                let tool = line.split(' ').next().unwrap_or(line);
                let (flushes, ..) = calls(&["fsync", "fdatasync"]);
                println!(
                    "| {job} | {tool} | {} / {:.1} | {} / {:.2} | {flushes} |",
                    reads.0, reads.1, writes.0, writes.1
                );
            }
        }
        self.shell.run("rm -r card image tree").map(drop)
    }
}
