//! `mkfat --from`.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::harness::*;

fn random_tree(shell: &Shell, rng: &mut StdRng) -> Files {
    let words = [
        "config.txt",
        "README",
        "Mixed.Case",
        "a b",
        ".hidden",
        "x.tar.gz",
        "Ünï",
        "日本語",
        "plus+[1]",
        "long name that goes on",
        "LONGNA~1",
    ];
    let mut folders = vec!["tree".to_owned()];
    for number in 0..rng.random_range(1..60) {
        let path = format!("{}/{}", folders.choose(rng).unwrap(), words.choose(rng).unwrap());
        let path = if shell.path(&path).exists() { format!("{path}{number}") } else { path };
        if number > 0 && rng.random_bool(0.2) {
            std::fs::create_dir_all(shell.path(&path)).unwrap();
            folders.push(path);
        } else {
            shell.write(
                &path,
                (0..*[0, 1, 512, 5000, 300_000].choose(rng).unwrap()).map(|_| rng.random()).collect::<Vec<u8>>(),
            );
        }
    }
    host_files(&shell.path("tree"))
}

#[test]
fn random_trees_come_back_through_every_reader() {
    let has_peers = has_tools("mcopy fsck.fat");
    for seed in seeds(24) {
        let shell = Shell::new();
        let rng = &mut rng(seed);
        let files = random_tree(&shell, rng);
        let options = ["", "-F 16", "-F 32", "-s 8 -n LABEL", "--free 30%", "-S 4096"][seed as usize % 6];
        let source = if seed % 4 == 0 { "tar -C tree -cf - . | mkfat --from -" } else { "mkfat --from tree" };
        shell
            .ok(&format!("{source} x.img {options} && fatck x.img && fatdump extract x.img ours && diff -r tree ours"));
        assert!(read_files(&shell.read("x.img")) == files, "seed {seed}");
        assert_eq!(shell.json("fatdump map x.img")["fragmented_files"], 0);
        if has_peers {
            shell.ok("fsck.fat -n x.img && mkdir theirs && mcopy -s -i x.img :: theirs && diff -r tree theirs");
        }
    }
}

#[test]
fn names_at_slot_boundaries_and_thousands_of_like_names_come_back_whole() {
    let shell = Shell::new();
    [13, 26, 247, 255].into_iter().for_each(|length| shell.write(&format!("tree/{}", "n".repeat(length)), "x"));
    (0..5000).for_each(|number| shell.write(&format!("tree/recording number {number}.mp4"), ""));
    shell.write("tree/RECORD~7.MP4", "mine");
    shell.write("tree/😀.txt", "astral");
    shell.ok("mkfat x.img --from tree && fatck x.img && fatdump extract x.img out && diff -r tree out");
    assert!(read_files(&shell.read("x.img")) == host_files(&shell.path("tree")));
    shell.refuses(1, "mkfat y.img --from tree -r 512 -F 16", "root directory is too small");
}

#[test]
fn the_automatic_size_is_the_least_that_works() {
    for (size, options) in
        [(1, ""), (700_000, ""), (4_250_000, ""), (9_000_000, "-s 1"), (100, "-F 16"), (40_000_000, "-F 32")]
    {
        let shell = Shell::new();
        shell.write("tree/file", vec![1; size]);
        let least = shell.json(&format!("mkfat x.img --dry-run --from tree {options}"))["size"].as_u64().unwrap();
        let smaller = shell.json(&format!("mkfat x.img --dry-run --from tree {options} --size {}", least - 512));
        assert!(smaller["free_clusters"].as_u64().is_none_or(|free| free < 2), "two clusters are to spare, no more");
        let roomy = shell.json(&format!("mkfat x.img --dry-run --from tree {options} --free 20%"));
        assert!(roomy["free_clusters"].as_u64().unwrap() * 5 >= roomy["layout"]["clusters"].as_u64().unwrap());
    }
}

#[test]
fn times_and_the_read_only_bit_carry_over() {
    let shell = Shell::new();
    shell.ok("mkdir tree && cd tree && touch -d '2021-06-01 10:20:31' now && touch -d 1971-01-01 old && touch -d 2200-01-01 future && chmod 444 old");
    let listing = shell.ok("mkfat -q x.img --from tree && fatdump ls -l x.img");
    assert_eq!(
        listing,
        "----a          0 2107-12-31 23:59:58 future\n----a          0 2021-06-01 10:20:30 now\n-r--a          0 1980-01-01 00:00:00 old\n"
    );
}

#[test]
fn later_sources_lie_over_earlier_ones_and_excludes_and_the_image_itself_are_left_out() {
    let shell = Shell::new();
    [("a/keep", "1"), ("a/d/same", "old"), ("a/d/x.o", ""), ("a/skip/in", ""), ("b/d/same", "new"), ("b/d/skip", "2")]
        .iter()
        .for_each(|(path, text)| shell.write(path, text));
    let build = "mkfat -I a/x.img --size auto --from a --from b.tar --exclude '*.o' --exclude /skip";
    shell.ok(&format!("ln -s d/same b/link && ln b/d/skip b/hard && tar -C b -cf b.tar . && {build} && {build}"));
    let expected = [("/d/same", "new"), ("/d/skip", "2"), ("/hard", "2"), ("/keep", "1"), ("/link", "new")];
    assert_eq!(
        read_files(&shell.read("a/x.img")),
        expected.into_iter().map(|(path, text)| (path.into(), text.into())).collect()
    );
}

#[test]
fn all_problems_are_listed_at_once_and_nothing_is_written() {
    let shell = Shell::new();
    ["good", "a:b", "dot.", "sub/Case", "sub/case"].iter().for_each(|name| shell.write(&format!("tree/{name}"), "x"));
    shell.ok("cd tree && mkfifo pipe && ln -s nowhere dangling && ln -s .. sub/up && truncate -s 4G huge");
    shell.write("x.img", "an earlier image");
    let problems = shell.json("mkfat x.img --from tree --size 1M")["problems"].clone();
    let paths: Vec<&str> = problems.as_array().unwrap().iter().map(|case| case["path"].as_str().unwrap()).collect();
    assert_eq!(paths, ["/a:b", "/dangling", "/dot.", "/huge", "/pipe", "/sub/case", "/sub/up", "/"]);
    assert_eq!(shell.read("x.img"), b"an earlier image");
    assert_eq!(shell.exits(0, "mkfat y.img --from tree --skip-unsupported").err.matches("is left out").count(), 7);
    assert_eq!(read_files(&shell.read("y.img")).keys().collect::<Vec<_>>(), ["/good", "/sub/Case"]);
}

#[test]
fn a_tar_member_never_reaches_outside_the_archive() {
    let shell = Shell::new();
    let mut archive = tar::Builder::new(Vec::new());
    shell.write("secret", "secret");
    let secret = shell.path("secret");
    for (name, kind, target) in [
        ("../up", b'0', ""),
        ("abs", b'2', secret.to_str().unwrap()),
        ("rel", b'2', "../secret"),
        ("hard", b'1', "secret"),
        ("self", b'2', "self"),
    ] {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_entry_type(tar::EntryType::new(kind));
        header.set_link_name_literal(target).unwrap();
        header.set_size(0);
        header.set_cksum();
        archive.append(&header, std::io::empty()).unwrap();
    }
    shell.write("bad.tar", archive.into_inner().unwrap());
    shell.refuses(1, "mkfat x.img --from bad.tar", "5 problems");
    shell.write("tree/file", vec![0; 3000]);
    for cut in [0, 700, 1024, 2048] {
        shell.refuses(1, &format!("tar -cf - tree | head -c {cut} | mkfat x.img --from -"), "whole tar file");
    }
    shell.refuses(1, "printf 'BZh91AY&SY' > t.tbz && mkfat x.img --from t.tbz", "compressed with bzip2");
}

#[test]
fn a_source_that_changes_while_it_is_read_is_an_error() {
    let shell = Shell::new();
    shell.write("tree/log", "one");
    // The pipe holds mkfat up between looking at the directory and reading its file.
    shell.refuses(1, "mkfifo pipe; (exec > pipe; echo two >> tree/log; tar -cf - -T /dev/null) & mkfat x.img --from tree --from pipe", "changed while it was read");
    assert!(!shell.path("x.img").exists());
}

#[test]
fn the_same_tree_gives_the_same_bytes_and_another_tree_other_ids() {
    let shell = Shell::new();
    let names = ["b/two words.txt", "a", "b/two worlds.txt", "c/d"];
    names.iter().for_each(|name| shell.write(&format!("one/{name}"), name));
    names.iter().rev().for_each(|name| shell.write(&format!("two/{name}"), name));
    shell.write("2.img", vec![0xEE; 9 << 20]);
    shell.ok("touch -d '2001-02-03 04:05:06 UTC' one/a two/a");
    let build = |zone: &str, image: &str, tree: &str| {
        shell.json(&format!(
            "SOURCE_DATE_EPOCH=1700000000 TZ={zone} mkfat -I {image} --from {tree} --size 8M --partition-table gpt -n A"
        ))
    };
    let first = build("JST-9", "1.img", "one");
    build("PST8", "2.img", "two");
    assert!(shell.read("1.img") == shell.read("2.img"));
    let listing = shell.ok("fatdump ls -l 1.img");
    assert!(listing.contains("2001-02-03 04:05:06 a") && listing.contains("2023-11-14 22:13:20 b/"), "{listing}");
    shell.write("two/c/d", "C/D");
    assert_ne!(build("UTC", "2.img", "two")["volume_id"], first["volume_id"]);
    assert_ne!(shell.read("1.img")[568..584], shell.read("2.img")[568..584]);
}
