//! What jobs would cost on a card. Each runs on a loop device with a cold cache, and the requests that reach the device
//! are priced. That takes root.

use anyhow::{Context, Result};

use super::Bench;
use super::volume::{CARD, Volume};

/// An A1 card in a UHS-I reader: requests and bytes in a second.
const READING: (f64, f64) = (1500.0, 90e6);
const WRITING: (f64, f64) = (500.0, 20e6);

/// A nearly empty boot partition, and data that cannot be skipped.
const MAKE_DISK: &str = r#"mkdir boot && echo arm_64bit=1 > boot/config.txt && head -c 440M /dev/urandom > root.img
    printf 'table = "mbr"\n[[partition]]\nsize = "256M"\nfrom = "boot"\n[[partition]]\nimage = "root.img"\n' > disk.toml
    mkfat disk.img --layout disk.toml && rm -r boot root.img disk.toml"#;

impl Bench {
    /// Prints a row for each line, which finds its device in `$card`. `prepare` makes the `image` behind that.
    fn price(&self, job: &str, prepare: &str, lines: &[(&str, &str)]) -> Result<()> {
        for (index, (tool, line)) in lines.iter().enumerate() {
            // The first fields are the requests and the sectors (Linux's Documentation/block/stat.rst).
            let counters = self.shell.run(&format!(
                "{prepare}; card=$(losetup --find --show image); trap 'losetup --detach $card' EXIT
                stat=/sys/block/${{card#/dev/}}/stat; blockdev --flushbufs $card
                cat $stat; {line} > /dev/null; blockdev --flushbufs $card; cat $stat"
            ))?;
            let numbers = |line: &str| line.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>();
            let (before, after) = counters.split_once('\n').context("the device has no counters")?;
            let grown: Vec<f64> = numbers(after)?.iter().zip(numbers(before)?).map(|(new, old)| new - old).collect();
            let reads = grown[0];
            let read = grown[2] * 512.0;
            let writes = grown[4];
            let written = grown[6] * 512.0;
            let seconds = reads / READING.0 + read / READING.1 + writes / WRITING.0 + written / WRITING.1;
            let [read, written] = [read, written].map(|bytes| bytes / 1048576.0);
            let job = if index == 0 { job } else { "" };
            println!("| {job} | {tool} | {seconds:.2} | {reads} / {read:.1} | {writes} / {written:.1} |");
        }
        Ok(())
    }

    pub fn card_model(&self) -> Result<()> {
        if self.shell.run("id -u")?.trim() != "0" {
            println!("\nThe model of a card is left out: its loop devices take root.");
            return Ok(());
        }
        println!("\n| Job | Tool | On a card, s | Reads / MiB | Writes / MiB |\n|---|---|--:|--:|--:|");
        Volume::make(&self.shell, "card", CARD)?;
        let copy = "seq 99 > file; cp --sparse=always card image";
        self.price("Check `card`", copy, &[("fatck", "fatck $card"), ("fsck.fat", "fsck.fat -n $card")])?;
        let lines = [("fatedit", "fatedit put $card file /"), ("mcopy", "mcopy -i $card file ::")];
        self.price("Put one file onto `card`", copy, &lines)?;
        self.shell.run(MAKE_DISK)?;
        let lines = [
            ("fatcard, with its read-back", "fatcard write disk.img $card"),
            ("dd", "dd if=disk.img of=$card bs=4M conv=fsync"),
        ];
        self.price("Write an image of 697 MiB", "rm image; truncate -s 1G image", &lines)?;
        self.shell.run("rm card file disk.img")?;
        self.wiped_card(1)?;
        self.price(
            "Recover a wiped 1 GiB card",
            ":",
            &[("fatdump", "fatdump recover $card out"), ("cat", "cat $card")],
        )?;
        self.shell.run("rm -rf tree out image pad").map(drop)
    }
}
