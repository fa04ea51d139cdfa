//! `fatdump recover` beside PhotoRec, on a card of the photos in Debian's forensics-samples-files.

use anyhow::Result;

use super::measure::compare;
use super::{Bench, print_pair};

impl Bench {
    pub fn recovery(&self) -> Result<()> {
        let shell = &self.shell;
        shell.run(
            "mkdir tree && for n in $(seq 30); do mkdir tree/$n; find /usr/share/forensics-samples/original-files -iname '*.jpg' -exec ln -sf -t tree/$n {} +; done
            mkfat image --size 1G -F 32 --from tree && dd if=/dev/zero of=image bs=1M count=4 conv=notrunc",
        )?;
        let lines = [
            "fatdump recover image out/found || test -d out/found",
            "photorec /d out/found /cmd image partition_none,search",
        ];
        let complete = "test $(find out -iname '*.jpg' | wc -l) -ge $(($(find -L tree -type f | wc -l) * 95 / 100))";
        let samples =
            compare(shell, self.runs, "rm -rf out; mkdir out; sync; cat image > /dev/null", lines, [complete, ":"])?;
        print_pair("Recover a wiped 1 GiB card", ["fatdump", "photorec"], samples);
        shell.run("rm -rf tree out image").map(drop)
    }
}
