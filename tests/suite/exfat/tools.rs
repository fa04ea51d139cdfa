//! Formatting, reading and labelling exFAT, and the volumes that others write.

use crate::harness::*;

const SAMPLE: &str = "/usr/share/forensics-samples/fs.exfat.xz";

#[test]
fn filled_volumes_satisfy_fsck_exfat_at_every_sector_and_cluster_size() {
    if !has_tools("fsck.exfat") {
        return;
    }
    let shell = Shell::new();
    let rng = &mut rng(1);
    (0..30)
        .map(|number| contents::everyday_file(rng, number))
        .for_each(|(path, contents)| shell.write(&format!("tree{path}"), contents));
    shell.write("tree/Ünïcödé 日本語 😀.txt", "");
    for options in ["--size auto", "--size 8M -s 1", "--size 40M -S 4096", "--size 64M -s 1024"] {
        shell.ok(&format!("mkfat -I card.img -F exfat -n 'Füße 日本' --from tree {options} && rm -rf out && fatdump extract card.img out && diff -r tree out"));
        assert_clean(&shell, "card.img");
        assert!(read_files(&shell.read("card.img")) == host_files(&shell.path("tree")), "{options}");
        assert_eq!(shell.ok("fatlabel card.img && fatlabel card.img other && fatlabel -i card.img 1234abcd && fatlabel card.img && fatlabel -i card.img"), "Füße 日本\nother\n1234abcd\n");
        assert_clean(&shell, "card.img");
    }
}

#[test]
fn volumes_of_mkfs_exfat_are_clean_and_can_be_changed() {
    if !has_tools("mkfs.exfat fsck.exfat") {
        return;
    }
    for options in ["", "-c 512", "-c 1M -L Card", "--pack-bitmap -b 4M"] {
        let shell = Shell::new();
        shell.ok(&format!("truncate -s 64M card.img && mkfs.exfat {options} card.img && cp card.img before && fatck -y card.img && cmp card.img before"));
        shell.ok("seq 99999 > file && fatedit put card.img file /a/b/ && fatedit resize card.img 200M && fatedit defrag card.img && fatdump cat card.img /a/b/file | cmp - file");
        assert_clean(&shell, "card.img");
    }
}

#[test]
fn the_volume_that_linux_wrote_is_clean_and_its_deleted_files_come_back() {
    if !std::path::Path::new(SAMPLE).exists() {
        return skip("needs forensics-samples-exfat");
    }
    let shell = Shell::new();
    shell.ok(&format!("xz -dc {SAMPLE} > card.img && fatck card.img && fatdump extract card.img out && fatdump extract --deleted card.img out"));
    let originals = host_files(std::path::Path::new("/usr/share/forensics-samples/original-files"));
    let differing: Vec<String> = host_files(&shell.path("out"))
        .into_iter()
        .filter(|(path, contents)| originals.get(path) != Some(contents))
        .map(|file| file.0)
        .collect();
    // Debian's build strips the times from PNG files, after the volume was made.
    assert!(
        differing.iter().all(|case| case.ends_with(".png")) && host_files(&shell.path("out")).len() == originals.len(),
        "{differing:?}"
    );
}

#[test]
fn what_devices_write_is_neither_refused_nor_repaired() {
    type Quirk = fn(&mut ExCard, &str);
    let quirks: [(&str, Quirk); 6] = [
        ("an unknown share in use", |card, _| card.put(112, &[0xFF])),
        ("a stale share in use", |card, _| card.put(112, &[3])),
        ("room that was never written", |card, path| card.change_stream(path, 8, &[100, 0, 0, 0])),
        ("reserved bytes in a stream", |card, path| card.change_stream(path, 16, &[1, 2, 3, 4])),
        ("stale links under a file in one piece", |card, path| {
            card.put(card.link_at(card.nodes[path].chain[0]), &[9, 0, 0, 0])
        }),
        ("no times", |card, path| {
            card.put(card.nodes[path].slots[0] + 8, &[0; 17]);
            card.change_stream(path, 0, &[]);
        }),
    ];
    let healthy = ExCard::read(&aged("exfat", &mut rng(1)));
    let path = healthy.files.keys().find(|case| !healthy.nodes[*case].is_chained).unwrap();
    for (name, quirk) in quirks {
        let mut card = healthy.clone();
        quirk(&mut card, path);
        let shell = Shell::with_image(&card.bytes);
        let files = read_files(&card.bytes);
        shell.ok(&format!("fatck -y card.img && fatdump extract card.img out # {name}"));
        assert!(shell.read("card.img") == card.bytes && host_files(&shell.path("out")) == files, "{name}");
        shell.ok("fatedit resize card.img 4M -F 16");
        assert!(read_files(&shell.read("card.img")) == files, "{name}");
    }
}

#[test]
fn the_most_clusters_and_a_file_beyond_4_gib() {
    let shell = Shell::new();
    let layout = &shell.json("mkfat most.img -F exfat -s 1 --size 2064G")["layout"];
    assert!(layout["clusters"].as_u64() > Some(4_294_000_000));
    shell.ok("fatck most.img && mkfat card.img -F exfat --size 8G && seq 9 | fatedit put card.img - /film");
    let mut start = std::fs::File::open(shell.path("card.img")).map(|case| std::io::Read::take(case, 8 << 20)).unwrap();
    let mut bytes = Vec::new();
    std::io::Read::read_to_end(&mut start, &mut bytes).unwrap();
    let mut card = ExCard::read(&bytes);
    card.change_stream("/film", 24, &(5u64 << 30).to_le_bytes());
    shell.write("start", &card.bytes);
    shell.exits(1, "dd if=start of=card.img conv=notrunc && fatck -y card.img");
    shell.ok("fatdump extract card.img out && head -c 18 out/film | tail -n 1 | grep -x 9");
    assert_eq!(shell.path("out/film").metadata().unwrap().len(), 5 << 30);
}

#[test]
fn the_names_of_exfatprogs() {
    let shell = Shell::standing_in();
    shell.ok("truncate -s 64M card.img && mkfs.exfat -L Card -c 32K card.img && fsck.exfat -n card.img");
    assert_eq!(shell.json("fatdump card.img")["layout"]["cluster_size"], 32768);
    shell.exits(4, "printf junk | dd of=card.img conv=notrunc && fsck.exfat -n card.img");
    shell.exits(1, "fsck.exfat -y card.img");
    assert_eq!(shell.ok("fatlabel card.img"), "Card\n");
}
