//! Images as they are shipped, made and judged by the real packers and by qemu-img.

use super::with_disk;
use crate::harness::*;

const PACKERS: [&str; 15] = [
    "xz -0 -T1 < disk.img > packed",
    "xz -0 -T2 --block-size=1MiB --x86 --lzma2=preset=0 -C sha256 < disk.img > packed",
    "(head -c 5M disk.img | xz -0; head -c 8 /dev/zero; tail -c +5242881 disk.img | xz -0) > packed",
    "gzip -1 < disk.img > packed",
    "zstd < disk.img > packed",
    "pzstd -qc disk.img > packed",
    "zip -q1 packed.zip disk.img disk.toml && mv packed.zip packed",
    "qemu-img convert -O qcow2 disk.img packed",
    "qemu-img convert -O qcow2 -c -o compat=0.10,cluster_size=4096 disk.img packed",
    "qemu-img convert -O qcow2 -c -o compression_type=zstd disk.img packed",
    "qemu-img convert -O qcow2 disk.img inner && xz -0 < inner > packed",
    "qemu-img convert -O vmdk disk.img packed",
    "qemu-img convert -O vmdk -o subformat=streamOptimized disk.img packed",
    "qemu-img convert -O vpc -o force_size=on disk.img packed",
    "qemu-img convert -O vpc -o force_size=on,subformat=fixed disk.img packed",
];

fn has_packers() -> bool {
    has_tools("xz gzip zstd pzstd zip unzip qemu-img")
}

#[test]
fn every_container_reads_like_the_plain_image_and_is_named_when_cut_short() {
    if !has_packers() {
        return;
    }
    let shell = with_disk();
    for packer in PACKERS {
        shell.ok(&format!("rm -rf packed out card; {packer} && fatck --all packed && fatdump diff packed boot"));
        shell.ok("cat packed | fatdump cat - /config.txt | cmp - boot/config.txt");
        shell.ok("truncate -s 52M card && fatcard write --exact packed card && cmp card disk.img");
        shell.ok("fatdump recover packed out && cmp out/overlays/kernel.bin boot/overlays/kernel.bin");
        if !packer.contains("fixed") {
            shell.ok("head -c 700000 packed > cut; rm -r out");
            shell.refuses(1, "fatdump extract cut out", "cut short");
            shell.refuses(1, "fatedit touch cut /a -o out", "cut short");
            shell.ok("test ! -e out");
        }
    }
}

#[test]
fn a_corrupt_download_is_named_and_leaves_nothing() {
    if !has_packers() {
        return;
    }
    let shell = with_disk();
    for packer in [0, 1, 3, 4, 6, 12].map(|index| PACKERS[index]) {
        shell.ok(&format!("rm -f packed; {packer}; truncate -s 52M card"));
        let mut bytes = shell.read("packed");
        bytes[200_000] ^= 1;
        shell.write("packed", bytes);
        for line in ["fatdump extract packed out", "fatedit touch packed /a -o out", "fatcard write packed card"] {
            shell.refuses(1, line, "is corrupt");
        }
        assert_eq!(shell.json("fatdump extract packed out")["error"]["advice"], "downloading it again", "{packer}");
        shell.ok("test ! -e out && cmp -n 52M card /dev/zero");
    }
}

#[test]
fn xz_is_unpacked_only_as_far_as_needed_and_the_spool_has_a_limit() {
    if !has_packers() {
        return;
    }
    let shell = with_disk();
    // The limit holds the boot files, and not the root partition too.
    for packer in &PACKERS[..2] {
        shell.ok(&format!("{packer} && FATKIT_SPOOL_LIMIT=0.0005 fatdump cat packed /config.txt"));
        shell.refuses(8, "FATKIT_SPOOL_LIMIT=0.0005 fatck packed", "more than the limit");
    }
}

#[test]
fn each_checksum_of_xz_is_verified() {
    if !has_packers() {
        return;
    }
    let shell = with_disk();
    for check in ["crc32", "crc64", "sha256"] {
        shell.ok(&format!("xz -0 -C {check} < disk.img > packed && fatck --all packed"));
        // The checksum of the only block comes right before the index, whose length the footer states.
        let mut bytes = shell.read("packed");
        let footer = bytes.len() - 12;
        let index = footer - 4 * (usize::from(bytes[footer + 4]) + 1);
        bytes[index - 1] ^= 1;
        shell.write("packed", bytes);
        shell.refuses(1, "truncate -s 52M card && fatcard write packed card", "is corrupt");
    }
}

#[test]
fn an_output_is_packed_as_its_extension_says() {
    if !has_packers() {
        return;
    }
    let shell = with_disk();
    shell.ok("cp disk.img before; cp disk.img expected; SOURCE_DATE_EPOCH=1 fatedit touch expected /ssh");
    for (extension, unpack) in [
        ("img", "cp new.img got"),
        ("xz", "xz -dc new.xz > got"),
        ("gz", "gzip -dc new.gz > got"),
        ("zst", "zstd -dc new.zst > got"),
        ("zip", "unzip -p new.zip > got"),
        ("qcow2", "qemu-img check new.qcow2 && qemu-img convert -f qcow2 new.qcow2 got"),
        ("vmdk", "qemu-img check new.vmdk && qemu-img convert -f vmdk new.vmdk got"),
        ("vhd", "qemu-img convert -f vpc new.vhd got"),
    ] {
        shell.ok(&format!(
            "SOURCE_DATE_EPOCH=1 fatedit touch disk.img /ssh -o new.{extension} && {unpack} && cmp got expected"
        ));
    }
    shell.ok("cmp disk.img before && fatedit sort new.xz -o sorted.gz && fatedit defrag sorted.gz -o tight.zst");
    shell.ok("fatedit resize --partition data tight.zst 4M -o grown.xz && fatck --all grown.xz -o checked.gz && gzip -t checked.gz");
    shell.refuses(1, "fatedit touch new.xz /a", "-o OUT");
    shell.refuses(1, "fatedit touch disk.img /a -o new.xz", "exists already");
    shell.ok(
        "mkfat raw.img.xz --size 1M && ! xz -t raw.img.xz && mkfat small.img.xz --size 1M --pack && xz -t small.img.xz",
    );
}

#[test]
fn qcow2_is_changed_in_place_and_its_backing_file_is_followed_only_when_allowed() {
    if !has_packers() {
        return;
    }
    let shell = with_disk();
    for options in ["", "-c", "-o cluster_size=512"] {
        shell.ok(&format!("qemu-img convert -O qcow2 {options} disk.img vm && qemu-img snapshot -c before vm"));
        shell.ok("fatedit put vm root.ext4 / && fatedit rm vm /config.txt && fatlabel --partition data vm NEW && qemu-img check vm");
        shell.ok("qemu-img convert vm got && fatck --all got && fatdump cat got /root.ext4 | cmp - root.ext4");
        shell.ok("qemu-img convert -l before vm got && cmp got disk.img");
    }
    shell.ok("mkfat -I --partition data vm -F 12 && qemu-img check vm && fatdump --partition 3 vm | grep FAT12");
    shell.refuses(1, "qemu-img bitmap --add vm backup && cp vm before && fatedit touch vm /new", "bitmaps");
    shell.ok("cmp vm before");
    shell.ok("cp disk.img before && qemu-img create -f qcow2 -b disk.img -F raw top && qemu-img convert -O qcow2 -o data_file=data disk.img split");
    shell.ok("qemu-img convert -O vmdk -o subformat=monolithicFlat disk.img flat.vmdk");
    for image in ["top", "split", "flat.vmdk"] {
        shell.refuses(1, &format!("fatdump ls {image}"), "--follow-backing");
        shell.ok(&format!("fatdump diff --follow-backing {image} boot"));
    }
    shell.ok("fatedit touch --follow-backing top /ssh && qemu-img check top && cmp disk.img before");
    shell.ok("qemu-img convert top got && fatck --all got && fatdump ls got /ssh");
}
