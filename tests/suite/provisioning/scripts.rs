//! Small things that scripts need.

use super::with_disk;
use crate::harness::*;

#[test]
fn diff_exits_as_diff_does_and_shows_lines() {
    let shell = with_disk();
    shell.ok("fatdump diff disk.img boot && mkfat other.img -F exfat --size 4M --from boot && fatdump diff --partition boot disk.img other.img");
    shell.ok("fatedit filter other.img /config.txt -- sed s/=on/=no/ && fatedit mv other.img /overlays /new");
    let text = shell.exits(1, "fatdump diff -u disk.img other.img").out;
    assert!(
        text.starts_with(
            "changed  /config.txt\n--- a/config.txt\n+++ b/config.txt\n@@ -1,2 +1,2 @@\n-audio=on\n+audio=no\n"
        ),
        "{text}"
    );
    assert!(text.contains("added    /new/kernel.bin\n") && text.contains("removed  /overlays/\n"), "{text}");
    assert_eq!(shell.json("fatdump diff boot other.img")["changes"].as_array().unwrap().len(), 5);
    shell.refuses(2, "fatdump diff disk.img missing", "no such file");
    shell.refuses(2, "head -c 200K other.img > cut; fatdump diff other.img cut", "ends too early");
}

#[test]
fn a_filter_replaces_a_file_only_if_it_succeeds() {
    let shell = with_disk();
    shell.ok("cp disk.img before");
    shell.refuses(1, "fatedit filter disk.img /config.txt -- sh -c 'echo half; exit 3'", "sh failed");
    shell.refuses(1, "fatedit filter disk.img /config.txt -- 'cat; touch run'", "cannot run");
    shell.refuses(1, "fatedit filter disk.img /config.txt -- yes", "yes failed");
    shell.refuses(1, "echo 'filter /config.txt -- cat' | fatedit batch disk.img -", "runs no programs");
    shell.ok("fatedit filter disk.img /CONFIG.TXT -- cat && cmp disk.img before");
    shell.ok("echo one > one && printf 'put --append one /config.txt\\nput -a one /CONFIG.TXT\\nput -a one /' | fatedit batch disk.img -");
    shell.ok("echo two | fatedit put --append disk.img - /one");
    assert_eq!(
        shell.ok("fatdump cat disk.img /config.txt; fatdump cat disk.img /one"),
        "audio=on\narm_64bit=1\none\none\none\ntwo\n"
    );
    shell.refuses(0, "true | fatedit put disk.img - /config.txt", "had 29 bytes, and its new contents are empty");
}

#[test]
fn plain_files_wildcards_and_a_forgotten_folder() {
    let shell = Shell::new();
    shell.ok("echo a > user-data && : > meta-data && seq 999 | gzip > initrd.gz && mkfat v.img -n CIDATA --from user-data --from meta-data --from initrd.gz");
    assert_eq!(shell.ok("fatdump ls v.img"), "initrd.gz\nmeta-data\nuser-data\n");
    shell.ok("mkfat -I v.img --size 1M && fatedit mkdir v.img /d /e && fatedit touch v.img /d/a.txt /e/B.TXT /e/c.bin '/[a].txt' /a.txt");
    assert_eq!(shell.ok("fatdump ls v.img '/*/*.txt'"), "/d/a.txt\n/e/B.TXT\n");
    assert_eq!(
        shell.ok("fatdump extract -q v.img out '/?/*.txt' && find out -type f | sort"),
        "out/d/a.txt\nout/e/B.TXT\n"
    );
    shell.ok("fatedit rm v.img '/[a].txt' '/e/*.t?t' && fatedit rm -f v.img '/*.none'");
    assert_eq!(shell.ok("fatdump ls -R v.img | sort"), "/a.txt\n/d/\n/d/a.txt\n/e/\n/e/c.bin\n");
    shell.refuses(1, "fatedit rm v.img '/*.none'", "*.none");
    shell.refuses(1, "fatdump extract v.img a.txt", "is a path on the volume");
    shell.refuses(1, "fatedit sync --delete v.img user-data /", "neither a directory nor");
}
