//! `fatdump recover`, on cards that were formatted, overwritten or emptied.

use crate::harness::*;

/// What is found outside of `unsure`, by path. None of that may be wrong.
fn recover(shell: &Shell, files: &Files, context: &str) -> Files {
    let before = shell.read("card.img");
    let report = shell.json("rm -rf out; fatdump recover card.img out");
    assert!(shell.read("card.img") == before);
    let mut found = Files::new();
    for entry in report["entries"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|value| value["group"] == "sure" || value["group"] == "nameless")
    {
        let contents = shell.read(&format!("out/{}", entry["saved_as"].as_str().unwrap()));
        assert!(files.values().any(|case| *case == contents), "{context}: {entry} never existed");
        found.insert(entry["path"].as_str().or(entry["saved_as"].as_str()).unwrap().into(), contents);
    }
    found
}

#[test]
fn photos_and_sound_come_back_after_every_accident() {
    let accidents = [
        "mkfat new.img -F KIND --size $(stat -c %s card.img) && dd if=new.img of=card.img bs=1M count=2 conv=notrunc",
        "mkfat new.img -F exfat --size $(stat -c %s card.img) && dd if=new.img of=card.img bs=1M count=2 conv=notrunc",
        "fatedit rm -r card.img /DCIM '/Voice notes' /logs",
        "dd if=/dev/zero of=card.img bs=512 count=24 conv=notrunc",
    ];
    for (kind, accident) in KINDS.into_iter().flat_map(|kind| accidents.map(|accident| (kind, accident))) {
        let shell = Shell::new();
        let rng = &mut rng(1);
        let context = format!("{kind}, {accident}");
        let files: Files = (0..30).map(|number| contents::everyday_file(rng, number)).collect();
        files.iter().for_each(|(path, contents)| shell.write(&format!("tree{path}"), contents));
        let size = if kind == "12" { "4M" } else { "40M" };
        // The filler takes the place that a new volume's tables go to.
        shell.ok(&format!("mkfat card.img -F {kind} --size {size} && head -c 2200K /dev/zero | fatedit put card.img - /filler && fatedit put card.img tree/. /"));
        shell.ok(&accident.replace("KIND", kind));
        let with_filler: Files = files.clone().into_iter().chain([("/filler".into(), vec![0; 2200 << 10])]).collect();
        let found = recover(&shell, &with_filler, &context);
        // Nothing can verify text, so it may be among the unsure files.
        let all = host_files(&shell.path("out"));
        for (path, contents) in &files {
            let found = if path.ends_with(".csv") { &all } else { &found };
            let name = path.rsplit('/').next().unwrap();
            let is_named = found.iter().any(|pair| pair.0.ends_with(&name[1..]) && pair.1 == contents);
            assert!(
                is_named
                    || (accident.contains("mkfat") || path.starts_with("/holiday"))
                        && found.values().any(|case| case == contents),
                "{context}: {path} is not among {:#?}",
                found.keys()
            );
        }
    }
}

#[test]
fn deleted_photos_in_pieces_are_joined() {
    let mut card = Card::new(Shape::FAT16);
    let rng = &mut rng(2);
    (0..20).for_each(|n| card.add_bytes(&format!("/DCIM/KEPT{n}.WAV"), &contents::audio(rng)[..3000]));
    (0..20).step_by(2).for_each(|n| card.delete(&format!("/DCIM/KEPT{n}.WAV")));
    card.cursor = 2;
    (0..3).for_each(|n| card.add_bytes(&format!("/DCIM/photo {n}.jpg"), &contents::photo(rng)));
    let files = card.files.clone();
    assert!(card.chain("/DCIM/photo 0.jpg").windows(2).any(|pair| pair[0] + 1 != pair[1]));
    (0..3).for_each(|n| card.delete(&format!("/DCIM/photo {n}.jpg")));
    let found = recover(&Shell::with_image(&card.bytes), &files, "pieces");
    assert!(
        (0..3).map(|n| format!("/DCIM/photo {n}.jpg")).all(|case| found.get(&case) == files.get(&case)),
        "{:?}",
        found.keys()
    );
}

#[test]
fn a_photo_with_an_overwritten_or_unread_part_is_never_called_whole() {
    let mut card = Card::new(Shape::FAT16);
    let rng = &mut rng(3);
    ["/DCIM/over.jpg", "/DCIM/unread.jpg", "/DCIM/fine.jpg"]
        .into_iter()
        .for_each(|text| card.add_bytes(text, &contents::photo(rng)));
    let files = card.files.clone();
    let [over, unread] = ["/DCIM/over.jpg", "/DCIM/unread.jpg"].map(|path| card.cluster_at(card.chain(path)[2]));
    files.keys().for_each(|case| card.delete(case));
    card.put(over, &contents::log(rng)[..1024]);
    let shell = Shell::with_image(&card.bytes);
    shell.write(
        "map",
        format!(
            "\u{FEFF}# Mapfile\r\n0x0 + 1\r\n0 {unread} +\r\n{unread} 0x200 -\r\n\r\n{} {} +\r\n",
            unread + 512,
            card.bytes.len() - unread - 512
        ),
    );
    let report = shell.json("fatdump recover --mapfile map card.img out");
    assert_eq!(host_files(&shell.path("out/DCIM")).into_keys().collect::<Vec<_>>(), ["/fine.jpg"], "{report}");
}

#[test]
fn noise_and_nested_images_yield_nothing_false() {
    let rng = &mut rng(4);
    assert!(recover(&Shell::with_image(&contents::noise(rng, 4 << 20)), &Files::new(), "noise").is_empty());
    let mut card = Card::new(Shape::FAT16);
    let mut inner = Card::new(Shape { sectors: 400, ..Shape::FAT12 });
    inner.add_bytes("/Inner/inner.jpg", &contents::photo(rng));
    card.add_bytes("/backups/floppy.img", &inner.bytes);
    card.add_bytes("/backups/outer.jpg", &contents::photo(rng));
    card.put(0, &vec![0; card.cluster_at(2)]);
    let found = recover(
        &Shell::with_image(&card.bytes),
        &card.files.clone().into_iter().chain(inner.files).collect(),
        "nested",
    );
    assert!(found.keys().any(|text| text.ends_with("outer.jpg")));
}

#[test]
fn a_lost_folder_that_holds_a_camera_folder_is_dcim() {
    let mut card = Card::new(Shape::FAT16);
    let rng = &mut rng(5);
    (1..4).for_each(|n| card.add_bytes(&format!("/DCIM/100CANON/IMG_000{n}.JPG"), &contents::photo(rng)));
    card.put(0, &vec![0; card.cluster_at(2)]);
    assert_eq!(recover(&Shell::with_image(&card.bytes), &card.files, "wiped"), card.files);
}
