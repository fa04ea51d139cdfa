//! Seeded damage to aged exFAT volumes, judged by the harness's own reader and by fsck.exfat.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};

use crate::harness::*;
use crate::repair::power_cut::cut_repair;

/// Returns the paths that it touches.
type Damage = fn(&mut ExCard, &mut StdRng) -> Vec<String>;

fn file(card: &ExCard, rng: &mut StdRng, is_chained: bool) -> String {
    card.files
        .keys()
        .filter(|file| card.nodes[*file].chain.len() > 3 && card.nodes[*file].is_chained == is_chained)
        .choose(rng)
        .unwrap()
        .clone()
}

fn relink(card: &mut ExCard, rng: &mut StdRng, value: impl Fn(&[u32]) -> u32) -> Vec<String> {
    let path = file(card, rng, true);
    let chain = card.nodes[&path].chain.clone();
    let (at, _) =
        chain.windows(2).map(|pair| (pair[0], pair[1])).filter(|pair| pair.0 + 1 == pair.1).choose(rng).unwrap();
    card.put(card.link_at(at), &value(&chain).to_le_bytes());
    vec![path]
}

fn overwrite(card: &mut ExCard, rng: &mut StdRng, at: usize) -> Vec<String> {
    card.put(at, &if rng.random() { contents::noise(rng, 512) } else { vec![0; 512] });
    Vec::new()
}

fn change_stream(card: &mut ExCard, rng: &mut StdRng, at: usize, bytes: &[u8]) -> Vec<String> {
    let path = file(card, rng, false);
    card.change_stream(&path, at, bytes);
    vec![path]
}

/// Each kind has a name, and says whether every touched file must come back whole when it is the only damage.
const DAMAGES: &[(&str, bool, Damage)] = &[
    ("dirty", true, |card, _| {
        card.bytes[106] |= 2;
        Vec::new()
    }),
    ("boot sector", true, |card, rng| overwrite(card, rng, 0)),
    ("backup boot sector", true, |card, rng| overwrite(card, rng, 12 * 512)),
    ("bitmap", true, |card, rng| overwrite(card, rng, card.cluster_at(card.bitmap[0]))),
    ("up-case table", true, |card, rng| overwrite(card, rng, card.cluster_at(card.upcase[0]))),
    ("link freed", true, |card, rng| relink(card, rng, |_| 0)),
    ("early end mark", true, |card, rng| relink(card, rng, |_| u32::MAX)),
    ("loop", true, |card, rng| relink(card, rng, |chain| chain[0])),
    ("set checksum", true, |card, rng| {
        let at = card.nodes[&file(card, rng, false)].slots[0];
        card.bytes[at + 2] ^= 0x55;
        Vec::new()
    }),
    ("name hash", true, |card, rng| change_stream(card, rng, 4, &[1, 2])),
    ("valid length", true, |card, rng| change_stream(card, rng, 8, &[0xFF; 4])),
    ("first cluster", false, |card, rng| change_stream(card, rng, 20, &[0xFF; 3])),
    ("entry deleted", false, |card, rng| {
        let path =
            card.nodes.keys().skip(1).filter(|node| !card.nodes[*node].chain.is_empty()).choose(rng).unwrap().clone();
        card.nodes[&path].slots.clone().into_iter().for_each(|at| card.bytes[at] &= 0x7F);
        vec![path]
    }),
    ("directory sector", false, |card, rng| {
        let path = *["/logs", "/DCIM/100MEDIA", "/DCIM"].choose(rng).unwrap();
        let at = card.cluster_at(*card.nodes[path].chain.choose(rng).unwrap());
        [overwrite(card, rng, at), vec![path.into()]].concat()
    }),
];

fn is_touched(path: &str, touched: &[String]) -> bool {
    touched.iter().any(|case| path == case || path.starts_with(&format!("{case}/")))
}

#[test]
fn after_one_fault_every_byte_is_kept_and_what_can_be_proven_is_whole() {
    let shell = Shell::new();
    let has_judge = has_tools("fsck.exfat");
    for seed in seeds(6) {
        let rng = &mut rng(seed);
        let healthy = ExCard::read(&aged("exfat", rng));
        for (name, is_provable, damage) in DAMAGES {
            let mut card = healthy.clone();
            let context = format!("seed {seed}, {name}");
            let touched = damage(&mut card, rng);
            let report = repair(&mut card.bytes, &context);
            let files = read_files(&card.bytes);
            assert!(!report.findings.is_empty(), "{context} is not found");
            for (path, contents) in card.files.iter().filter(|(path, _)| *is_provable || !is_touched(path, &touched)) {
                assert!(
                    files.get(path) == Some(contents),
                    "{context}: {path} is not whole after {:#?}",
                    report.findings
                );
            }
            assert!(
                blocks(card.files.values()).is_subset(&blocks(files.values())),
                "{context}: bytes are lost after {:#?}",
                report.findings
            );
            shell.write("card.img", &card.bytes);
            has_judge.then(|| shell.ok(&format!("fsck.exfat -n card.img # {context}")));
        }
    }
}

#[test]
fn random_bytes_in_the_tables_and_directories_never_need_a_second_run() {
    let healthy = ExCard::read(&aged("exfat", &mut rng(5)));
    let slots: Vec<usize> = healthy.nodes.values().flat_map(|node| node.slots.clone()).collect();
    for seed in seeds(200) {
        let rng = &mut rng(seed);
        let mut card = healthy.clone();
        for _ in 0..rng.random_range(1..40) {
            match rng.random_range(0..3) {
                0 => card.put(card.link_at(rng.random_range(2..1500)), &rng.random_range(0..1500u32).to_le_bytes()),
                1 => card.put(card.bit_at(rng.random_range(2..1500)), &[rng.random()]),
                _ => card.put(slots.choose(rng).unwrap() + rng.random_range(0..32), &[rng.random()]),
            }
        }
        if repair_what_is_safe(&mut card.bytes, &format!("seed {seed}")) {
            read_files(&card.bytes);
        }
    }
}

#[test]
fn an_end_marker_before_the_entries_of_the_tables_leaves_one_of_each() {
    let healthy = ExCard::read(&aged("exfat", &mut rng(5)));
    for has_bad_upcase in [false, true] {
        let mut card = healthy.clone();
        card.put(card.cluster_at(card.nodes[""].chain[0]), &[0]);
        card.bytes[healthy.cluster_at(healthy.upcase[0])] ^= u8::from(has_bad_upcase);
        repair(&mut card.bytes, "an end marker at the start of the root");
        let card = ExCard::read(&card.bytes);
        let slots =
            card.nodes[""].chain.iter().flat_map(|&at| (card.cluster_at(at)..card.cluster_at(at + 1)).step_by(32));
        let mut tables: Vec<u8> = slots.map(|at| card.bytes[at]).filter(|kind| matches!(kind, 0x81 | 0x82)).collect();
        tables.sort_unstable();
        assert_eq!(tables, [0x81, 0x82]);
        // A table that is replaced may be saved as a lost chain.
        assert!(healthy.files.iter().all(|(path, contents)| card.files.get(path) == Some(contents)));
        assert_eq!(card.files.len() - healthy.files.len(), usize::from(has_bad_upcase));
    }
}

#[test]
fn garbage_with_the_type_of_a_table_is_not_taken_for_the_place_of_its_entry() {
    let healthy = ExCard::read(&aged("exfat", &mut rng(5)));
    for kind in [0x81, 0x82, 0x83] {
        let mut card = healthy.clone();
        card.put(card.cluster_at(card.nodes[""].chain[0]), &[kind; 512]);
        repair(&mut card.bytes, &format!("a root of {kind:X}"));
        assert!(blocks(healthy.files.values()).is_subset(&blocks(ExCard::read(&card.bytes).files.values())));
    }
}

#[test]
fn a_damaged_volume_that_is_cut_short_is_repaired_within_its_medium() {
    let mut healthy = ExCard::read(&aged("exfat", &mut rng(5)));
    // Without blank clusters on the medium, those beyond it look as good as any.
    for cluster in 2..healthy.number(92, 4) as u32 + 2 {
        if healthy.bytes[healthy.bit_at(cluster)] >> ((cluster - 2) % 8) & 1 == 0 {
            healthy.put(healthy.cluster_at(cluster), b"deleted");
        }
    }
    let directories = healthy.nodes.iter().filter(|(path, _)| !healthy.files.contains_key(*path));
    let last_directory = *directories.flat_map(|(_, node)| &node.chain).max().unwrap();
    for seed in seeds(100) {
        let rng = &mut rng(seed);
        let mut card = healthy.clone();
        let path = *["/logs", "/DCIM/100MEDIA", "/DCIM"].choose(rng).unwrap();
        overwrite(&mut card, rng, healthy.cluster_at(healthy.nodes[path].chain[0]));
        let end = healthy.cluster_at(last_directory + rng.random_range(100..400)) + rng.random_range(0..512);
        card.bytes.truncate(end);
        repair(&mut card.bytes, &format!("seed {seed}"));
        assert_eq!(card.bytes.len(), end);
        read_files(&card.bytes);
    }
}

#[test]
fn after_a_power_cut_a_second_run_recovers_as_much() {
    for seed in seeds(2) {
        let rng = &mut rng(seed);
        let healthy = ExCard::read(&aged("exfat", rng));
        for (name, _, damage) in DAMAGES {
            let mut card = healthy.clone();
            damage(&mut card, rng);
            cut_repair(&card.bytes, &card.files, &format!("seed {seed}, {name}"), rng);
        }
    }
}
