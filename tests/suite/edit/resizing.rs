//! `fatedit resize`.

use rand::Rng;
use rand::seq::IndexedRandom;

use crate::harness::*;

#[test]
fn aged_volumes_keep_everything_between_random_sizes_and_types() {
    if !has_tools("fsck.fat fsck.exfat") {
        return;
    }
    for seed in seeds(4) {
        let rng = &mut rng(seed);
        let kind = KINDS[seed as usize % 4];
        let shell = Shell::with_image(&aged(kind, rng));
        let describe = "fatdump ls -lR card.img | sort && fatlabel card.img && fatlabel -i card.img";
        shell.ok("fatlabel card.img HOLIDAY && fatedit attrib card.img +h +r /logs");
        let files = read_files(&shell.read("card.img"));
        let description = shell.ok(describe);
        for _ in 0..8 {
            let size = if rng.random_ratio(1, 5) {
                "min".into()
            } else {
                (rng.random_range(1000..2000u64) << rng.random_range(9..17)).to_string()
            };
            let line = format!(
                "fatedit resize card.img {size} {}",
                ["", "", "", "-F 12", "-F 16", "-F 32", "-F exfat"].choose(rng).unwrap()
            );
            let before = shell.read("card.img");
            let outcome = shell.run(&line);
            if outcome.code != 0 {
                assert!(shell.read("card.img") == before, "{line}");
                let nearest = outcome
                    .err
                    .split("that can be had, ")
                    .nth(1)
                    .unwrap_or_else(|| panic!("seed {seed}, {line}: {}", outcome.err));
                shell.ok(&line.replace(&size, nearest.split(' ').next().unwrap()));
            }
            assert_clean(&shell, "card.img");
            assert!(read_files(&shell.read("card.img")) == files, "seed {seed}, {line}");
            assert_eq!(shell.ok(describe), description, "seed {seed}, {line}");
        }
        assert_eq!(shell.ok("ls"), "card.img\n");
    }
}

#[test]
fn the_type_the_boot_code_the_aliases_and_the_alignment_stay() {
    let shell = Shell::new();
    shell.write("tree/a long name.jpg", contents::photo(&mut rng(1)));
    shell.ok("mkfat card.img -F 32 --size 100M --align 1M --from tree && printf 'boot code' | dd of=card.img bs=1 seek=6200 conv=notrunc");
    let code = shell.read("card.img")[90..512].to_vec();
    for size in ["512M", "40M", "3G"] {
        let layout = &shell.json(&format!("fatedit resize card.img {size}"))["layout"];
        assert!(
            layout["type"] == "FAT32"
                && layout["regions"].as_array().unwrap().last().unwrap()["offset"]
                    .as_u64()
                    .unwrap()
                    .is_multiple_of(1 << 20),
            "{layout}"
        );
        shell.ok("fatck card.img && fatdump cat card.img /ALONGN~1.JPG | cmp - tree/* && head -c 7000 card.img > start && grep -aq 'boot code' start");
        assert_eq!(shell.read("start")[90..512], code);
    }
    assert!(shell.ok("fatedit resize card.img 20M").contains("to FAT16"));
}

#[test]
fn partitions_follow_and_neighbours_are_never_touched() {
    if !has_tools("sfdisk sgdisk") {
        return;
    }
    for (table, number, layout) in [
        ("dos", 1, "2048,8192,c\\n40960,4096"),
        ("gpt", 1, "2048,8192\\n40960,4096"),
        ("dos", 5, "2047,,5\\n2048,8192,c\\n40961,4095"),
    ] {
        let shell = Shell::new();
        shell.ok(&format!("truncate -s 30M disk.img && printf 'label: {table}\\n{layout}\\n' | sfdisk -q disk.img && mkfat --partition {number} disk.img
            seq 99999 > file && fatedit put disk.img file / && yes neighbour | dd of=disk.img bs=1M seek=21 count=1 iflag=fullblock conv=notrunc"));
        let neighbour = shell.read("disk.img")[20 << 20..22 << 20].to_vec();
        shell.refuses(1, "fatedit resize disk.img 25M", "the next partition is in the way");
        for size in ["max", "2M"] {
            let sectors =
                shell.json(&format!("fatedit resize disk.img {size}"))["layout"]["total_sectors"].as_u64().unwrap();
            assert!(sectors == 4096 || (36_000..=38_912).contains(&sectors), "{sectors}");
            shell.ok(&format!("sfdisk -d disk.img | tr -d ' ' | grep start=2048,size={sectors}, && sfdisk -V disk.img && fatck disk.img && fatdump cat disk.img /file | cmp - file"));
            assert!(
                shell.read("disk.img")[20 << 20..22 << 20] == neighbour && shell.read("disk.img").len() == 30 << 20
            );
        }
    }
    let shell = Shell::new();
    shell.ok("mkfat disk.img --size 8M --partition-table gpt && truncate -s 64M disk.img");
    for (size, length) in [("max", 64), ("100M", 102), ("10M", 12)] {
        assert!(
            shell
                .ok(&format!("fatedit resize disk.img {size} && fatck disk.img && sgdisk -v disk.img"))
                .contains("No problems found")
        );
        assert_eq!(shell.read("disk.img").len(), length << 20);
    }
}

#[test]
fn unknown_bytes_after_a_volume_are_kept_and_a_copy_leaves_the_original_alone() {
    let shell = Shell::with_image(&[aged("16", &mut rng(1)), b"something else".repeat(99_999)].concat());
    let before = shell.read("card.img");
    shell.refuses(1, "fatedit resize card.img 3M", "not blank");
    shell.ok("fatedit resize card.img max --output copy.img && fatedit resize -n card.img min | grep 'To move'");
    assert!(shell.read("card.img") == before && read_files(&shell.read("copy.img")) == read_files(&before));
    shell.ok("fatedit resize card.img min --free 100K");
    assert!(shell.read("card.img")[5000 * 512..] == before[5000 * 512..]);
}

#[test]

fn after_a_kill_the_same_command_finishes_the_job_and_the_journal_fits_no_other_volume() {
    if !has_tools("strace") {
        return;
    }
    let image = aged("16", &mut rng(1));
    for flush in 1..=9 {
        let shell = Shell::with_image(&image);
        shell.run(&format!(
            "strace -o /dev/null -e inject=fdatasync:signal=KILL:when={flush} fatedit resize card.img 40M -F 32"
        ));
        assert!(shell.path("card.img.resize-journal").exists());
        if flush == 4 {
            let marked = shell.read("card.img");
            shell.refuses(8, "fatck -y card.img", "try: fatedit resize card.img 40M -F 32");
            shell.refuses(1, "fatedit resize card.img 40M --journal elsewhere", "its journal is not at");
            shell.refuses(
                1,
                "mkfat other.img --size 40M && fatedit resize other.img 50M --journal card.img.resize-journal",
                "belongs to another volume",
            );
            shell.refuses(
                1,
                "head -c -9 card.img.resize-journal > short && fatedit resize card.img 40M --journal short",
                "damaged",
            );
            shell.write("twin.img", &image);
            shell.refuses(
                1,
                "fatedit resize twin.img 40M --journal card.img.resize-journal",
                "belongs to another volume",
            );
            assert!(shell.read("card.img") == marked);
        }
        shell.ok("fatedit resize card.img 40M -F 32 && fatck card.img && test ! -e card.img.resize-journal");
        assert!(read_files(&shell.read("card.img")) == read_files(&image));
    }
}

#[test]
fn bad_clusters_stay_marked() {
    let mut card = aged_card(Shape::FAT16, &mut rng(1));
    card.link(4000, 0xFFF7);
    card.link(2000, 0xFFF7);
    let shell = Shell::with_image(&card.bytes);
    shell.ok("fatedit resize card.img 60M && fatedit resize card.img 900M -F 32 && fatedit resize card.img 60M && fatck card.img");
    let image = shell.read("card.img");
    let volume = fat_core::Filesystem::open(&image, Default::default()).unwrap();
    assert_eq!(volume.link(volume.heap().cluster_at(card.cluster_at(4000) as u64).unwrap()), Some(fat_core::Link::Bad));
}

#[test]
fn every_part_of_the_partition_table_follows_a_resize() {
    if !has_tools("sfdisk sgdisk gdisk") {
        return;
    }
    let shell = Shell::new();
    let table = |image: &str| shell.ok(&format!("sfdisk -d {image}")).replace(' ', "");
    shell.ok(r"truncate -s 30M l.img && printf 'start=1M,type=5\nstart=2M,size=10M,type=e\nstart=13M,size=10M,type=e\n' | sfdisk l.img");
    shell.ok("mkfat l.img --partition 6 && truncate -s 100M l.img && fatedit resize l.img --partition 6 50M && sfdisk -V l.img");
    assert!(table("l.img").contains("start=2048,size=126976,type=5") && table("l.img").contains("size=102400,type=e"));
    let link = &shell.read("l.img")[(1 << 20) + 462..][..16];
    let [start, sectors] = [8, 12].map(|field| u32::from_le_bytes(link[field..field + 4].try_into().unwrap()));
    assert_eq!(2048 + start + sectors, 63 * 2048);

    shell.ok("mkfat c.img --size 4GB --preset camera && fatedit resize c.img 16G");
    assert!(table("c.img").contains("type=c"));

    shell.ok(r"truncate -s 100M h.img && sgdisk -n1:2048:+20M -t1:ef00 h.img && printf 'r\nh\n1\ny\n\nn\ny\nee\nw\ny\n' | gdisk h.img");
    assert!(!shell.ok("mkfat h.img --partition 1 && fatedit resize h.img 50M && sgdisk -v h.img").contains("overlap"));
}

#[test]
fn times_keep_their_instant_in_a_conversion_and_in_a_sort() {
    let shell = Shell::new();
    shell.ok(
        "echo > early && echo > late && touch -d '2024-06-01 12:00 UTC' early && touch -d '2024-06-01 13:00 UTC' late",
    );
    shell.ok("mkfat v.img -F exfat --size 64M && fatedit put v.img late / && TZ=JST-9 fatedit put v.img early /");
    shell.ok("fatedit sort v.img --by time");
    assert_eq!(ExCard::read(&shell.read("v.img")).order, ["/early", "/late"]);
    shell.ok("export TZ=JST-9; fatedit resize v.img 64M -F 32 && fatdump extract v.img out");
    assert_eq!(shell.ok("stat -c %Y out/early out/late"), shell.ok("stat -c %Y early late"));
}
