//! `fatlabel`.

use crate::harness::*;

#[test]
fn after_any_mix_of_old_labels_all_readers_agree() {
    let has_peers = has_tools("blkid mlabel fsck.fat");
    let in_root: [Option<&[u8; 11]>; 5] =
        [None, Some(b"NO NAME    "), Some(b"\xE5RASED     "), Some(b"lower      "), Some(b"\x05FIRST     ")];
    for (root, boot) in
        in_root.into_iter().flat_map(|root| [b"NO NAME    ", b"OTHER      ", b"           "].map(|boot| (root, boot)))
    {
        let mut card = Card::new(Shape { sectors: 3000, ..Shape::FAT32 });
        card.put_boot(71, boot);
        root.into_iter().for_each(|name| _ = card.push_slot("", &Card::short_entry(name, 0x08, 0, 0)));
        for (arguments, label) in [("card.img NEW", "NEW"), ("-r card.img", "")] {
            let shell = Shell::with_image(&card.bytes);
            shell.ok(&format!("fatlabel {arguments}"));
            assert_eq!(shell.ok("fatlabel card.img").trim_end(), label);
            let image = shell.read("card.img");
            assert_eq!(&image[71..82], format!("{:11}", if label.is_empty() { "NO NAME" } else { label }).as_bytes());
            assert!(image[..512] == image[6 * 512..7 * 512]);
            if has_peers {
                assert_eq!(shell.ok("blkid -p -o value -s LABEL card.img").trim_end(), label);
            }
        }
        let mut card = Card::new(Shape::FAT16);
        card.put(43, boot);
        root.into_iter().for_each(|name| _ = card.push_slot("", &Card::short_entry(name, 0x08, 0, 0)));
        if has_peers {
            assert!(
                Shell::with_image(&card.bytes)
                    .ok("fatlabel card.img NEW && fsck.fat -n card.img && mlabel -s -i card.img")
                    .contains("label is NEW")
            );
        }
    }
}

#[test]
fn labels_beyond_ascii_are_written_read_back_and_clean() {
    let shell = Shell::new();
    assert_eq!(shell.ok("mkfat -q x.img --size 2M -n 'CAFÉ ÖL' && fatck -q x.img && fatlabel x.img"), "CAFÉ ÖL\n");
    for (page, label) in [(850, "ÕÕÕ"), (932, "ソフト"), (866, "ДИСК")] {
        assert_eq!(
            shell
                .ok(&format!("fatlabel -c {page} x.img {label} && fatck -q x.img && fatlabel -c {page} x.img"))
                .trim_end(),
            label
        );
    }
    assert_eq!(shell.ok("fatlabel -c 932 x.img テスト && fatlabel x.img"), "\\x83e\\x83X\\x83g\n");
    shell.refuses(1, "fatlabel x.img ソフト", "code page");
}

#[test]
fn a_full_root_grows_on_fat32_and_is_refused_untouched_on_fat12() {
    for (shape, files, code) in [(Shape::FAT32, 16, 0), (Shape::FAT12, 64, 1)] {
        let mut card = Card::new(shape);
        (0..files).for_each(|number| card.add(&format!("/F{number}"), 10));
        let shell = Shell::with_image(&card.bytes);
        shell.exits(code, "fatlabel card.img FULL");
        assert_eq!(shell.ok("fatck -q card.img && fatlabel card.img"), if code == 0 { "FULL\n" } else { "" });
        assert!(
            read_files(&shell.read("card.img")) == card.files && (code == 0 || shell.read("card.img") == card.bytes)
        );
    }
}

#[test]
fn the_volume_id_is_read_set_and_drawn() {
    let shell = Shell::with_image(&Card::new(Shape::FAT32).bytes);
    assert_eq!(
        shell.ok("fatlabel -i card.img; fatlabel -i card.img AB-; fatlabel -i card.img cafe; fatlabel -i card.img"),
        "12345678\n0000cafe\n"
    );
    assert_ne!(shell.ok("fatlabel -ir card.img && fatlabel -i card.img"), "0000cafe\n");
    assert!(!shell.ok("fatck card.img").contains("backup"));
}

#[test]
fn a_dry_run_and_an_output_leave_the_target_alone() {
    let shell = Shell::new();
    shell.ok("mkfat disk.xz --pack --size 4M --partition-table mbr -n OLD && cp disk.xz before");
    shell.refuses(1, "fatlabel disk.xz NEW", "-o OUT");
    let preview = shell.json("fatlabel -n disk.xz NEW -o new.gz");
    assert_eq!((&preview["label"], &preview["written"]), (&"NEW".into(), &false.into()));
    assert_eq!(
        shell.ok("fatlabel disk.xz NEW -o new.gz && fatlabel --partition 1 new.gz && cmp disk.xz before"),
        "NEW\n"
    );
    shell.refuses(1, "fatlabel disk.xz -r -o new.gz", "exists already");
}
