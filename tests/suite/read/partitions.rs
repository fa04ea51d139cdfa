//! Partition tables, and volumes inside disks.

use crate::harness::*;

#[test]
fn new_tables_satisfy_sfdisk_sgdisk_and_blkid() {
    if !has_tools("sfdisk sgdisk blkid") {
        return;
    }
    let shell = Shell::new();
    shell.write("boot/EFI/BOOT/BOOTX64.EFI", "program");
    for (options, table, kind) in [
        ("--size 4M", "mbr", "type=1,"),
        ("--size 20M", "mbr", "type=4,"),
        ("--size 100M", "mbr", "type=6,"),
        ("--size 1G", "mbr", "type=c,"),
        ("--size 4G --preset sd", "mbr", "type=b"),
        ("--size 20M", "gpt", "type=EBD0A0A2-B9E5-4433-87C0-68B6B72699C7"),
        ("--size auto --preset esp", "gpt", "type=C12A7328-F81F-11D2-BA4B-00A0C93EC93B"),
    ] {
        let made = shell.json(&format!("mkfat -I disk.img --from boot {options} --partition-table {table}"));
        let offset = made["offset"].as_u64().unwrap();
        let sectors = &made["layout"]["total_sectors"];
        let dump = shell.ok("sfdisk -d disk.img").replace(' ', "");
        assert!(dump.contains(&format!("start={},size={sectors},{kind}", offset / 512)), "{dump}");
        assert_eq!(made["layout"]["hidden_sectors"], offset / 512);
        assert!(shell.ok("sfdisk --verify disk.img").contains("No errors detected"));
        assert!(table == "mbr" || shell.ok("sgdisk --verify disk.img").contains("No problems found"));
        assert_eq!(shell.ok("blkid -p -o value -s PTTYPE -s TYPE disk.img").trim(), table.replace("mbr", "dos"));
        assert_eq!(shell.ok(&format!("blkid -p -O {offset} -o value -s TYPE disk.img")), "vfat\n");
    }
}

#[test]
fn the_only_fat_partition_is_used_whatever_the_table_counts_in() {
    let shell = Shell::new();
    shell.write("tree/a.txt", "hello");
    for options in ["mbr", "gpt", "mbr -S 4096", "gpt -S 4096", "gpt -S 4096 --preset esp"] {
        shell.ok(&format!(
            "mkfat -I disk.img --from tree --size auto --partition-table {options} && fatlabel disk.img BOOT"
        ));
        shell.refuses(0, "fatck disk.img", "using partition 1");
        assert_eq!(shell.ok("fatlabel --offset 1M disk.img; fatdump cat --partition 1 disk.img a.txt"), "BOOT\nhello");
    }
    shell.ok("dd if=/dev/zero of=disk.img bs=4096 seek=1 count=1 conv=notrunc && fatck disk.img");
}

#[test]
fn no_byte_outside_a_logical_partition_changes() {
    if !has_tools("sfdisk") {
        return;
    }
    let shell = Shell::with_image(&vec![0x5A; 16 << 20]);
    shell.ok("printf '2048,4096,c\\n6144,,5\\n20480,4096,c\\n10240,4096,c\\n' | sfdisk card.img && mkfat card.img --partition 5");
    let before = shell.read("card.img");
    let inside = 10240 * 512..14336 * 512;
    shell.ok("mkfat card.img --partition 6 && mkfat -I card.img --offset 10240 && fatlabel --partition 6 card.img SIX");
    shell.ok("dd if=/dev/zero of=card.img seek=10241 count=1 conv=notrunc");
    shell.exits(1, "fatck -y --partition 6 --undo-file undo card.img");
    shell.ok("fatck --undo undo card.img");
    let after = shell.read("card.img");
    assert!(before[..inside.start] == after[..inside.start] && before[inside.end..] == after[inside.end..]);
    assert_eq!(shell.json("fatdump --partition 6 card.img")["layout"]["hidden_sectors"], 10240);
    shell.refuses(8, "fatck card.img", "--partition 5 (2 MiB at sector 20480), or --partition 6");
    shell.refuses(8, "fatck --partition 2 card.img", "no partition 2");
    shell.refuses(1, "mkfat card.img --partition 1 --size 3M", "the volume needs 3 MiB");
}

#[test]
fn a_partition_table_wins_over_the_remains_of_a_whole_disk_volume() {
    let shell = Shell::new();
    shell.ok("mkfat old.img --size 8M -n OLD && mkfat disk.img --size 8M --partition-table mbr -n NEW");
    shell.ok("dd if=old.img of=disk.img bs=440 count=1 conv=notrunc && dd if=old.img of=disk.img skip=1 seek=1 count=200 conv=notrunc");
    assert_eq!(shell.ok("fatlabel disk.img"), "NEW\n");
}
