//! `fatdump recover` beside `cat` and PhotoRec, on a card that is full of the photos in Debian's forensics-samples-files.

use anyhow::Result;

use super::measure::compare;
use super::{Bench, print_pair};

impl Bench {
    /// Fills `image` with copies of the photos, and wipes its boot sector, FATs and root.
    pub fn wiped_card(&self, gib: u32) -> Result<()> {
        let script = format!(
            "rm -rf tree image; mkdir -p tree/1; head -c $(({gib} + 3))M /dev/zero > pad
            find /usr/share/forensics-samples/original-files -iname '*.jpg' -exec ln -s -t tree/1 {{}} +
            for n in $(seq 2 $((57 * {gib}))); do cp -a tree/1 tree/$n; done
            mkfat image --size {gib}G -F 32 && fatedit put image pad / && fatedit put image tree/. /
            dd if=/dev/zero of=image bs=1M count=$(({gib} + 3)) conv=notrunc"
        );
        self.shell.run(&script).map(drop)
    }

    pub fn recovery(&self) -> Result<()> {
        self.wiped_card(1)?;
        let lines =
            ["fatdump recover image out", "cat image > copy", "photorec /d out/found /cmd image partition_none,search"];
        let sums = |folder: &str| {
            format!("\"$(find -L {folder} -type f ! -name index.html -exec md5sum {{}} + | cut -c-32 | sort)\"")
        };
        let prepare = "rm -rf out copy; mkdir out; sync; cat image > /dev/null";
        let same = format!("test {} = {}", sums("tree"), sums("out"));
        let [ours, cat, photorec] = compare(&self.shell, self.runs, prepare, lines, [&same, ":", ":"])?;
        print_pair("Recover a wiped 1 GiB card", ["fatdump", "cat"], [ours, cat]);
        println!("| | photorec | {} | |", photorec.row());
        self.shell.run("rm -rf tree out image copy pad photorec.*").map(drop)
    }
}
