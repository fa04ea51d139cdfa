//! A download beside `xz` and `dd`. The card is a file, and so as fast as the folder's medium.

use anyhow::Result;

use super::measure::compare;
use super::{Bench, print_pair};

/// As a vendor's image is made: a small boot partition, a large one with programs, and free room.
const MAKE_DOWNLOAD: &str = r#"mkdir boot && echo arm_64bit=1 > boot/config.txt
    tar c /usr/bin /usr/lib 2> /dev/null | head -c 384M > root.img
    printf 'table = "mbr"\n[[partition]]\nsize = "64M"\nfrom = "boot"\n[[partition]]\ntype = "linux"\nimage = "root.img"\n' > disk.toml
    mkfat image --layout disk.toml --size 640M && xz -k -1 -T2 --block-size=24MiB image"#;

impl Bench {
    pub fn cards(&self) -> Result<()> {
        let shell = &self.shell;
        let runs = self.runs;
        shell.run(MAKE_DOWNLOAD)?;
        let lines = ["fatdump cat image.xz /config.txt", "xz -T1 -dc image.xz"];
        print_pair("One file from an `.img.xz`", ["fatdump", "xz -dc"], compare(shell, runs, ":", lines, [":"; 2])?);
        let lines = [
            "fatcard write image.xz card",
            "xz -T0 -dc image.xz | dd of=card bs=4M iflag=fullblock conv=notrunc,fsync status=none",
        ];
        let blank = "rm -f card; truncate -s 640M card; sync";
        let same = "cmp image card";
        print_pair(
            "Write an `.img.xz`, with our read-back",
            ["fatcard", "xz -T0, dd"],
            compare(shell, runs, blank, lines, [same; 2])?,
        );
        shell.run("rm -rf boot root.img disk.toml image image.xz card").map(drop)
    }

    /// Another program has to be built for this.
    pub fn library(&self) -> Result<()> {
        let manifest = crate::build::root().join("Cargo.toml");
        let runs = self.runs;
        let mut cargo = std::process::Command::new(env!("CARGO"));
        cargo.args(["bench", "-q", "-p", "fatkit", "--bench", "beside_fatfs", "--manifest-path"]).arg(manifest);
        let status = cargo.arg("--").arg(&self.shell.folder).arg(runs.to_string()).status()?;
        anyhow::ensure!(status.success(), "the library's benchmark failed");
        Ok(())
    }
}
