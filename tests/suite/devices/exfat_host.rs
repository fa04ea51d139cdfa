//! All output of all tools on an exFAT drive, which is where people put rescued files.

use super::Loop;
use crate::harness::*;

/// `host` is the drive, and `card.img` has the files of `in`. exfat-fuse has fewer features than the kernel's driver,
/// which stands in where there is no FUSE.
fn with_exfat_host() -> Loop {
    let drive = Loop::attach("");
    drive.shell.write("in/DCIM/photo.jpg", contents::photo(&mut rng(1)));
    drive.shell.write("in/note.txt", "note");
    drive.ok("touch -d 2020-02-02 in/note.txt && mkfat card.img --size 2M --from in");
    drive.ok("mkfat -I DEV -F exfat && mkdir 'mount point' && ln -s 'mount point' host");
    drive.ok("mount.exfat-fuse DEV 'mount point' > /dev/null 2>&1 || mount -i -t exfat DEV 'mount point'");
    drive.ok("ln -s \"$(command -v fatedit)\" mcopy");
    drive
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn files_are_extracted_recovered_and_copied_to_exfat() {
    let drive = with_exfat_host();
    drive.ok("fatdump extract card.img host/a && fatdump extract --force card.img host/a && diff -r in host/a");
    assert_eq!(drive.ok("date -r host/a/note.txt +%F"), "2020-02-02\n");
    drive.ok("fatdump extract --tar card.img > host/a.tar && mkdir b && tar xf host/a.tar -C b && diff -r in b");
    drive.ok("fatdump recover card.img host/c && rm host/c/note.txt && fatdump recover card.img host/c");
    drive.ok("diff -r in host/c -x index.html && grep photo.jpg host/c/index.html");
    drive.ok("mkdir host/d && ./mcopy -s -i card.img '::*' host/d && ./mcopy -nspm -i card.img '::*' host/d");
    assert_eq!(drive.ok("diff -r in host/d && find host/ -name '.fat*'"), "");
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn names_that_exfat_refuses_or_confuses_lose_no_file() {
    let drive = with_exfat_host();
    let mut card = Card::new(Shape::FAT12);
    card.add_directory("/what? a: folder");
    let names = ["/what? a: folder/x", "/a<b>.txt", "/a\x1Bb.txt", "/Twin.txt", "/tWIN.txt"];
    for name in names {
        card.add_bytes(name, name.as_bytes());
    }
    drive.shell.write("odd.img", &card.bytes);
    for command in
        ["fatdump extract --force odd.img OUT", "fatdump recover odd.img OUT", "./mcopy -sn -i odd.img ::/ OUT"]
    {
        drive.ok(&format!("rm -rf host/out && mkdir host/out && {}", command.replace("OUT", "host/out")));
        let saved = host_files(&drive.shell.path("host/out"));
        for name in names {
            assert!(saved.values().any(|bytes| bytes == name.as_bytes()), "{command}: {name}");
        }
    }
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn images_undo_files_journals_and_backups_are_written_to_exfat() {
    let drive = with_exfat_host();
    drive.ok("fatcard read --exact card.img host/a.img && fatcard read -f --exact card.img host/a.img");
    drive.ok("mkfat host/b.img --size 1M && mkfat -I host/b.img --size 2M --from in --verify");
    drive.ok("fatck card.img -o host/c.qcow2 && fatlabel host/c.qcow2 ONE && fatlabel card.img TWO -o host/d.xz");
    drive.ok("fatedit resize card.img 3M -o host/e.img && fatedit resize host/b.img 4M");
    drive.ok("fatedit rm host/a.img note.txt --undo-file host/undo && fatedit undo host/a.img host/undo");
    drive.ok("fatcard probe -f card.img --backup-dir host/backups && rmdir host/backups");
    drive.ok("for image in host/?.*; do fatdump diff $image in || exit; done");
    drive.refuses(1, "fatcard read card.img host/A.IMG", "exists already");
    drive.refuses(1, "fatcard read card.img host/12:30.img", "does not allow this name");
    drive.refuses(1, "fatcard write -f host/a.img host/A.IMG", "both the image and the card");
    assert_eq!(drive.ok("ls -A host/"), "a.img\nb.img\nc.qcow2\nd.xz\ne.img\nundo\n");
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn a_card_is_recovered_to_a_drive_with_little_more_room_than_the_card_has() {
    let drive = with_exfat_host();
    let card = Loop::attach("");
    card.shell.write("in/large.bin", contents::noise(&mut rng(2), 8 << 20));
    card.ok("truncate -s 40M disk && losetup --set-capacity DEV && mkfat DEV --from in");
    drive.ok("truncate -s $(($(df -B1 --output=avail host/ | tail -1) - (44 << 20))) host/filler");
    card.ok(&format!(
        "fatdump recover DEV '{0}' && cmp in/large.bin '{0}/large.bin'",
        drive.shell.path("host/out").display()
    ));
}

#[test]
#[ignore = "cargo xtask boot runs it in a virtual machine"]
fn no_output_goes_onto_the_mounted_source() {
    let drive = with_exfat_host();
    for (code, command) in [
        (1, "fatdump extract DEV host/out"),
        (1, "fatdump recover disk host/out"),
        (1, "./mcopy -s -i DEV ::/ host/"),
        (8, "fatck DEV -o host/out"),
        (8, "fatck DEV --all -o host/out"),
        (1, "fatedit touch disk /a -o copy --undo-file host/out"),
        (1, "fatlabel DEV NEW -o host/out"),
        (1, "fatedit touch DEV /a -o host/out"),
        (1, "fatedit resize DEV min -o host/out"),
    ] {
        drive.refuses(code, command, "a folder on another disk");
        assert_eq!(drive.ok("ls -A host/"), "");
    }
}
