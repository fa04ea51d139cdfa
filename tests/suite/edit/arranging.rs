//! `fatedit defrag` and `fatedit sort`.

use rand::Rng;

use crate::harness::*;

fn pieces(shell: &Shell, path: &str) -> serde_json::Value {
    shell.json(&format!("fatdump chain card.img '{path}'"))["extents"].clone()
}

#[test]
fn defrag_packs_everything_however_few_clusters_are_free() {
    if !has_tools("fsck.fat fsck.exfat") {
        return;
    }
    for seed in seeds(8) {
        let rng = &mut rng(seed);
        let kind = KINDS[seed as usize % 4];
        let shell = Shell::with_image(&aged(kind, rng));
        let free = |shell: &Shell| shell.json("fatdump info card.img")["clusters"]["free"].as_u64().unwrap();
        if seed % 8 >= 4 {
            shell.ok(&format!(
                "yes filler | head -c {} | fatedit put card.img - /logs/filler",
                (free(&shell) - rng.random_range(4..30)) * 512
            ));
        }
        let before = read_files(&shell.read("card.img"));
        assert!(shell.json("fatedit defrag -n card.img")["fragmented_files"].as_u64() > Some(0));
        // A large file after a gap of a few clusters moves in very many rounds.
        shell.ok(if kind == "32" && seed % 8 >= 4 {
            "fatedit attrib card.img +s /logs/filler && fatedit defrag card.img"
        } else {
            "fatedit defrag card.img"
        });
        assert_clean(&shell, "card.img");
        let image = shell.read("card.img");
        assert!(read_files(&image) == before, "seed {seed}");
        assert_eq!(shell.json("fatedit defrag card.img")["moved_bytes"], 0, "seed {seed}");
        if kind != "32" || seed % 8 < 4 {
            let volume = fat_core::Filesystem::open(&image, Default::default()).unwrap();
            assert_eq!(volume.next_used(volume.heap().clusters + 2 - free(&shell) as u32), volume.heap().clusters + 2);
            assert!(before.keys().all(|case| volume.chain(&volume.find(case, false).unwrap().1).extents.len() <= 1));
        }
    }
}

#[test]
fn system_files_stay_and_paths_limit_it() {
    let mut card = Card::new(Shape::FAT16);
    (0..40).for_each(|n| card.add(&format!("/F{n}"), 1000));
    (0..40).step_by(2).for_each(|n| card.delete(&format!("/F{n}")));
    card.cursor = 2;
    ["/LOADER.SYS", "/DISC.ISO", "/OTHER"].into_iter().for_each(|text| card.add(text, 4000));
    card.put(card.entry("/LOADER.SYS") + 11, &[4]);
    let shell = Shell::with_image(&card.bytes);
    let [loader, other] = ["/LOADER.SYS", "/OTHER"].map(|case| pieces(&shell, case));
    shell.ok("fatedit defrag card.img /disc.iso");
    assert!(pieces(&shell, "/DISC.ISO")[1].is_null() && pieces(&shell, "/OTHER") == other);
    shell.ok("fatedit defrag card.img");
    assert!(pieces(&shell, "/OTHER")[1].is_null() && pieces(&shell, "/LOADER.SYS") == loader);
    shell.ok("fatedit defrag --system card.img && fatck card.img");
    assert!(pieces(&shell, "/LOADER.SYS")[1].is_null() && read_files(&shell.read("card.img")) == card.files);
}

#[test]
fn sort_orders_as_people_count_and_drops_deleted_slots() {
    if !has_tools("fsck.fat fsck.exfat") {
        return;
    }
    let sorted = ["Live", "2 two.mp3", "10 ten.mp3", "alpha.mp3", "alpha (live).mp3", "Émile.mp3", "Zulu.mp3"];
    for (kind, size) in KINDS.into_iter().zip(["2M", "8M", "34M", "4M"]) {
        let shell = Shell::new();
        shell.ok(&format!("mkfat card.img -F {kind} --size {size} -n RADIO"));
        for (time, index) in (1..).zip([6, 2, 0, 4, 1, 5, 3]) {
            let command = if index == 0 { "mkdir" } else { "touch" };
            shell.ok(&format!("export SOURCE_DATE_EPOCH=170000{time}000; printf 'mkdir /Live\\n{command} \"/{0}\" \"/Live/{0}\" /Live/gone{time}' | fatedit batch card.img -", sorted[index]));
        }
        shell.ok("fatedit rm -r card.img $(seq -f /Live/gone%g 7)");
        let listed = |path: &str| -> Vec<String> {
            let image = shell.read("card.img");
            let volume = fat_core::Filesystem::open(&image, Default::default()).unwrap();
            volume
                .list(&volume.find(path, false).unwrap().1, true)
                .entries
                .iter()
                .map(|node| node.name().into())
                .collect()
        };
        let place = pieces(&shell, "/Live");
        shell.ok("fatedit sort card.img");
        assert_clean(&shell, "card.img");
        assert!(
            listed("/") == sorted && listed("/Live") == sorted && pieces(&shell, "/Live") == place,
            "{:?}",
            listed("/")
        );
        assert_eq!(shell.ok("fatedit sort card.img && fatlabel card.img"), "card.img: 0 directories sorted\nRADIO\n");
        shell.ok("fatedit sort --by time card.img /Live");
        assert!(listed("/") == sorted && listed("/Live") == [0, 6, 2, 4, 1, 5, 3].map(|case| sorted[case]));
    }
}

#[test]
fn defrag_marks_a_chained_exfat_file_in_one_piece_as_contiguous() {
    let shell = Shell::new();
    shell.ok("mkdir in && seq 9000 > in/disk && mkfat card.img -F exfat --size 4M --from in");
    let mut card = ExCard::read(&shell.read("card.img"));
    let chain = card.nodes["/disk"].chain.clone();
    chain
        .iter()
        .zip(chain[1..].iter().chain([&u32::MAX]))
        .for_each(|(cluster, next)| card.put(card.link_at(*cluster), &next.to_le_bytes()));
    card.change_stream("/disk", 1, &[1]);
    shell.write("card.img", &card.bytes);
    shell.ok("fatedit defrag card.img");
    let after = ExCard::read(&shell.read("card.img"));
    assert!(!after.nodes["/disk"].is_chained && after.files == card.files);
}
