//! `fatdump recover` beside `cat`, on clips that two cameras wrote side by side and that no directory names.

use std::fs::File;
use std::io::Write;

use anyhow::{Context, Result};

use super::measure::compare;
use super::{Bench, print_pair};

const CLUSTER: usize = 128 << 10;
const PAIRS: usize = 8;
/// The clusters that each camera writes in its turn.
const TURNS: [usize; 2] = [8, 5];

impl Bench {
    /// 256 MiB of H.264 at a dashcam's 24 Mbit/s, which noise gives even to a small picture. Its sum is added to `sums`.
    fn clip(&self, seed: usize) -> Result<Vec<u8>> {
        self.shell.run(&format!(
            "ffmpeg -v error -y -f lavfi -i testsrc2=s=320x180:r=30,noise=alls=60:allf=t:all_seed={seed} \
                -c:v libx264 -preset ultrafast -qp 8 -g 30 -fs 268435456 clip.mp4 && md5sum < clip.mp4 >> sums"
        ))?;
        Ok(std::fs::read(self.shell.folder.join("clip.mp4"))?)
    }

    pub fn recordings(&self) -> Result<()> {
        let report =
            self.shell.run(&format!("mkfat -I image --size 4200M -F exfat --cluster-size {CLUSTER} --json"))?;
        let report: serde_json::Value = serde_json::from_str(&report)?;
        let regions = report["layout"]["regions"].as_array().context("mkfat names no regions")?;
        let data = regions.iter().find(|region| region["name"] == "data").and_then(|region| region["offset"].as_u64());
        let mut image = File::options().write(true).open(self.shell.folder.join("image"))?;
        std::io::Seek::seek(
            &mut image,
            std::io::SeekFrom::Start(data.context("there is no data area")? + 8 * CLUSTER as u64),
        )?;
        for pair in 0..PAIRS {
            let clips = [self.clip(2 * pair + 1)?, self.clip(2 * pair + 2)?];
            let mut turns = [0, 1].map(|camera| clips[camera].chunks(TURNS[camera] * CLUSTER));
            while turns.iter().any(|rest| rest.len() > 0) {
                for turn in turns.iter_mut().filter_map(Iterator::next) {
                    image.write_all(turn)?;
                    image.write_all(&vec![0; turn.len().next_multiple_of(CLUSTER) - turn.len()])?;
                }
            }
        }
        let same =
            "test \"$(find out -name '*.mp4' -exec md5sum {} + | cut -c-32 | sort)\" = \"$(cut -c-32 sums | sort)\"";
        let lines = ["fatdump recover image out", "cat image > copy"];
        let samples = compare(&self.shell, self.runs, "rm -rf out copy clip.mp4; sync", lines, [same, ":"])?;
        print_pair("Recover 4 GiB of interleaved clips", ["fatdump", "cat"], samples);
        self.shell.run("rm -rf image out copy sums").map(drop)
    }
}
