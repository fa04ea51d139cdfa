//! Random damage and power cuts on FATX and the 8-bit FAT.

use std::sync::Arc;

use fat_core::{
    ContentSource, Edit, Fat8Request, FatxRequest, Filesystem, MergeOptions, Request, Status, Timestamp, Tree, Visit,
    check_volume,
};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};

use crate::harness::*;

const KINDS: [&str; 4] = ["fatx", "nec-2d", "toshiba", "fm7"];

struct Noise(Vec<u8>);

impl ContentSource for Noise {
    fn read(&self, _: usize, offset: u64, buffer: &mut [u8]) -> std::io::Result<()> {
        buffer.copy_from_slice(&self.0[offset as usize..][..buffer.len()]);
        Ok(())
    }
}

fn files(image: &Vec<u8>) -> Files {
    let volume = Filesystem::open(image, Default::default()).unwrap();
    let mut files = Files::new();
    let _ = volume.walk::<()>("", &volume.root(), false, |visit| {
        if let Visit::Entry { path, entry, .. } = visit
            && !entry.is_directory()
        {
            let ranges = volume.byte_ranges(entry, &volume.chain(entry)).into_iter();
            files.insert(
                path.into(),
                ranges.flat_map(|range| image[range.start as usize..range.end as usize].to_vec()).collect(),
            );
        }
        Ok(true)
    });
    files
}

/// Puts, replaces, removes or renames one file, or moves a directory.
fn change(image: &Vec<u8>, kind: &str, rng: &mut StdRng) -> fat_core::Plan {
    let mut edit = Edit::open(image, Default::default(), Timestamp::new((2020, 1, 1), (0, 0, 0)).into(), &()).unwrap();
    let folder = if kind == "fatx" { *["/", "/a/", "/a/b/", "/c/"].choose(rng).unwrap() } else { "/" };
    let name = format!("F{}", rng.random_range(0..24));
    let old = files(image).into_keys().choose(rng);
    if kind == "fatx" {
        edit.make_directory(folder).unwrap();
    }
    match (rng.random_range(0..8), old) {
        (0 | 1, Some(old)) => edit.remove(&old, false).unwrap(),
        (2, Some(old)) => edit.rename(&old, &format!("{folder}R{}", rng.random_range(0..99999))).unwrap(),
        (3, _) if kind == "fatx" && folder == "/c/" => {
            edit.rename("/c", &format!("/m{}", rng.random::<u32>())).unwrap()
        }
        _ => {
            let mut tree = Tree::new(Default::default());
            let size = rng.random_range(1..9000);
            tree.add_file(Tree::ROOT, &name, Timestamp::MIN, false, size as u64, 0);
            edit.merge(folder, &tree, Arc::new(Noise(contents::noise(rng, size))), MergeOptions::default(), &())
                .unwrap();
        }
    }
    edit.plan(false).unwrap()
}

fn used_volume(kind: &str, rng: &mut StdRng) -> Vec<u8> {
    let mut fatx = FatxRequest::default();
    fatx.sectors_per_cluster = Some(8);
    let (request, size) = Fat8Request::named(kind)
        .map_or((Request::Fatx(fatx), 1 << 20), |basic| (Request::Fat8(basic), basic.usual_size()));
    let tree = Tree::new(Default::default());
    let mut image = vec![0; size as usize];
    let design = request.design(&tree, size).unwrap();
    let build = design.place(&tree, &[]).unwrap();
    build.write_tables(&mut image, Timestamp::MIN, &()).unwrap();
    build.write_boot_sector(&mut image, 1).unwrap();
    for _ in 0..30 {
        change(&image, kind, rng).apply(&mut image, &()).unwrap();
    }
    image
}

#[test]
fn a_power_cut_costs_no_file_that_was_there_before_and_after() {
    for (seed, kind) in seeds(60).zip(KINDS.into_iter().cycle()) {
        let rng = &mut rng(seed);
        let image = used_volume(kind, rng);
        let mut recorder = Recorder::new(&image);
        change(&image, kind, rng).apply(&mut recorder, &()).unwrap();
        let before = files(&image);
        let after = files(&recorder.bytes);
        assert!(repair(&mut recorder.bytes.clone(), kind).plan.is_empty(), "{kind}, seed {seed}");
        recorder.cuts(usize::MAX, rng, |mut cut, place| {
            let context = format!("{kind}, seed {seed}, {place}");
            repair(&mut cut, &context);
            let now = files(&cut);
            for (path, old) in &before {
                let is_in_place =
                    after.get(path).is_none_or(|new| now.get(path).is_some_and(|found| found == old || found == new));
                let is_kept = !after.values().any(|new| new == old) || now.values().any(|found| found == old);
                assert!(is_in_place && is_kept, "{context}: {path}");
            }
        });
    }
}

#[test]
fn random_damage_is_repaired_in_one_run_and_spares_the_other_files() {
    for (seed, kind) in seeds(400).zip(KINDS.into_iter().cycle()) {
        let rng = &mut rng(seed);
        let context = format!("{kind}, seed {seed}");
        let mut image = used_volume(kind, rng);
        let before = files(&image);
        let volume = Filesystem::open(&image, Default::default()).unwrap();
        let layout = volume.layout().clone();
        let Some(path) = before.keys().choose(rng) else { continue };
        let entry = volume.find(path, false).unwrap().1.entry_offset().unwrap() as usize;
        drop(volume);
        let fat = (layout.reserved_sectors * layout.heap.sector_size) as usize;
        let faults = rng.random_range(1..3);
        for _ in 0..faults {
            let at = rng.random_range(0..90);
            let value = if rng.random() { rng.random_range(0..45) } else { rng.random() };
            match rng.random_range(0..4) {
                0 => {
                    image
                        [entry + *[0, 10, 14, 44, 48, 49].choose(rng).unwrap() % if kind == "fatx" { 64 } else { 16 }] =
                        value
                }
                _ => (0..layout.fats as usize).for_each(|copy| image[fat + copy * 256 + at] = value),
            }
        }
        let report = check_volume(&image, &Default::default(), &mut |_| true, &())
            .unwrap_or_else(|error| panic!("{context}: {error}"));
        let left: Vec<_> = report.findings.iter().filter(|finding| finding.status == Status::Left).collect();
        // A floppy may have no room for the copy that two owners of one chain need.
        assert!(
            left.iter().all(|finding| finding.reason.as_deref() == Some("there is no room to keep it")),
            "{context}: {left:#?}"
        );
        if !left.is_empty() {
            continue;
        }
        let mut recorder = Recorder::new(&image);
        report.plan.apply(&mut recorder, &()).unwrap();
        let spared = |image: &mut Vec<u8>, context: &str| {
            repair(image, context);
            let now = files(image);
            let hurt = before.values().filter(|old| !now.values().any(|found| found.starts_with(old))).count();
            // Each fault has one victim, and a wrong link can lead into a second.
            assert!(hurt <= 2 * faults, "{context}: {hurt} files are hurt after {:#?}", report.findings);
        };
        spared(&mut image, &context);
        recorder.cuts(1, rng, |mut cut, place| spared(&mut cut, &format!("{context}, {place}")));
    }
}
