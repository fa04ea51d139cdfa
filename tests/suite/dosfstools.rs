//! Standing in for dosfstools 4.2: the same command lines through it and through the front ends.

use rand::Rng;
use rand::seq::IndexedRandom;

use crate::harness::*;

/// The output without its first line, which has the version.
fn body(text: &str) -> String {
    text.lines()
        .skip(1)
        .map(|line| if line.starts_with("Media byte") { &line[..15] } else { line })
        .collect::<Vec<_>>()
        .join("\n")
}

#[test]
fn seeded_command_lines_give_the_same_exit_codes_geometry_and_lines() {
    if !has_tools("mkfs.fat fsck.fat mcopy") {
        return;
    }
    let choices: [&[&str]; 13] = [
        &["-F 12", "-F16", "-F 32", "-F 32", "-F 24"],
        &["-s 1", "-s 2", "-s 8", "-s 64", "-s 5"],
        &["-S 1024", "-S 4096"],
        &["-f 1", "-f 2", "-f 9"],
        &["-r 128", "-r 1024", "-r 3"],
        &["-R 2", "-R 7", "-R 0x40"],
        &["-a"],
        &["-n BOOT", "-n lower", "-n 'NO NAME'", "-n A.B", "-n ''"],
        &["-h 2048", "-D 0x81", "-M 0xF0", "-M 7", "-i deadbeef", "-i nothex"],
        &["-g 16/32", "-g 255/63"],
        &["-b 0", "-b 1"],
        &["--mbr=y", "--mbr=no", "-I", "-c", "--variant=standard", "--codepage=437"],
        &["--offset 8"],
    ];
    let ours = Shell::standing_in();
    let theirs = Shell::of_peers();
    [&ours, &theirs].into_iter().for_each(|shell| shell.write("tree/a long name.txt", "text"));
    for seed in seeds(100) {
        let rng = &mut rng(seed);
        let blocks = if rng.random_bool(0.15) {
            *[360, 720, 1200, 1440, 2880].choose(rng).unwrap()
        } else {
            2f64.powf(rng.random_range(5.0..21.5)) as u64
        };
        let options: Vec<&str> = choices
            .iter()
            .filter_map(|choice| choice.choose(rng).filter(|_| rng.random_bool(0.22)))
            .filter(|text| **text != "-c" || blocks < 9000)
            .copied()
            .collect();
        let has = |word: &str| options.iter().any(|option| option.starts_with(word));
        let format = format!("rm -f x.img; mkfs.fat -v -C --invariant {} x.img {blocks}", options.join(" "));
        let made = ours.run(&format);
        let expected = theirs.run(&format);
        assert_eq!(made.code, expected.code, "{format}\n{}\n{}", made.err, expected.err);
        // At a floppy's size with larger sectors, mkfs.fat leaves the root directory ending in mid-sector.
        if made.code != 0 || has("-S") && [360, 720, 1200, 1440, 2880].contains(&blocks) {
            continue;
        }
        assert_eq!(body(&made.out), body(&expected.out).replace("\nSearching for bad blocks ", ""), "{format}");
        // fsck.fat takes FAT32 without a backup boot sector for damaged.
        if !has("--offset") && !has("-b 0") && !has("-R 2") {
            for line in [
                // mkfs.fat puts a small FAT32 volume's size in the 16-bit field.
                if has("-F 32") && blocks < 1 << 18 {
                    "head -c 19 x.img | od -An -tx1"
                } else {
                    "head -c 62 x.img | od -An -tx1"
                },
                "MTOOLS_SKIP_CHECK=1 mcopy -s -i x.img tree :: 2>&1",
                "fatlabel x.img; fatlabel -i x.img",
            ] {
                assert_eq!(ours.run(line).out, theirs.run(line).out, "{format}; {line}");
            }
            let check = format!(
                "fsck.fat {} x.img",
                ["-n", "-nv", "-a -v", "-p -V", "-n -b -v", "-y -f -w -S -t"]
                    .choose(rng)
                    .filter(|_| blocks < 99_999)
                    .unwrap_or(&"-nv")
            );
            let verdict = ours.run(&check);
            let expected = theirs.run(&check);
            let parsed = |text: &str| {
                body(text)
                    .lines()
                    .filter(|line| {
                        line.contains(char::is_numeric)
                            && !line.to_lowercase().contains("fat32")
                            && !line.contains("minimum")
                            && !line.contains("Checking for bad")
                    })
                    .map(String::from)
                    .collect::<Vec<_>>()
            };
            assert_eq!(
                (verdict.code, parsed(&verdict.out)),
                (expected.code, parsed(&expected.out)),
                "{format}; {check}"
            );
        }
    }
}

#[test]
fn other_command_lines_give_the_same_exit_codes_and_results() {
    if !has_tools("mkfs.fat fsck.fat mcopy") {
        return;
    }
    let ours = Shell::standing_in();
    let theirs = Shell::of_peers();
    let dirty = "printf '\\1' | dd of=x bs=1 seek=37 conv=notrunc 2>/dev/null";
    let lines = [
        "mkfs.fat >/dev/null",
        "mkfs.vfat missing >/dev/null",
        "mkdosfs -C x >/dev/null",
        "mkfs.msdos -C x 9000 >/dev/null; echo text > file; mcopy -i x file ::FILE.TXT",
        "mkfs.fat -C x 9000 >/dev/null",
        "fsck.fat",
        "fsck.vfat missing >/dev/null",
        "dosfsck -c 99 x >/dev/null",
        "fsck.fat -F 3 x >/dev/null",
        "fsck.msdos -F 2 -n x | tail -n 1",
        "fsck.fat -n -l x | grep FILE",
        "cp x y; fsck.fat -a -d /FILE.TXT y > log; echo $?; mtype -i y ::FILE.TXT",
        "mdel -i x ::FILE.TXT; fsck.fat -a -u /FILE.TXT x > log; echo $?; mdir -b -i x",
        "fsck.fat -a -d /nothing x >/dev/null",
        &format!(
            "{dirty}; fsck.fat -n x >/dev/null; echo $?; fsck.fat x >/dev/null; echo $?; fsck.fat -a x >/dev/null; echo $?; fsck.fat x >/dev/null"
        ),
        "mren -i x ::FILE.TXT ::A_B.TXT; sed -i 's/A_B     TXT/A B     TXT/' x; fsck.fat -n x >/dev/null; echo $?; fsck.fat -a -S x >/dev/null; echo $?; fsck.fat -S x >/dev/null",
        "fatlabel x lower; fatlabel x; fsck.fat -n x >/dev/null; echo $?; fsck.fat -n -U x >/dev/null",
        "fatlabel",
        "dosfslabel missing",
        "fatlabel x ''",
        "fatlabel x 'NO NAME'; fatlabel x",
        "fatlabel -r x A",
        "fatlabel --reset x; fatlabel x",
        "fatlabel --volume-id x abc; fatlabel -i x",
        "fatlabel -i x xyz",
        "printf 'Two\\tlines\\nhere\\n' > message; mkfs.fat -m message x >/dev/null; head -c 512 x | grep -ac 'Two     lines'",
        "echo 500 > list; mkfs.fat -l list x | tail -n 1; fsck.fat x | tail -n 1",
        "mkfs.fat --mbr=y -F 32 x >/dev/null; od -An -tx1 -j 446 -N 5 x; od -An -tx1 -j 454 -N 8 x; fsck.fat -n x >/dev/null",
        "truncate -s 1440K f; truncate -s 2G g; mkfs.fat -v --invariant f 720 | tail -n +2; mkfs.fat -v --invariant g 300000 | tail -n +2",
        "mkfs.fat --offset 100 --invariant x 2000 >/dev/null; od -An -tx1 -j 51200 -N 62 x; stat -c %s x",
        "for k in 720 1440 1000 9000 66000 400000; do rm x; mkfs.fat -A -C --invariant x $k >/dev/null; od -An -tx1 -j 8 -N 22 x; fsck.fat -n -A x | tail -n 1; done",
    ];
    for line in lines {
        let result = ours.run(line);
        let expected = theirs.run(line);
        assert_eq!((result.code, result.out), (expected.code, expected.out), "{line}\n{}", result.err);
    }
}

#[test]
fn the_front_end_keeps_what_fatck_would() {
    let mut card = Card::new(Shape::FAT16);
    card.add("/CLIP.MP4", 9000);
    card.link(card.chain("/CLIP.MP4")[3], 0);
    let shell = Shell::standing_in();
    shell.write("x", &card.bytes);
    assert!(
        shell.exits(1, "fsck.fat -a x").out.ends_with("x: 1 files, 9/4465 clusters\n")
            && read_files(&shell.read("x")) == card.files
    );
    shell.exits(1, "fsck.fat -a -d clip.mp4 x; fsck.fat -a -u clip.mp4 x");
    assert!(read_files(&shell.read("x")) == card.files);
}

#[test]
fn real_callers_work_with_our_names_first_on_the_path() {
    if !has_tools("fsck mkfs genimage mcopy /usr/lib/python3/dist-packages/gi/overrides/BlockDev.py") {
        return;
    }
    let shell = Shell::standing_in();
    assert!(shell.ok("truncate -s 64M x.img && mkfs -t vfat -F 32 -n UTIL x.img").contains("fatkit"));
    assert!(shell.ok("fsck -t vfat -a \"$PWD/x.img\"").contains("fatkit"));

    shell.write("input/config.txt", "arm_64bit=1");
    shell.write(
        "genimage.cfg",
        "image boot.vfat {\n vfat {\n label = \"BOOT\"\n files = { \"config.txt\" }\n }\n size = 16M\n}\n",
    );
    shell.ok("mkdir root && genimage && grep -qa 'not bootable' images/boot.vfat && fatck images/boot.vfat");
    assert_eq!(shell.ok("fatlabel images/boot.vfat; fatdump cat images/boot.vfat config.txt"), "BOOT\narm_64bit=1");

    shell.write("caller.py", include_str!("../data/blockdev_caller.py"));
    let layout = shell.ok("/usr/bin/python3 caller.py x.img");
    let info = shell.json("fatdump x.img");
    assert_eq!(
        layout,
        format!(
            "BLOCKDEV {} {} {}\n",
            info["layout"]["cluster_size"], info["clusters"]["total"], info["clusters"]["free"]
        )
    );
}
