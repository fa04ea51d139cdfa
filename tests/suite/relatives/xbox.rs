//! FATX and XTAF through the tools, with pyfatx as the judge.

use crate::harness::*;

const TREE: &str = "mkdir -p in/UDATA/4d530004 && seq 20000 > in/big.txt && echo meta > in/UDATA/4d530004/TitleMeta.xbx && : > in/empty
    touch -d '2004-11-09 07:05' in/big.txt";

/// Defines `files(volume)`, which prints the path and the MD5 of each file as md5sum does.
const PYFATX: &str = "import hashlib, pyfatx
def files(volume):
    for top, _, names in volume.walk('/'):
        for name in names:
            path = top.rstrip('/') + '/' + name
            size = volume.get_attr(path).file_size
            print(hashlib.md5(volume.read(path) if size else b'').hexdigest() + '  .' + path)
";

fn pyfatx(shell: &Shell, script: &str) -> String {
    shell.write("judge.py", format!("{PYFATX}{script}\n"));
    shell.ok("timeout 120 pyfatx-python judge.py > listed && sort listed")
}

fn sums(shell: &Shell, folder: &str) -> String {
    shell.ok(&format!("cd {folder} && find . -type f -exec md5sum {{}} + | sort"))
}

#[test]
fn pyfatx_reads_what_we_format_and_edit_and_we_read_what_it_writes() {
    if !has_tools("pyfatx-python") {
        return;
    }
    let shell = Shell::new();
    shell.ok(TREE);
    shell.ok("mkfat disk.img --size 8G --preset xbox");
    for letter in ["E", "C"] {
        shell.ok(&format!("fatedit put disk.img in/* / --partition {letter}"));
        assert_eq!(
            pyfatx(&shell, &format!("files(pyfatx.Fatx('disk.img', drive='{}'))", letter.to_lowercase())),
            sums(&shell, "in")
        );
    }
    shell.ok("fatedit mv disk.img /big.txt /UDATA/moved.txt --partition e && fatedit rm disk.img /empty --partition e");
    shell.ok("mv in/big.txt in/UDATA/moved.txt && rm in/empty && mkdir in/new && head -c 50000 /dev/zero | tr '\\0' x > in/new/save");
    let writes = "volume = pyfatx.Fatx('disk.img', drive='e')\nvolume.mkdir('/new')\nvolume.write('/new/save', b'x' * 50000)\nfiles(volume)";
    assert_eq!(pyfatx(&shell, writes), sums(&shell, "in"));
    shell.ok("fatck --all disk.img && fatdump diff disk.img in --partition E");

    for (options, sector) in [("", 512), ("-S 4096 -n SAVES", 4096)] {
        shell.ok(&format!("mkfat -F fatx unit.img --force --size 8M --from in {options} && fatck unit.img"));
        let script = format!("files(pyfatx.Fatx('unit.img', offset=0, size=8 << 20, sector_size={sector}))");
        assert_eq!(pyfatx(&shell, &script), sums(&shell, "in"));
    }
    assert_eq!(shell.ok("fatlabel unit.img"), "SAVES\n");
}

#[test]
fn a_disk_is_found_by_its_table_and_in_qcow2() {
    let shell = Shell::new();
    shell.ok(TREE);
    shell.ok("mkfat disk.qcow2 --size 10G --preset xbox --pack && fatedit put disk.qcow2 in/* / --partition F");
    assert_eq!(shell.ok("fatck --all disk.qcow2").matches("clean").count(), 6);
    shell.ok("fatdump diff disk.qcow2 in --partition F");
    shell.refuses(8, "fatck -y disk.qcow2", "--partition");
    shell.refuses(1, "mkfat small.img --size 1G --preset xbox", "--size 8G");
}

#[test]
fn dates_count_from_2000_and_impossible_names_change_nothing() {
    let shell = Shell::new();
    shell.ok(TREE);
    shell.ok("mkfat -F fatx card.img --size 4M --from in");
    let image = shell.read("card.img");
    let entry = image.windows(7).position(|bytes| bytes == b"big.txt").unwrap() - 2;
    assert_eq!(image[entry + 59] >> 1, 4);
    assert!(shell.ok("fatdump ls -l card.img /big.txt").contains("2004-11-09 07:05"));
    let deep = format!("/{}", "d".repeat(40)).repeat(6);
    for (path, words) in [("/a+b", "'+'"), ("/grün", "'ü'"), (&format!("/{}", "n".repeat(43)), "42"), (&deep, "240")]
    {
        shell.refuses(1, &format!("fatedit mkdir card.img {path}"), words);
    }
    shell.refuses(1, "fatedit defrag card.img", "FATX");
    shell.refuses(1, "mkdir many && (cd many && touch $(seq 300)) && fatedit put card.img many/* /", "it can have 256");
    assert!(shell.read("card.img") == image);
    shell.ok(&format!("fatedit mkdir card.img /top{}", &deep[..5 * 41]));
    shell.refuses(1, &format!("fatedit mv card.img /top /{}", "t".repeat(40)), "240");
}

#[test]
fn files_come_back_after_deleting_and_formatting_and_a_repair_can_be_undone() {
    let shell = Shell::new();
    let rng = &mut rng(1);
    shell.ok("mkdir -p in/UDATA/game");
    (0..5).for_each(|number| shell.write(&format!("in/UDATA/game/shot {number}.jpg"), contents::photo(rng)));
    shell.ok("mkfat -F fatx card.img --size 16M --from in && cp card.img full.img");
    shell.ok("fatedit rm card.img '/UDATA/game/shot 2.jpg' && fatdump extract --deleted card.img deleted");
    shell.ok("cmp 'deleted/UDATA/game/shot 2.jpg' 'in/UDATA/game/shot 2.jpg'");

    // A console's format writes the superblock, the FAT and the root.
    shell.ok("mkfat -F fatx blank.img --size 16M && dd if=blank.img of=card.img bs=4K count=6 conv=notrunc");
    shell.ok("fatdump recover card.img out && cmp \"$(find out -name 'shot 3.jpg')\" 'in/UDATA/game/shot 3.jpg'");

    shell.ok("dd if=/dev/zero of=full.img bs=2 seek=2050 count=2 conv=notrunc && cp full.img damaged.img");
    shell.exits(1, "fatck -y full.img --undo-file undo");
    shell.ok("fatdump diff full.img in && fatck --undo undo full.img && cmp full.img damaged.img");
}

#[test]
fn a_dump_of_another_size_is_read_and_never_written() {
    let shell = Shell::new();
    shell.ok(TREE);
    for size in ["1M", "300M"] {
        shell.ok(&format!(
            "mkfat -F fatx card.img --force --size 100M --from in && truncate -s {size} card.img && cp card.img before"
        ));
        shell.ok("fatdump diff card.img in");
        shell.exits(4, "fatck -y card.img");
        shell.refuses(1, "fatedit rm card.img /empty", "size");
        shell.ok("cmp card.img before");
    }
}

#[test]
fn xtaf_is_read_and_checked_and_not_written() {
    // 1 MiB with clusters of 16 KiB has its root at 0x2000. The file has clusters 2 and 4.
    let mut image = vec![0; 1 << 20];
    let mut put = |at: usize, bytes: &[u8]| image[at..][..bytes.len()].copy_from_slice(bytes);
    put(0, b"XTAF\0\0\0\x07\0\0\0\x20\0\0\0\x01");
    put(0x1000, &[0xFF, 0xF8, 0xFF, 0xFF, 0, 4, 0, 0, 0xFF, 0xFF]);
    put(0x2000, &[0xFF; 0x4000]);
    put(0x2000, b"\x04\0save");
    let stamp: u32 = (29 << 9 | 3 << 5 | 14) << 16 | 15 << 11;
    put(0x2000 + 44, [2, 0x4003, stamp, stamp, stamp].map(u32::to_be_bytes).as_flattened());
    put(0x6000, &[b'a'; 0x4000]);
    put(0xE000, b"end");
    let shell = Shell::with_image(&image);
    assert!(shell.ok("fatck card.img && fatdump ls -l card.img").contains("2009-03-14 15:00:00 save"));
    assert_eq!(shell.ok("fatdump cat card.img /save"), "a".repeat(0x4000) + "end");
    shell.refuses(1, "fatedit rm card.img /save", "XTAF");
    shell.ok("dd if=card.img of=unit.img bs=4K seek=2047 && fatdump ls unit.img --partition data | grep save");

    image[0x1005] = 0;
    let shell = Shell::with_image(&image);
    assert!(shell.exits(4, "fatck -y card.img").out.contains("chain-broken"));
    assert!(shell.read("card.img") == image);
}

#[test]
fn a_wrong_root_in_the_superblock_never_costs_a_file() {
    let shell = Shell::new();
    shell.ok(TREE);
    shell.ok("mkfat -F fatx card.img --size 4M --from in");
    for root in [0, 2, 5, 255] {
        let mut image = shell.read("card.img");
        image[12] = root;
        shell.write("card.img", &image);
        shell.exits(4, "fatck -y card.img");
        shell.ok("fatdump diff card.img in");
        assert!(shell.read("card.img") == image);
    }
}

#[test]
fn a_wrong_cluster_size_in_the_superblock_is_not_built_on() {
    let shell = Shell::new();
    (1..6).for_each(|number| shell.write(&format!("in/f{number}"), vec![0x80 | number as u8; number * 9001]));
    shell.ok("mkdir in/saves && echo x > in/saves/game && mkfat -F fatx good.img --size 4M --from in");
    for halves_or_doubles in [|count: u8| count / 2, |count: u8| count * 2] {
        let mut image = shell.read("good.img");
        image[8] = halves_or_doubles(image[8]);
        shell.write("card.img", &image);
        assert!(shell.exits(4, "fatck -y card.img").out.contains("size of cluster"));
        assert!(shell.read("card.img") == image);
    }
}
