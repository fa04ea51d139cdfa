//! Cuts the power at every write of every command. `fatck -p` must clean up, and no file may be lost or mixed.

use std::sync::Arc;

use fat_core::{
    ContentSource, Defrag, Edit, Marker, MergeOptions, Resizer, Sort, SortOrder, System, Timestamp, Tree, check_volume,
};
use fat_disk::{Access, Disk, Journal, Progress, ResizeBounds};

use crate::harness::*;

struct Memory(Vec<u8>);

impl ContentSource for Memory {
    fn read(&self, source: usize, offset: u64, buffer: &mut [u8]) -> std::io::Result<()> {
        buffer.copy_from_slice(&self.0[source + offset as usize..][..buffer.len()]);
        Ok(())
    }
}

fn put(edit: &mut Edit, directory: &str, names: &[&str], options: MergeOptions) {
    let mut tree = Tree::new(Default::default());
    (1..).zip(names).for_each(|(source, name)| tree.add_file(Tree::ROOT, name, Timestamp::MIN, false, 1500, source));
    edit.merge(directory, &tree, Arc::new(Memory(contents::noise(&mut rng(1), 2000))), options, &()).unwrap();
}

/// Each gets the paths of two photos.
type Command = fn(&mut Edit, [&str; 2]);

const PHOTOS: &str = "/DCIM/100MEDIA";

fn name(path: &str) -> &str {
    path.rsplit('/').next().unwrap()
}

const COMMANDS: [(&str, Command); 15] = [
    ("put", |edit, _| put(edit, PHOTOS, &["one more picture.jpg", &"long".repeat(60), "Z.JPG"], Default::default())),
    ("replace", |edit, [one, other]| put(edit, PHOTOS, &[name(one), name(other)], Default::default())),
    ("mkdir", |edit, _| edit.make_directory("/a/new directory/deep").unwrap()),
    ("rm", |edit, _| edit.remove("/logs", false).unwrap()),
    ("wipe", |edit, [one, _]| edit.remove(one, true).unwrap()),
    ("touch", |edit, [one, _]| edit.touch(one).and(edit.touch("/ssh")).unwrap()),
    ("attrib", |edit, [one, _]| edit.set_attributes(one, "hr", "a").unwrap()),
    ("move", |edit, [one, _]| edit.rename(one, "/logs/a rather longer name.jpg").unwrap()),
    ("move onto", |edit, [one, other]| edit.rename(one, other).unwrap()),
    ("move a directory", |edit, _| edit.rename(PHOTOS, "/Voice notes").unwrap()),
    ("rename a directory", |edit, _| edit.rename("/DCIM", "/All of my photographs, sorted by year").unwrap()),
    ("change case", |edit, [one, _]| edit.rename(one, &one.replace("IMG", "Img")).unwrap()),
    ("keep a backup", |edit, [one, _]| {
        edit.rename(one, "/backup.jpg").unwrap();
        put(edit, PHOTOS, &[name(one)], Default::default());
    }),
    ("keep a backup beside it", |edit, [one, _]| {
        edit.rename(one, &one.replace("JPG", "OLD")).unwrap();
        put(edit, PHOTOS, &[name(one)], Default::default());
    }),
    ("sync", |edit, [one, _]| {
        let mut options = MergeOptions::default();
        (options.delete, options.only_differences) = (true, true);
        put(edit, PHOTOS, &[name(one), "deep", "new.jpg"], options);
    }),
];

fn judge(recorder: &Recorder, before: &Files, most_steps: usize, name: &str) {
    let after = read_files(&recorder.bytes);
    recorder.cuts(most_steps, &mut rng(2), |mut image, cut| {
        let context = format!("{name}, {cut}");
        let report = preen(&mut image, &context);
        let now = read_files(&image);
        for (path, old) in before {
            let places: Vec<&String> = after.iter().filter(|pair| pair.1 == old).map(|pair| pair.0).collect();
            let is_kept =
                places.is_empty() || places.into_iter().chain([path]).any(|place| now.get(place) == Some(old));
            let is_unmixed = now.get(path) == Some(old)
                || now.get(path).is_none_or(|bytes| Some(bytes) == after.get(path))
                    && now.contains_key(path) == after.contains_key(path);
            assert!(is_kept && is_unmixed, "{context}: {path} after {:#?}", report.findings);
        }
        if *before == after {
            let strays: Vec<&String> =
                now.keys().filter(|text| !before.contains_key(*text) && !text.starts_with("/FOUND.000/")).collect();
            assert!(strays.is_empty(), "{context}: {strays:?} after {:#?}", report.findings);
        }
    });
}

fn cut_edits(kind: &str, most_steps: usize) {
    for seed in seeds(1) {
        let image = aged(kind, &mut rng(seed));
        let before = read_files(&image);
        let photos: Vec<&str> = before.keys().map(String::as_str).filter(|case| case.contains("IMG_")).collect();
        for (name, command) in COMMANDS {
            let mut edit = Edit::open(&image, Default::default(), Timestamp::MIN.into(), &()).unwrap();
            let mut recorder = Recorder::new(&image);
            command(&mut edit, [photos[0], photos[photos.len() - 1]]);
            edit.plan(false).unwrap().apply(&mut recorder, &()).unwrap();
            assert!(
                recorder.bytes != image && recorder.steps.last().unwrap().is_empty(),
                "{name} writes, and flushes last"
            );
            judge(&recorder, &before, most_steps, &format!("{kind}, seed {seed}, {name}"));
        }
    }
}

#[test]
fn edits_on_fat12_and_fat16() {
    ["12", "16"].into_iter().for_each(|kind| cut_edits(kind, usize::MAX));
}

#[test]
fn edits_on_fat32() {
    cut_edits("32", 2);
}

#[test]
fn edits_on_exfat() {
    cut_edits("exfat", usize::MAX);
}

fn cut_rearranging(work: impl Fn(&mut Recorder)) {
    for (kind, seed) in seeds(1).flat_map(|seed| KINDS.map(|kind| (kind, seed))) {
        let image = aged(kind, &mut rng(seed));
        let before = read_files(&image);
        let mut recorder = Recorder::new(&image);
        work(&mut recorder);
        assert!(recorder.bytes != image && read_files(&recorder.bytes) == before);
        judge(&recorder, &before, if kind == "32" { 8 } else { 80 }, &format!("{kind}, seed {seed}"));
    }
}

#[test]
fn defrag() {
    cut_rearranging(|disk| Defrag::plan(disk, &Default::default(), &()).unwrap().run(disk, &()).unwrap());
}

#[test]
fn sort() {
    cut_rearranging(|disk| {
        Sort::plan(disk, Default::default(), "/", SortOrder::Name, &()).unwrap().run(disk, &()).unwrap()
    });
}

#[test]
fn resize() {
    let cases = [
        ("12", 4 << 20, None),
        ("16", 1 << 20, None),
        ("16", 3 << 20, Some(System::ExFat)),
        ("exfat", 6 << 20, None),
        ("exfat", 1 << 20, None),
        ("32", 3 << 20, None),
    ];
    for (kind, size, system) in cases {
        let image = aged(kind, &mut rng(3));
        let shell = Shell::with_image(&image);
        let mut recorder = Recorder::new(&image);
        let disk = Disk::open(&shell.path("card.img"), Access::Read).unwrap();
        let resizer = Resizer::open(&disk, Default::default(), 0, system, 0, &()).unwrap();
        let resize = resizer.design(size).unwrap();
        let around = ResizeBounds::of(&disk, resizer.layout()).unwrap();
        let journal =
            Journal::write(&shell.path("journal"), true, Marker::new([7; 16], "the command"), &resize, &around, &())
                .unwrap();
        journal.finish(&mut recorder, &()).unwrap();
        assert!(read_files(&recorder.bytes) == read_files(&image) && recorder.bytes.len() as u64 == size);
        recorder.cuts(usize::MAX, &mut rng(4), |cut_image, cut| {
            if journal.progress(&cut_image).unwrap() != Progress::Done {
                let refusal = check_volume(&cut_image, &Default::default(), &mut |_| true, &()).unwrap_err();
                assert!(matches!(refusal, fat_core::Error::Refused { advice, .. } if advice == "the command"));
            }
            let mut again = Recorder::new(&cut_image);
            journal.finish(&mut again, &()).unwrap();
            assert!(again.bytes == recorder.bytes, "{kind}, {cut}");
        });
    }
}
