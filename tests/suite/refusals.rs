//! Targets that are not ours to write.

use crate::harness::*;

#[test]
fn the_remains_of_an_old_volume_do_not_overwrite_a_newer_filesystem() {
    if !has_tools("mkfs.fat mkfs.ext4") {
        return;
    }
    let newer = [("mkfs.fat -F 16 part.img", "--offset 2048"), ("mkfs.ext4 -q part.img", "ext4")];
    for (old, (format, named)) in ["32", "exfat"].into_iter().flat_map(|old| newer.map(|new| (old, new))) {
        let shell = Shell::new();
        shell.ok(&format!(
            "mkdir -p in/DCIM && seq 400000 > in/DCIM/a && mkfat d.img -F {old} --size 64M --from in && truncate -s 60M part.img && {format} && \
             dd if=part.img of=d.img bs=1M seek=1 conv=notrunc && dd if=/dev/zero of=d.img count=1 conv=notrunc && cp d.img was.img"
        ));
        shell.refuses(8, "fatck -y d.img", named);
        shell.ok("cmp d.img was.img");
    }
}

#[test]
fn bitlocker_to_go_is_never_changed() {
    let mut card = Card::new(Shape::FAT32);
    card.put(424, b"\x3B\xD6\x67\x49\x29\x2E\xD8\x4A\x83\x99\xF6\xA3\x39\xE3\xD0\x01");
    let shell = Shell::with_image(&card.bytes);
    shell.refuses(8, "fatck -p card.img", "BitLocker");
    for command in
        ["fatedit resize card.img min", "fatedit touch card.img /a", "fatlabel card.img NEW", "mkfat card.img"]
    {
        shell.refuses(1, command, "BitLocker");
    }
    assert!(shell.read("card.img") == card.bytes);
}

#[test]
fn mkfat_refuses_what_is_known_and_warns_of_what_is_not() {
    let d88 = [&[0; 0x1C][..], &0x4_0000u32.to_le_bytes(), &0x2B0u32.to_le_bytes()].concat();
    let marker = b"\xF4\xEB\xFDfatkit: resize in progress";
    for (offset, mark, kind) in [
        (0x8_0000, &b"FATX"[..], "Xbox"),
        (0, &d88, "D88"),
        (0, marker, "resize"),
        (0x1F_0000, b"\xFC\x4E\x2B\xA9", "RAID"),
    ] {
        let mut image = vec![0; 2 << 20];
        image[offset..][..mark.len()].copy_from_slice(mark);
        let shell = Shell::with_image(&image);
        shell.refuses(1, "mkfat card.img", kind);
        assert!(shell.read("card.img") == image, "{kind}");
    }
    let shell = Shell::with_image(&contents::noise(&mut rng(1), 2 << 20));
    assert!(shell.exits(0, "mkfat card.img").err.contains("unknown kind"));
}

#[test]
fn the_image_of_a_running_virtual_machine_is_not_written() {
    if has_tools("qemu-system-x86_64") {
        let machine = "qemu-system-x86_64 -S -nodefaults -display none -nic none -m 16 -daemonize -pidfile pid -drive file=card.img,format=raw,if=virtio";
        let shell = Shell::with_image(&Card::new(Shape::FAT16).bytes);
        shell.refuses(
            1,
            &format!("{machine} && fatedit touch card.img /a; code=$?; kill $(cat pid); exit $code"),
            "locked",
        );
    }
}
