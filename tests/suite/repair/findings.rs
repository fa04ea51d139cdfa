//! One story for each kind of damage, through the binary. The snapshots pin the first run and the second.

use crate::harness::*;

const CLIP: &str = "/DCIM/holiday clip.mp4";
const PHOTO: &str = "/DCIM/IMG_0001.JPG";
const NOTES: &str = "/Documents/old/meeting notes.txt";

fn card_of(shape: Shape) -> Card {
    let mut card = Card::new(shape);
    for (path, clusters) in [(CLIP, 9), (PHOTO, 5), (NOTES, 3), ("/Documents/meeting agenda.txt", 2)] {
        card.add(path, clusters * card.cluster_size() - 100 - clusters);
    }
    card
}

fn card() -> Card {
    card_of(Shape::FAT16)
}

/// Previews, repairs and checks again. Returns the files that are there afterwards.
#[track_caller]
fn tell(story: &str, card: &Card) -> Files {
    let shell = Shell::with_image(&card.bytes);
    let preview = shell.json("fatck card.img");
    shell.write("twin.img", &card.bytes);
    assert!(shell.read("card.img") == card.bytes, "a check writes nothing");
    let first = shell.exits(1, "fatck -y card.img").out;
    let second = shell.ok("fatck card.img");
    let made = shell.json("fatck -y twin.img")["findings"].to_string();
    assert_eq!(preview["findings"].to_string().replace("planned", "repaired"), made, "the preview shows the same plan");
    insta::assert_snapshot!(story, format!("{first}--- second run\n{second}"));
    read_files(&shell.read("card.img"))
}

/// Tells a story after which the files are exactly what they were.
#[track_caller]
fn tell_whole(story: &str, shape: Shape, damage: impl FnOnce(&mut Card)) {
    let mut card = card_of(shape);
    damage(&mut card);
    assert!(tell(story, &card) == card.files, "{story}");
}

#[test]
fn broken_chains_are_joined_to_their_lost_rest() {
    tell_whole("freed link", Shape::FAT16, |card| card.link(card.chain(CLIP)[4], 0));
    tell_whole("loop", Shape::FAT12, |card| card.link(card.chain(CLIP)[4], card.chain(CLIP)[1]));
    tell_whole("early end", Shape::FAT32, |card| card.link(card.chain(CLIP)[2], card.end_mark()));
    tell_whole("skipping link", Shape::FAT16, |card| card.link(card.chain(CLIP)[2], card.chain(CLIP)[6]));
    tell_whole("cross-link", Shape::FAT16, |card| card.link(card.chain(CLIP)[2], card.chain(PHOTO)[3]));
    tell_whole("whole chain freed", Shape::FAT16, |card| {
        card.chain(CLIP).into_iter().for_each(|case| card.link(case, 0))
    });
}

#[test]
fn the_tables_are_put_right() {
    for (story, copy) in [("first FAT stale", 0), ("second FAT stale", 1)] {
        tell_whole(story, Shape::FAT16, |card| card.put(card.fat_at(copy) + 4, &[0; 500]));
    }
    tell_whole("FAT[0] zero", Shape::FAT12, |card| card.link(0, 0));
    tell_whole("health flags", Shape::FAT32, |card| card.link(1, card.end_mark() >> 2));
    tell_whole("free count", Shape::FAT32, |card| card.put(512 + 488, &[5, 0, 0, 0]));
    tell_whole("FSInfo and backup", Shape::FAT32, |card| card.put(512, &[0; 6 * 512]));
    tell_whole("boot sector from backup", Shape::FAT32, |card| card.put(0, &[0; 512]));
    tell_whole("boot sector inferred", Shape::FAT32, |card| card.put(0, &[0; 32 * 512]));
    tell_whole("implausible cluster size", Shape::FAT16, |card| card.put(13, &[8]));
}

#[test]
fn directories_are_put_right() {
    tell_whole("directory marked free", Shape::FAT16, |card| card.link(card.chain("/DCIM")[0], 0));
    tell_whole("directory cycle", Shape::FAT16, |card| {
        card.set_first(card.entry("/Documents/old"), card.chain("/Documents")[0])
    });
    tell_whole("directory points into a file", Shape::FAT32, |card| {
        card.set_first(card.entry("/Documents"), card.chain(CLIP)[0])
    });
    tell_whole("lost directory", Shape::FAT16, |card| card.unlink("/Documents"));
    tell_whole("file marked as directory", Shape::FAT16, |card| card.put(card.entry(PHOTO) + 11, &[0x10]));
    tell_whole("long slots before the dot entries", Shape::FAT16, |card| {
        let at = card.slot_of("/DCIM", 0);
        let mut slots = Vec::new();
        for (name, dot) in [(&[0x2E][..], &card.bytes[at..at + 32]), (&[0x2E, 0x2E], &card.bytes[at + 32..at + 64])] {
            slots.extend([Card::long_slots(name, dot).concat(), dot.to_vec()].concat());
        }
        card.bytes.copy_within(at + 64..at + 512, at + 128);
        card.put(at, &slots);
    });
}

#[test]
fn names_are_put_right_and_long_names_survive() {
    tell_whole("wrong checksum", Shape::FAT16, |card| card.put(card.nodes[CLIP].slots[0] + 13, &[0]));
    tell_whole("illegal short name", Shape::FAT16, |card| card.set_short_name(CLIP, b"HOL*DA~1MP4"));
    tell_whole("duplicate short name", Shape::FAT16, |card| card.set_short_name(CLIP, b"IMG_0001JPG"));
    tell_whole("orphan and twin", Shape::FAT16, |card| {
        let twin = card.bytes[card.entry(PHOTO)..][..32].to_vec();
        card.push_slot("/DCIM", &twin);
        card.push_slot("/DCIM", &Card::long_slots(&[0x78], b"X          ")[0]);
    });
}

#[test]
fn entries_after_an_end_marker_come_back_only_if_they_own_clusters() {
    tell_whole("end marker", Shape::FAT16, |card| {
        card.push_slot("/DCIM", &[0; 32]);
        card.push_slot("/DCIM", &Card::short_entry(b"STALE   JPG", 0x20, card.chain(PHOTO)[0], 900));
        card.add("/DCIM/LATE.JPG", 1500);
        card.push_slot("/DCIM", &Card::short_entry(b"GONE    JPG", 0x20, 900, 900));
    });
}

#[test]
fn where_nothing_proves_the_owner_both_keep_a_copy() {
    let mut card = card();
    card.push_slot("", &Card::short_entry(b"MOVED   JPG", 0x20, card.chain(PHOTO)[0], card.files[PHOTO].len() as u32));
    let files = tell("shared chain", &card);
    assert!(files[PHOTO] == card.files[PHOTO] && files["/MOVED.JPG"] == card.files[PHOTO]);
}

#[test]
fn a_recording_that_outgrew_its_size_is_saved_whole_under_its_name() {
    let mut card = card();
    card.set_size(CLIP, 2000);
    let files = tell("chain too long", &card);
    let clip = &card.files[CLIP];
    assert!(files[CLIP] == clip[..2000] && files["/FOUND.000/holiday clip.mp4"].starts_with(clip));

    let shell = Shell::with_image(&card.bytes);
    shell.exits(1, "fatck -p card.img");
    assert!(read_files(&shell.read("card.img"))["/FOUND.000/holiday clip.mp4.rest"].starts_with(&clip[2048..]));
}

#[test]
fn a_surplus_of_zeros_is_freed() {
    tell_whole("zero surplus", Shape::FAT16, |card| {
        card.link(card.chain(PHOTO)[4], 700);
        card.link(700, card.end_mark());
    });
}

#[test]
fn after_a_power_cut_unwritten_clusters_are_a_guess_and_not_the_file() {
    let mut card = card();
    card.chain(CLIP)[3..].iter().for_each(|&cluster| card.link(cluster, 0));
    card.put(card.cluster_at(card.chain(CLIP)[8]), &[0xAB; 1024]);
    card.put(card.state_at(), &[1]);
    let files = tell("guess", &card);
    assert!(
        files[CLIP] == card.files[CLIP][..3072]
            && files["/FOUND.000/holiday clip.mp4"][..8192] == card.files[CLIP][..8192]
    );
    Shell::with_image(&card.bytes).exits(1, "fatck -p card.img");
}

#[test]
fn lost_files_get_an_extension_from_their_contents() {
    let mut card = card();
    let samples: [&[u8]; 6] = [
        b"\xFF\xD8\xFF\xE0",
        b"\x89PNG\r\n\x1A\n",
        b"\0\0\0\x18ftypmp42",
        b"%PDF-1.4",
        b"PK\x03\x04",
        b"Dear Ada,\r\n",
    ];
    for (number, sample) in samples.into_iter().enumerate() {
        card.add_bytes(&format!("/{number}"), sample);
        card.put(card.entry(&format!("/{number}")), &[[0xE5].as_slice(), &[0; 31]].concat());
    }
    let saved: Vec<String> = tell("lost chains", &card)
        .into_keys()
        .filter_map(|path| Some(path.strip_prefix("/FOUND.000/FILE")?.into()))
        .collect();
    assert_eq!(saved, ["0000.JPG", "0001.PNG", "0002.MP4", "0003.PDF", "0004.ZIP", "0005.TXT"]);

    let shell = Shell::with_image(&card.bytes);
    shell.exits(1, "fatck -y --free-lost card.img");
    assert!(read_files(&shell.read("card.img")).keys().all(|path| !path.contains("FOUND")));
}

#[test]
fn a_garbled_sector_costs_only_its_entries_and_waits_for_a_person() {
    let mut card = card();
    (0..40).for_each(|number| card.add(&format!("/DCIM/IMG_1{number:03}.JPG"), 700));
    let noise = card.files[CLIP][..512].to_vec();
    card.put(card.slot_of("/DCIM", 16), &noise);
    let shell = Shell::with_image(&card.bytes);
    shell.exits(4, "fatck -p card.img");
    assert!(shell.read("card.img") == card.bytes);
    let files = tell("garbled directory", &card);
    assert_eq!(card.files.iter().filter(|(path, contents)| files.get(*path) != Some(contents)).count(), 16);
    assert!(blocks(card.files.values()).is_subset(&blocks(files.values())));
}

#[test]
fn a_truncated_image_keeps_all_that_is_there() {
    let mut card = card();
    card.add("/LAST.BIN", 5000);
    card.bytes.truncate(card.cluster_at(card.chain("/LAST.BIN")[2]) + 300);
    card.files.get_mut("/LAST.BIN").unwrap().truncate(2348);
    assert!(tell("truncated", &card) == card.files);
}

#[test]
fn a_truncated_partition_is_shrunk_to_fit() {
    let mut card = card();
    card.bytes.truncate(8800 * 512);
    repair(&mut card.bytes, "a medium that cannot grow");
    assert!(card.bytes.len() == 8800 * 512 && read_files(&card.bytes) == card.files);
}

#[test]
fn with_a_full_root_or_a_full_volume_salvage_goes_where_there_is_room() {
    let mut card = card_of(Shape::FAT12);
    (0..61).for_each(|number| card.add(&format!("/F{number}"), 0));
    card.unlink(PHOTO);
    let kept_in = |card: &Card| {
        let mut image = card.bytes.clone();
        repair(&mut image, "full");
        read_files(&image).into_iter().find(|(_, contents)| *contents == card.files[PHOTO]).unwrap().0
    };
    assert_eq!(kept_in(&card), "/DCIM/FOUND.000/_MG_0001.JPG");
    (card.cursor + 1..card.end()).for_each(|cluster| card.link(cluster, card.end_mark() - 8));
    assert_eq!(kept_in(&card), "/DCIM/_MG_0001.JPG");
}

#[test]
fn what_there_is_no_room_for_is_left_and_reported() {
    let mut card = Card::new(Shape::FAT12);
    (0..64).for_each(|number| card.add(&format!("/F{number}"), 600));
    card.link(900, card.end_mark());
    let shell = Shell::with_image(&card.bytes);
    assert!(shell.exits(4, "fatck -y card.img").out.contains("no room"));
    assert!(shell.read("card.img") == card.bytes);
}

#[test]
fn an_oversized_directory_is_split_and_no_name_is_lost() {
    let mut card = Card::new(Shape { per_cluster: 64, sectors: 6000, ..Shape::FAT12 });
    card.add_directory("/BIG");
    (0..65_540).for_each(|number| {
        _ = card.push_slot("/BIG", &Card::short_entry(format!("{number:<8}BIN").as_bytes(), 0x20, 0, 0))
    });
    card.add("/BIG/LAST.BIN", 100);
    assert_eq!(tell("oversized directory", &card).len(), 65_541);
}

#[test]
fn like_findings_are_summed_up_unless_all_are_asked_for() {
    let mut card = card();
    (100..1100).for_each(|cluster| card.link(cluster, card.end_mark()));
    let shell = Shell::with_image(&card.bytes);
    assert!(shell.exits(4, "fatck card.img").out.contains("and 990 more of lost-chain"));
    assert_eq!(shell.exits(4, "fatck -v card.img").out.matches("error[lost-chain]").count(), 1000);
    assert_eq!(shell.json("fatck card.img")["findings"].as_array().unwrap().len(), 1000);
}

#[test]
fn each_repair_can_be_declined_on_a_terminal() {
    let mut card = card();
    card.link(card.chain(CLIP)[4], 0);
    card.set_short_name(NOTES, b"MEE?IN~1TXT");
    let shell = Shell::with_image(&card.bytes);
    shell.refuses(8, "fatck -r card.img", "no terminal");
    if has_tools("script") {
        let answer = |code, answers: &str| {
            shell.exits(code, &format!("printf '{answers}' | script -qec 'fatck -r card.img' /dev/null"))
        };
        answer(32, "y\\nq\\n");
        assert!(shell.read("card.img") == card.bytes);
        answer(4, "n\\ny\\n");
        let findings = shell.json("fatck card.img")["findings"].clone();
        assert!(findings.as_array().unwrap().len() == 1 && findings[0]["code"] == "illegal-name");
    }
}

#[test]
fn a_lost_boot_sector_is_worked_out_right_or_not_at_all() {
    for (options, files) in [
        ("--size 64M", 0),
        ("--size 64M", 1),
        ("--size 1440K", 0),
        ("--size 3M -f 1", 2),
        ("--size 40M -F 32 -b 0", 0),
        ("--size 9M -S 2048 -r 128", 2),
    ] {
        let shell = Shell::new();
        shell.ok("mkdir tree");
        ["tree/DCIM/clip.mp4", "tree/notes.txt"].into_iter().take(files).for_each(|name| shell.write(name, [7; 9000]));
        let before = shell.json(&format!("mkfat x.img --from tree {options}"))["layout"].clone();
        // The first link of the clip goes too, so that as much speaks against the layout as for it.
        let fats = before["regions"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|value| value["name"].as_str().unwrap().starts_with("FAT") && files == 1);
        fats.for_each(|fat| {
            _ = shell.ok(&format!(
                "dd if=/dev/zero of=x.img bs=1 count=2 seek={} conv=notrunc",
                fat["offset"].as_u64().unwrap() + 6
            ))
        });
        shell.exits(1, "dd if=/dev/zero of=x.img count=1 conv=notrunc && fatck -y x.img");
        let after = shell.json("fatdump x.img")["layout"].clone();
        ["type", "cluster_size", "clusters", "regions"]
            .into_iter()
            .for_each(|key| assert_eq!(after[key], before[key], "{options}"));
        assert!(read_files(&shell.read("x.img")) == host_files(&shell.path("tree")), "{options}");
    }
    let mut card = card();
    card.put(0, &[0; 512]);
    card.put(card.slot_of("", 0), &[0; 512]);
    Shell::with_image(&card.bytes).refuses(8, "fatck -y card.img", "no FAT volume found");
}

#[test]
fn the_few_bytes_of_a_small_file_are_never_taken_for_entries() {
    let mut card = Card::new(Shape::FAT12);
    (0..14).for_each(|number| card.add(&format!("/FULL/F{number}"), 0));
    card.add_bytes("/NOTE.TXT", b"hello world(");
    card.add_bytes("/LOST.TXT", &[b"some  wordsI".as_slice(), &[0; 600]].concat());
    card.unlink("/LOST.TXT");
    card.link(card.chain("/FULL")[0], card.chain("/NOTE.TXT")[0]);
    repair(&mut card.bytes, "small files");
    let files = read_files(&card.bytes);
    assert!(files["/NOTE.TXT"] == card.files["/NOTE.TXT"] && files["/FOUND.000/_OST.TXT"] == card.files["/LOST.TXT"]);
}

#[test]
fn a_lost_directory_is_attached_once_whatever_its_dot_entries_say() {
    let mut card = card();
    let at = card.slot_of("/Documents/old", 1);
    let parent = card.chain("/Documents/old")[0];
    card.set_first(at, parent);
    card.push_slot("/Documents/old", &Card::short_entry(b"SELF       ", 0x10, parent, 0));
    card.unlink("/Documents/old");
    let report = repair(&mut card.bytes, "its own parent");
    assert_eq!(report.findings.iter().filter(|finding| finding.kind.code == "lost-directory").count(), 1);
    assert!(read_files(&card.bytes)["/FOUND.000/DIR0000.CHK/meeting notes.txt"] == card.files[NOTES]);
}

#[test]
fn a_garbled_root_does_not_make_another_directory_the_root() {
    let mut card = Card::new(Shape::FAT32);
    (0..14).for_each(|number| card.add(&format!("/DCIM/E{number}"), 0));
    (0..6).for_each(|number| card.add(&format!("/DCIM/F{number}"), 100));
    card.put(card.slot_of("", 0), &[0xDB; 512]);
    repair(&mut card.bytes, "garbled root");
    assert_eq!(card.bytes[44..48], [2, 0, 0, 0]);
}

#[test]
fn a_file_that_leads_to_the_garbled_cluster_of_its_own_entry_does_not_get_it() {
    for size in [300, 3000] {
        let mut card = Card::new(Shape::FAT12);
        (0..16).for_each(|number| card.add(&format!("/DCIM/F{number}"), 100));
        card.push_slot("/DCIM", &[0xDB; 32]);
        card.push_slot("/DCIM", &Card::short_entry(b"ASTRAY     ", 0x20, card.chain("/DCIM")[1], size));
        repair(&mut card.bytes, "its own cluster");
        assert!(blocks(card.files.values()).is_subset(&blocks(read_files(&card.bytes).values())));
    }
}

#[test]
fn a_backup_with_an_impossible_media_byte_is_restored_and_put_right() {
    let mut card = card_of(Shape::FAT32);
    card.put_boot(21, &[0x3A]);
    card.put(44, &[0xFF; 3]);
    repair(&mut card.bytes, "media byte");
    assert_eq!(card.bytes[21], 0xF8);
}

#[test]
fn a_boot_sector_that_nothing_bears_out_is_not_acted_on() {
    let mut card = card();
    card.link(0, 0);
    card.put(22, &[70]);
    let shell = Shell::with_image(&card.bytes);
    shell.refuses(8, "fatck -y card.img", "where the boot sector says");
    assert!(shell.read("card.img") == card.bytes);
}

#[test]
fn half_of_a_12_bit_entry_is_not_taken_for_a_link() {
    // The entry of cluster 341 straddles the first two sectors. Without its high byte, it leads to cluster 6.
    let mut card = Card::new(Shape::FAT12);
    card.add("/LOW.BIN", 13 * 512);
    card.cursor = 330;
    card.add("/ACROSS.BIN", 21 * 512);
    (0..2).for_each(|copy| card.put(card.fat_at(copy) + 512, &[0; 512]));
    assert_eq!(card.next(341), 6);
    repair(&mut card.bytes, "half an entry");
    assert!(read_files(&card.bytes) == card.files);
}

#[test]
fn a_directory_link_that_skips_a_cluster_in_one_fat_is_overruled() {
    let mut card = Card::new(Shape::FAT16);
    (0..card.cluster_size() / 12).for_each(|number| card.add(&format!("/DIR/{number}.BIN"), 10));
    let chain = card.chain("/DIR");
    card.put(card.fat_at(0) + 2 * chain[0] as usize, &(chain[2] as u16).to_le_bytes());
    repair(&mut card.bytes, "a skipped cluster");
    assert!(read_files(&card.bytes) == card.files);
}

#[test]
fn a_lost_directory_is_not_attached_over_hidden_entries_that_stay() {
    let mut card = card();
    let start = card.slot_of("/Documents", 0);
    let entry = card.entry("/Documents/old");
    card.put(start, &[0; 64]);
    card.put(entry, &[0xE5]);
    let hidden = card.bytes[start..start + 512].to_vec();
    let mut approve = |finding: &fat_core::Finding| finding.kind.code == "lost-directory";
    let report = fat_core::check_volume(&card.bytes, &Default::default(), &mut approve, &()).unwrap();
    report.plan.apply(&mut card.bytes, &()).unwrap();
    assert!(card.bytes[start..start + 512] == hidden);
    assert!(read_files(&card.bytes).values().any(|contents| *contents == card.files[NOTES]));
}

#[test]
fn noise_that_leads_into_another_file_is_no_cross_link() {
    let mut card = Card::new(Shape::FAT16);
    card.add("/FIRST.BIN", 6 * card.cluster_size());
    card.cursor = 300;
    card.add("/SECOND.BIN", 4 * card.cluster_size() - 9);
    (256..512).for_each(|cluster| card.link(cluster, 0xF000 + cluster));
    card.link(300, card.chain("/FIRST.BIN")[3]);
    repair(&mut card.bytes, "noise");
    assert!(read_files(&card.bytes) == card.files);
}
