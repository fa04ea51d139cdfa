//! Archives as sources of `mkfat --from` and `fatedit sync`.

use crate::harness::*;

fn tree() -> Shell {
    let shell = Shell::new();
    shell.write("tree/Fotos/größe.jpg", contents::photo(&mut rng(1)));
    shell.ok("cd tree && seq 50000 > log.txt && ln -s log.txt link && : > empty && truncate -s 300K holes && echo middle >> holes && truncate -s 900K holes");
    shell
}

#[test]
fn every_kind_is_known_by_its_contents_from_a_file_and_from_stdin() {
    if !has_tools("zip xz zstd") {
        return;
    }
    let shell = tree();
    let split =
        |packer: &str| format!("tar -c . > ../t && (head -c 9000 ../t | {packer}; tail -c +9001 ../t | {packer})");
    let sparse = ["0.0", "0.1", "1.0"].map(|case| format!("tar --format=pax --sparse-version={case} -Sc ."));
    let plain = [
        "tar -Scz .",
        "tar --format=pax -ScJ .",
        "zip -qry - .",
        "zip -qr0 ../z.zip . && cat ../z.zip",
        "zip -qr -fz ../z64.zip . && cat ../z64.zip",
    ]
    .map(String::from);
    for pack in ["gzip", "xz", "zstd"].map(split).into_iter().chain(sparse).chain(plain) {
        shell.ok(&format!("(cd tree && {pack}) > packed && mkfat -I a.img --from packed && mkfat -I b.img --size 4M && cat packed | fatedit sync b.img - /"));
        for image in ["a.img", "b.img"] {
            assert!(read_files(&shell.read(image)) == host_files(&shell.path("tree")), "{pack}");
        }
    }
}

#[test]
fn a_damaged_or_short_archive_is_refused() {
    if !has_tools("zip xz zstd") {
        return;
    }
    let shell = tree();
    for pack in ["tar -cz .", "tar -cJ .", "tar --zstd -c .", "zip -qr - ."] {
        shell.ok(&format!("(cd tree && {pack}) > packed"));
        let mut bytes = shell.read("packed");
        shell.write("short", &bytes[..bytes.len() - 9]);
        let middle = bytes.len() / 2;
        bytes[middle] ^= 4;
        shell.write("flipped", bytes);
        ["short", "flipped"].into_iter().for_each(|case| {
            shell.refuses(1, &format!("mkfat a.img --from {case}"), "neither a directory nor a whole")
        });
    }
    assert!(!shell.path("a.img").exists());
}

#[test]
fn an_archive_that_unpacks_to_too_much_is_refused_before_it_fills_the_disk() {
    if !has_tools("zip zstd") {
        return;
    }
    let shell = Shell::new();
    shell.ok("yes | head -c 60M > big && truncate -s 900G holes && zip -q a.zip big && tar --zstd -cf b.tar big && tar --format=pax -Scf c.tar holes && mkfat card.img --size 4M");
    for archive in ["a.zip", "b.tar", "c.tar"] {
        shell.refuses(1, &format!("ulimit -f 20000; fatedit sync card.img {archive} /"), "does not fit");
        shell.refuses(1, &format!("ulimit -f 20000; mkfat new.img --size 4M --from {archive}"), "does not fit");
    }
    shell.ok("mkfat new.img --size 4M --from b.tar --exclude big");
}

#[test]
fn archives_are_read_as_real_tools_write_them() {
    if !has_tools("tar bsdtar zip 7z") {
        return;
    }
    let shell = Shell::new();
    let long = "n".repeat(120);
    shell.ok(&format!("mkdir -p in/d && seq 20000 > in/d/{long} && touch -d 1965-01-01 in/d/*"));
    for pack in [
        "bsdtar -czf - -C in d | cat > x",
        "bsdtar --zstd -cf - -C in d | cat > x",
        "tar -g snapshot -cf x -C in d",
        "tar -V LABEL -czf x -C in d",
        "tar --format=pax --pax-option=\"comment:=$(printf 'a\\n\\nb')\" -cf x -C in d",
        "cd in && zip -r ../x.zip d && mv ../x.zip ../x",
        "cd in && 7z a -tzip -mm=Deflate64 ../x.zip d && mv ../x.zip ../x",
    ] {
        shell.ok(&format!(
            "({pack}) && mkfat v.img --force --size 4M --from x && fatdump cat v.img /d/{long} | cmp - in/d/{long}"
        ));
        assert!(
            pack.contains("7z") || !pack.contains("zip") || shell.ok("fatdump ls -l v.img /d").contains("1980"),
            "{pack}"
        );
    }
}
