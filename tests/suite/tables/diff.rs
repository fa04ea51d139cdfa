//! `fatdump diff` on disks with several partitions.

use super::*;

#[test]
fn each_side_takes_its_own_place_and_one_place_applies_to_both() {
    if !has_tools("sfdisk") {
        return;
    }
    let shell = gpt_disk("");
    for places in ["--partition a --partition b", "--partition 2 --partition a", "--offset 2M --offset 12288"] {
        assert_eq!(shell.exits(1, &format!("fatdump diff {places} disk.img disk.img")).out, "changed  /kernel\n");
    }
    let lines = shell.exits(1, "fatdump diff -u --partition b disk.img --partition a sound.img").out;
    assert!(lines.contains("-second") && lines.contains("+first"), "{lines}");
    for line in ["diff --partition b", "--partition b diff", "diff --offset 6M", "--offset 6M diff"] {
        shell.ok(&format!("fatdump {line} disk.img sound.img && fatdump {line} b disk.img"));
    }
    shell.refuses(0, "fatdump diff --partition a disk.img ./disk.img", "the same volume");
    shell.refuses(2, "fatdump diff --partition a --partition b --partition a disk.img disk.img", "two sides");
    shell.refuses(2, "fatdump diff --partition a --partition b disk.img b", "is a directory");
}

#[test]
fn what_was_not_compared_is_named() {
    if !has_tools("sfdisk") {
        return;
    }
    let shell = gpt_disk("");
    let outcome = shell.exits(0, "fatdump diff --partition a disk.img sound.img");
    assert_eq!(outcome.out, "");
    for words in ["partition 2 (b) of disk.img", "partition 2 (b) of sound.img", "the partition table of disk.img"] {
        assert!(outcome.err.contains(&format!("not compared: {words}")), "{}", outcome.err);
    }
    let kinds = |line: &str| -> Vec<String> {
        let report = shell.json(line);
        let describe = |item: &Value| format!("{} {}", item["side"], item["kind"]).replace('"', "");
        report["not_compared"].as_array().unwrap().iter().map(describe).collect()
    };
    assert_eq!(kinds("fatdump diff --partition a a disk.img"), ["new table", "new partition", "both metadata"]);
    assert_eq!(kinds("fatdump diff --partition a --partition b disk.img disk.img"), ["both table", "both metadata"]);
    assert_eq!(shell.exits(0, "mkfat bare.img --size 2M --from a -q && fatdump diff bare.img a").err, "");
    shell.ok("truncate -s 3M bare.img");
    assert_eq!(kinds("fatdump diff bare.img a"), ["old outside-volume", "both metadata"]);
}
