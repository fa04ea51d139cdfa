//! Real block devices: loop devices over the test's own files.
//!
//! They need root, and a kernel that shows partitions on loop devices. `cargo xtask boot` runs them in a virtual machine.

mod exfat_host;
mod same_storage;

use crate::harness::*;

struct Loop {
    shell: Shell,
    device: String,
}

impl Loop {
    fn attach(options: &str) -> Self {
        let shell = Shell::new();
        let device = shell.ok(&format!("truncate -s 300M disk && losetup --find --show --partscan {options} disk"));
        Self { device: device.trim().into(), shell }
    }

    fn line(&self, line: &str) -> String {
        line.replace("DEV", &self.device)
    }

    #[track_caller]
    fn ok(&self, line: &str) -> String {
        self.shell.ok(&self.line(line))
    }

    #[track_caller]
    fn refuses(&self, code: i32, line: &str, words: &str) {
        self.shell.refuses(code, &self.line(line), words);
    }
}

impl Drop for Loop {
    fn drop(&mut self) {
        self.shell.run(&self.line("umount 'mount point'; losetup --detach DEV"));
    }
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn all_tools_work_on_whole_and_partitioned_devices_of_both_sector_sizes() {
    for sector in [512, 4096] {
        let device = Loop::attach(&format!("--sector-size {sector}"));
        device.shell.write("tree/A file.txt", "contents");
        let exercise = |path: &str, hidden: u64| {
            device.ok(&format!(
                "mkfat -I {path} --from tree --verify --discard -c && fatlabel {path} DISK && fatck -t {path}"
            ));
            let layout = device.shell.json(&device.line(&format!("fatdump {path}")))["layout"].clone();
            assert_eq!(
                (layout["sector_size"].as_u64(), layout["hidden_sectors"].as_u64()),
                (Some(sector), Some(hidden))
            );
            device.ok(&format!("dd if=/dev/zero of={path} bs=512 count=1 conv=fsync; rm -f undo; fatck -y --undo-file undo {path}; test $? = 1"));
            assert_eq!(
                device
                    .ok(&format!("fatlabel {path} && fatdump cat {path} 'a file.txt' && fatck -q --undo undo {path}")),
                "DISK\ncontents"
            );
        };
        exercise("DEV", 0);
        for table in ["mbr", "gpt"] {
            device.ok(&format!("mkfat -I DEV --partition-table {table} --verify && fatck DEV"));
            exercise("DEVp1", (1 << 20) / sector);
        }
        device.refuses(1, "mkfat -I DEV --size 1G", "the volume needs 1 GiB");
        device.refuses(1, "mkfat -I DEV -S 256", &format!("-S {sector}"));
    }
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn earlier_signatures_are_shown_and_then_removed() {
    let device = Loop::attach("");
    for (maker, name) in [
        ("mke2fs -q -F -t ext4 DEV", "ext4"),
        ("mkswap DEV", "swap"),
        ("mkfat -I DEV --partition-table gpt", "FAT16, 0 files"),
    ] {
        device.ok(maker);
        device.refuses(1, "mkfat DEV", "/disk 300 MiB, ");
        device.refuses(1, "mkfat DEV", name);
        assert_eq!(device.ok("mkfat -q -I DEV && blkid -p -o value -s TYPE -s PTTYPE DEV && wipefs --noheadings -O TYPE DEV | sort -u"), "vfat\nvfat\n");
        device.ok("! test -b DEVp1");
    }
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn what_is_mounted_or_held_is_refused_for_writing() {
    let device = Loop::attach("");
    device.ok("mke2fs -q -t ext4 DEV && mkdir 'mount point' && mount DEV 'mount point'");
    for (code, command) in
        [(1, "mkfat -I DEV"), (1, "mkfat -I disk"), (8, "fatck -p DEV"), (8, "fatck -y disk"), (6, "fatlabel DEV X")]
    {
        device.refuses(code, command, "/mount point");
    }
    device.refuses(8, "fatck DEV", "may be transient");
    device.ok("umount 'mount point'");
    const O_EXCL: i32 = 0o200;
    let _holder = std::os::unix::fs::OpenOptionsExt::custom_flags(std::fs::File::options().read(true), O_EXCL)
        .open(&device.device)
        .unwrap();
    device.refuses(1, "mkfat -I DEV", "in use");
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn a_write_protected_device_has_its_own_message() {
    let device = Loop::attach("--read-only");
    device.refuses(1, "mkfat DEV", "write-protected");
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn a_full_disk_leaves_no_file_that_looks_finished() {
    let device = Loop::attach("");
    device.shell.write("tree/big.bin", vec![1; 9 << 20]);
    device
        .ok("mkfat card.img --from tree && mke2fs -q -t ext4 DEV 4M && mkdir 'mount point' && mount DEV 'mount point'");
    for (code, command) in [
        (1, "mkfat 'mount point/x.img' --from tree"),
        (1, "fatdump extract card.img 'mount point'"),
        (8, "fatck -o 'mount point/x.img' card.img"),
    ] {
        device.refuses(code, command, "No space left");
        assert_eq!(device.ok("ls -A 'mount point'"), "lost+found\n");
    }
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn fatcard_writes_probes_and_lists_a_device_and_recovery_reads_it_once() {
    let card = Loop::attach("");
    card.ok("mkdir in && seq 2000000 > in/numbers && mkfat a.img --size 20M --partition-table gpt --from in -n NEW");
    card.ok("fatcard write a.img DEV && fatdump diff DEVp1 in && fatcard list DEV | grep 'p1 .*NEW'");
    card.refuses(1, "fatcard probe DEV", "FAT16 \"NEW\", 1 file");
    card.refuses(1, "fatcard write -f a.img DEVp1", "is a partition");
    card.ok("fatcard probe -f DEV && fatdump diff DEV in && mkdir 'mount point' && mount DEVp1 'mount point'");
    card.refuses(1, "fatcard write -f a.img DEV", "is mounted");
    card.refuses(1, "fatcard probe -f DEV", "is mounted");
    card.ok("umount 'mount point' && fatdump recover DEV out && cmp in/numbers out/numbers");
}
