//! Human68k and the BBC Master 512.

use crate::harness::*;

#[test]
fn human68k_continues_names_and_may_leave_the_second_fat_blank() {
    let shell = Shell::new();
    shell.ok("mkdir in && echo one > in/COMMANDS.X && echo two > in/COMMANDT.X");
    shell.ok("mkfat card.img --size 1232K -S 1024 -s 1 -r 192 -R 1 -a --from in");
    let mut image = shell.read("card.img");
    for (index, tail) in [&b"First"[..], b"OfTheOther"].into_iter().enumerate() {
        let entry = &mut image[5 * 1024 + 32 * index..][..32];
        entry[7] = b'S';
        entry[12..22].fill(0);
        entry[12..][..tail.len()].copy_from_slice(tail);
    }
    image[3 * 1024..5 * 1024].fill(0);
    shell.write("card.img", &image);
    assert!(shell.exits(4, "fatck -n card.img").out.contains("differ in 1 sector"));

    image[..11].copy_from_slice(b"\x60\x3C\x90X68IPL30");
    shell.write("card.img", &image);
    shell.ok("fatck -y card.img");
    assert!(shell.read("card.img") == image);
    assert_eq!(shell.ok("fatdump ls card.img"), "COMMANDSFirst.X\nCOMMANDSOfTheOther.X\n");
    shell.ok("echo new | fatedit put card.img - /COMMANDSFirst.X && fatedit mkdir card.img /BIN");
    shell.ok("fatedit mv card.img /COMMANDSOfTheOther.X /BIN && fatck card.img");
    assert_eq!(
        shell.ok("fatdump cat card.img /COMMANDSFirst.X && fatdump cat card.img /BIN/COMMANDSOfTheOther.X"),
        "new\ntwo\n"
    );
}

#[test]
fn disks_of_the_master_512_are_read_and_not_written() {
    // The size, the media byte, the offsets of the FAT, the root and the data, and the size of a cluster.
    for (size, media, fat, root, data, cluster) in [
        (640 << 10, 0xFF, 4096, 4608, 8192, 2048),
        (800 << 10, 0xFD, 0, 2048, 8192, 1024),
        (800 << 10, 0xFD, 0, 2048, 8192, 2048),
    ] {
        let mut image = vec![0; size];
        let mut put = |at: usize, bytes: &[u8]| image[at..][..bytes.len()].copy_from_slice(bytes);
        put(0x201, if fat > 0 { b"Hugo" } else { b"" });
        put(fat, &[media, 0xFF, 0xFF, 3, 0xF0, 0xFF]);
        put(root, &Card::short_entry(b"DOSPLUS SYS", 0x20, 2, cluster as u32 + 3));
        put(data, &vec![b'a'; cluster]);
        put(data + cluster, b"end");
        let shell = Shell::with_image(&image);
        assert_eq!(shell.ok("fatdump cat card.img /DOSPLUS.SYS"), "a".repeat(cluster) + "end");
        shell.refuses(8, "fatck -y card.img", "Master 512");
        shell.refuses(1, "fatedit rm card.img /DOSPLUS.SYS", "Master 512");
        assert!(shell.read("card.img") == image);
    }
}

#[test]
fn the_flags_and_dates_of_an_encrypted_file_are_no_part_of_its_name() {
    let mut card = Card::new(Shape::FAT16);
    for time in [0x99, 0xC8] {
        let mut entry = Card::short_entry(b"SECRET~1PFI", 0x20, 0, 0);
        entry[12..20].copy_from_slice(&[0x21, 0x8A, time, 0xAE, 0x72, 0x53, 0x72, 0x53]);
        card.push_slot("", &entry);
    }
    let shell = Shell::with_image(&card.bytes);
    assert_eq!(shell.ok("fatdump ls card.img"), "SECRET~1.PFI\n".repeat(2));
    assert!(shell.exits(4, "fatck -n card.img").out.contains("duplicate-name"));
}
