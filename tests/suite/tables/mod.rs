//! Whole disks: the check and the repair of partition tables, and the commands that rewrite or compare them.

mod check;
mod diff;
mod gpt_repair;
mod rewriting;

use std::os::unix::fs::FileExt;

use serde_json::Value;

use crate::harness::*;

const MIB: u64 = 1 << 20;
/// Of the disks of 16 MiB that these tests use.
const LAST_SECTOR: u64 = 32767;
const PRIMARY_ARRAY: u64 = 1024;
const BACKUP_ARRAY: u64 = (LAST_SECTOR - 32) * 512;
const BACKUP_HEADER: u64 = LAST_SECTOR * 512;
const GPT_BYTES: usize = 33 * 512;

/// `disk.img` has a GPT from sfdisk, which sgdisk has changed with these options. Its EFI partition `a` and its Basic Data
/// partition `b` have 4 MiB each, from 2 MiB on, and hold a volume with one file. `sound.img` is a copy.
fn gpt_disk(options: &str) -> Shell {
    let shell = Shell::new();
    shell.write("a/kernel", "first");
    shell.write("b/kernel", "second");
    shell.ok("truncate -s 16M disk.img");
    // sfdisk writes the plain table, since sgdisk sleeps for a second after each write.
    let efi = "start=4096,size=8192,type=U,name=a";
    let data = "start=12288,size=8192,type=EBD0A0A2-B9E5-4433-87C0-68B6B72699C7,name=b";
    shell.ok(&format!("printf 'label:gpt\\nfirst-lba:34\\n{efi}\\n{data}\\n' | sfdisk -q --no-tell-kernel disk.img"));
    if !options.is_empty() {
        shell.ok(&format!("sgdisk {options} disk.img"));
    }
    shell.ok("mkfat disk.img --partition 1 --from a && mkfat disk.img --partition 2 --from b && cp disk.img sound.img");
    shell
}

fn patch(shell: &Shell, offset: u64, bytes: &[u8]) {
    std::fs::File::options().write(true).open(shell.path("disk.img")).unwrap().write_all_at(bytes, offset).unwrap();
}

fn loader(size: usize) -> Vec<u8> {
    contents::noise(&mut rng(7), size)
}

fn codes_in(report: &Value) -> Vec<&str> {
    let findings = report["table"]["findings"].as_array().unwrap_or_else(|| panic!("{report}"));
    findings.iter().map(|finding| finding["code"].as_str().unwrap()).collect()
}

/// Asserts that a check and `-y` both end with this exit code and these findings, and change nothing.
#[track_caller]
fn assert_left_alone(shell: &Shell, exit_code: u8, codes: &[&str]) -> Value {
    let before = shell.read("disk.img");
    let [_, report] = ["-n", "-y"].map(|mode| {
        let report = shell.json(&format!("fatck --all {mode} disk.img"));
        assert_eq!(codes_in(&report), codes, "{report}");
        assert!(report["exit_code"] == exit_code && report["written"] == false, "{report}");
        report
    });
    assert!(shell.read("disk.img") == before, "the disk has changed");
    report
}

#[track_caller]
fn assert_sgdisk_accepts(shell: &Shell, image: &str) {
    let said = shell.ok(&format!("sgdisk -v {image} 2>&1"));
    assert!(said.contains("No problems found") && !said.contains("invalid") && !said.contains("CRC"), "{said}");
}
