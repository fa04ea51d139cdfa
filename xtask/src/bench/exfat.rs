//! exFAT beside exfatprogs.

use anyhow::Result;

use super::measure::compare;
use super::volume::{CARD, Volume};
use super::{Bench, print_pair};

impl Bench {
    pub fn exfat(&self) -> Result<()> {
        let shell = &self.shell;
        let runs = self.runs;
        let judge = "fsck.exfat -n image";
        let lines = ["mkfat image -F exfat --size 2T", "truncate -s 2T image && mkfs.exfat image"];
        print_pair(
            "Format 2 TiB as exFAT",
            ["mkfat", "mkfs.exfat"],
            compare(shell, runs, "rm -f image; sync", lines, [judge, "fatck image"])?,
        );
        Volume::make(shell, "image", CARD)?;
        shell.run("fatedit resize image 128G -F exfat")?;
        print_pair(
            "Check `card` as 128 GiB of exFAT",
            ["fatck", "fsck.exfat -n"],
            compare(shell, runs, "sync; fatck image", ["fatck image", judge], [":"; 2])?,
        );
        shell.run("rm image").map(drop)
    }
}
