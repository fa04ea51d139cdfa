//! Real block devices: loop devices over the test's own files. `cargo xtask boot` covers mounted FAT volumes.

use crate::harness::*;

struct Loop {
    shell: Shell,
    device: String,
}

impl Loop {
    /// `None` where this machine does not let the test have a loop device.
    fn attach(options: &str) -> Option<Self> {
        let shell = Shell::new();
        let attached = has_tools("losetup blkid mke2fs")
            .then(|| shell.run(&format!("truncate -s 300M disk && losetup --find --show --partscan {options} disk")))?;
        if attached.code != 0 {
            skip("needs a loop device, and so root");
        }
        (attached.code == 0).then(|| Self { device: attached.out.trim().into(), shell })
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
fn all_tools_work_on_whole_and_partitioned_devices_of_both_sector_sizes() {
    for sector in [512, 4096] {
        let Some(it) = Loop::attach(&format!("--sector-size {sector}")) else { return };
        it.shell.write("tree/A file.txt", "contents");
        let exercise = |device: &str, hidden: u64| {
            it.ok(&format!(
                "mkfat -I {device} --from tree --verify --discard -c && fatlabel {device} DISK && fatck -t {device}"
            ));
            let layout = it.shell.json(&it.line(&format!("fatdump {device}")))["layout"].clone();
            assert_eq!(
                (layout["sector_size"].as_u64(), layout["hidden_sectors"].as_u64()),
                (Some(sector), Some(hidden))
            );
            it.ok(&format!("dd if=/dev/zero of={device} bs=512 count=1 conv=fsync; rm -f undo; fatck -y --undo-file undo {device}; test $? = 1"));
            assert_eq!(
                it.ok(&format!(
                    "fatlabel {device} && fatdump cat {device} 'a file.txt' && fatck -q --undo undo {device}"
                )),
                "DISK\ncontents"
            );
        };
        exercise("DEV", 0);
        for table in ["mbr", "gpt"] {
            it.ok(&format!("mkfat -I DEV --partition-table {table} --verify && fatck DEV"));
            if it.shell.run(&it.line("test -b DEVp1")).code == 0 {
                exercise("DEVp1", (1 << 20) / sector);
            } else {
                skip(&format!("this kernel shows no {table} partitions on loop devices"));
            }
        }
        it.refuses(1, "mkfat -I DEV --size 1G", "the volume needs 1 GiB");
        it.refuses(1, "mkfat -I DEV -S 256", &format!("-S {sector}"));
    }
}

#[test]
fn earlier_signatures_are_shown_and_then_removed() {
    let Some(it) = Loop::attach("") else { return };
    for (maker, name) in
        [("mke2fs -q -F -t ext4 DEV", "ext4"), ("mkswap DEV", "swap"), ("mkfat -I DEV --partition-table gpt", "GPT")]
    {
        it.ok(maker);
        it.refuses(1, "mkfat DEV", "/disk, 300 MiB) holds ");
        it.refuses(1, "mkfat DEV", name);
        assert_eq!(it.ok("mkfat -q -I DEV && blkid -p -o value -s TYPE -s PTTYPE DEV && wipefs --noheadings -O TYPE DEV | sort -u"), "vfat\nvfat\n");
        it.ok("! test -b DEVp1");
    }
}

#[test]
fn what_is_mounted_or_held_is_refused_for_writing() {
    let Some(it) = Loop::attach("") else { return };
    it.ok("mke2fs -q -t ext4 DEV && mkdir 'mount point' && mount DEV 'mount point'");
    for (code, command) in
        [(1, "mkfat -I DEV"), (1, "mkfat -I disk"), (8, "fatck -p DEV"), (8, "fatck -y disk"), (6, "fatlabel DEV X")]
    {
        it.refuses(code, command, "/mount point");
    }
    it.refuses(8, "fatck DEV", "may be transient");
    it.ok("umount 'mount point'");
    const O_EXCL: i32 = 0o200;
    let _holder = std::os::unix::fs::OpenOptionsExt::custom_flags(std::fs::File::options().read(true), O_EXCL)
        .open(&it.device)
        .unwrap();
    it.refuses(1, "mkfat -I DEV", "in use");
}

#[test]
fn a_write_protected_device_has_its_own_message() {
    let Some(it) = Loop::attach("--read-only") else { return };
    it.refuses(1, "mkfat DEV", "write-protected");
}

#[test]
fn a_full_disk_leaves_no_file_that_looks_finished() {
    let Some(it) = Loop::attach("") else { return };
    it.shell.write("tree/big.bin", vec![1; 9 << 20]);
    it.ok("mkfat card.img --from tree && mke2fs -q -t ext4 DEV 4M && mkdir 'mount point' && mount DEV 'mount point'");
    for (code, command) in [
        (1, "mkfat 'mount point/x.img' --from tree"),
        (1, "fatdump extract card.img 'mount point'"),
        (8, "fatck -o 'mount point/x.img' card.img"),
    ] {
        it.refuses(code, command, "No space left");
        assert_eq!(it.ok("ls -A 'mount point'"), "lost+found\n");
    }
}
