//! The 8-bit FAT through the tools.

use crate::harness::*;

const FAT: usize = (37 * 16 + 13) * 256;

#[test]
fn every_layout_is_formatted_filled_and_read_in_both_containers() {
    let shell = Shell::new();
    shell.ok("mkdir in && seq 9000 | head -c 20480 > in/LONG && printf hello > SHORT");
    for layout in ["nec-1d", "nec-2d", "nec-2dd", "nec-2hd", "pc6601", "toshiba", "fm7"] {
        for (image, options) in [(format!("{layout}.img"), ""), (format!("{layout}.d88"), "--pack")] {
            shell.ok(&format!("mkfat {image} --preset {layout} --from in {options} && fatdump diff {image} in"));
            assert!(shell.ok(&format!("fatdump {image}")).contains(layout));
            shell.ok(&format!(
                "fatedit put {image} SHORT / && fatedit put {image} in/LONG /COPY && fatedit rm {image} /LONG"
            ));
            assert_eq!(shell.ok(&format!("fatdump cat {image} /SHORT")), format!("hello{}", "\0".repeat(251)));
            shell.ok(&format!("fatck {image} && fatdump cat {image} /COPY | cmp - in/LONG"));
        }
    }
}

#[test]
fn the_bytes_are_those_that_the_machines_expect() {
    let shell = Shell::new();
    shell.ok("mkdir in && head -c 2500 /dev/zero > in/GAME.BAS && mkfat -F fat8 nec.img --from in");
    let image = shell.read("nec.img");
    assert_eq!(image[37 * 4096..][..17], *b"GAME  BAS\0\x01\xFF\xFF\xFF\xFF\xFF\xFF");
    assert_eq!(
        (&image[FAT..][..4], &image[FAT + 73..][..4]),
        (&[0xFE, 2, 0xC2, 0xFF][..], &[0xFF, 0xFE, 0xFE, 0xFF][..])
    );
    assert!(image[FAT..][..256] == image[FAT + 512..][..256]);
    shell.ok("mkfat toshiba.img --preset toshiba --from in && mkfat fm7.img --preset fm7 --from in");
    assert_eq!(shell.read("toshiba.img")[(36 * 16 + 13) * 256..][..8], [0xFE, 0xFE, 0xFE, 0xFE, 6, 0xFF, 0xC2, 0xFF]);
    assert_eq!(shell.read("fm7.img")[8192..][..8], [0, 0xFF, 0xFF, 0xFF, 0xFF, 1, 0xC1, 0xFF]);
}

#[test]
fn the_copies_vote_and_leftover_memory_is_not_judged() {
    let shell = Shell::new();
    shell.ok("mkdir in && seq 3000 > in/A && mkfat -F fat8 card.img --from in");
    let mut healthy = shell.read("card.img");
    (0..3).for_each(|copy| healthy[FAT + copy * 256 + 160..][..96].fill(copy as u8));
    for copy in 0..3 {
        let mut image = healthy.clone();
        image[FAT + copy * 256..][..160].fill(0);
        shell.write("card.img", &image);
        assert!(shell.exits(1, "fatck -y card.img").out.contains("fat-copies-differ"));
        assert!(shell.read("card.img") == healthy);
    }
    shell.ok("fatck card.img");
}

#[test]
fn what_disk_basic_cannot_hold_is_refused() {
    let shell = Shell::new();
    shell.ok("mkfat -F fat8 card.img && cp card.img before && : > EMPTY && echo x > X");
    for (line, words) in [
        ("mkdir card.img /DIR", "no directories"),
        ("put card.img EMPTY /", "no empty"),
        ("put card.img X /SEVEN77", "6 characters"),
    ] {
        shell.refuses(1, &format!("fatedit {line}"), words);
    }
    shell.refuses(1, "mkfat -F fat8 other.img --size 1M", "--preset");
    shell.refuses(1, "mkfat card.img --size 1440K", "FAT8");
    shell.ok("cmp card.img before");
}

#[test]
fn a_fat12_floppy_is_packed_as_d88() {
    let shell = Shell::new();
    shell.ok("mkdir in && seq 9000 > in/a.txt && mkfat a.d88 --preset 720K --from in --pack && fatdump diff a.d88 in");
    assert_eq!(shell.read("a.d88").len(), 0x2B0 + 1440 * (512 + 16));
}
