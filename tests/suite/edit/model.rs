//! Seeded edits, made on a volume and on a model of it.

use std::collections::BTreeSet;

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};

use crate::harness::*;

struct Model {
    files: Files,
    directories: BTreeSet<String>,
    given_up: Vec<String>,
}

fn is_below(path: &str, top: &str) -> bool {
    path == top || path.starts_with(&format!("{top}/"))
}

impl Model {
    fn of(files: Files) -> Self {
        let directories =
            files.keys().flat_map(|path| path.match_indices('/').map(|index| path[..index.0].to_owned())).collect();
        Self { files, directories, given_up: Vec::new() }
    }

    /// A path that names nothing. There are few, so that names come back.
    fn new_path(&self, rng: &mut StdRng) -> String {
        let names = [
            "A.TXT",
            "b.bin",
            "Mixed Case.name",
            "Ünï 日本語.wav",
            "a name that takes quite a few slots in its directory.jpeg",
            &"x".repeat(250),
        ];
        // A name that has just been given up is the hard case.
        let is_free = |path: &&String| {
            !self.files.keys().chain(&self.directories).any(|file| file.to_lowercase() == path.to_lowercase())
        };
        let has_parent = |path: &&String| self.directories.contains(path.rsplit_once('/').unwrap().0);
        if let Some(path) = self.given_up.last().filter(is_free).filter(has_parent).filter(|_| rng.random()) {
            return path.clone();
        }
        loop {
            let path = format!(
                "{}/{}{}",
                self.directories.iter().choose(rng).unwrap(),
                rng.random_range(0..3),
                names.choose(rng).unwrap()
            );
            let is_taken =
                self.files.keys().chain(&self.directories).any(|file| file.to_lowercase() == path.to_lowercase());
            if !is_taken && (path.len() < 200 || path.matches('/').count() > 1) {
                return path;
            }
        }
    }

    fn rename(&mut self, from: &str, to: &str) -> String {
        let moved = |path: String| if is_below(&path, from) { format!("{to}{}", &path[from.len()..]) } else { path };
        self.given_up.push(from.into());
        self.files.retain(|path, _| path != to || path == from);
        self.files = std::mem::take(&mut self.files).into_iter().map(|pair| (moved(pair.0), pair.1)).collect();
        self.directories = std::mem::take(&mut self.directories).into_iter().map(moved).collect();
        format!("mv '{from}' '{to}'")
    }

    /// Makes one change, and returns its line for a batch.
    fn change(&mut self, shell: &Shell, number: usize, rng: &mut StdRng) -> String {
        let new = self.new_path(rng);
        let (_, contents) = contents::everyday_file(rng, number);
        let [file, other] = [(); 2].map(|()| self.files.keys().choose(rng).cloned());
        let directory = self.directories.iter().skip(1).choose(rng).cloned();
        match (rng.random_range(0..11), file.zip(other), directory) {
            (0, ..) => {
                self.directories.insert(new.clone());
                format!("mkdir '{new}'")
            }
            (1, ..) => {
                self.files.insert(new.clone(), Vec::new());
                format!("touch '{new}'")
            }
            (2, Some((file, _)), _) => {
                self.files.remove(&file);
                self.given_up.push(file.clone());
                format!("rm {} '{file}'", ["", "--wipe"].choose(rng).unwrap())
            }
            (3, _, Some(directory)) if number.is_multiple_of(3) => {
                self.files.retain(|path, _| !is_below(path, &directory));
                self.directories.retain(|path| !is_below(path, &directory));
                format!("rm -r {} '{directory}'", ["", "--wipe"].choose(rng).unwrap())
            }
            (4, Some((file, _)), _) if number.is_multiple_of(2) => self.rename(&file, &new),
            (4, Some((file, _)), _) => {
                self.rename(&file, &format!("{}/{}.OLD", file.rsplit_once('/').unwrap().0, self.given_up.len()))
            }
            (5, Some((file, other)), _) if file != other => self.rename(&file, &other),
            (6, _, Some(directory)) if !is_below(&new, &directory) => self.rename(&directory, &new),
            (7, Some((file, _)), _) => {
                let (parent, name) = file.rsplit_once('/').unwrap();
                self.rename(
                    &file,
                    &format!("{parent}/{}", if rng.random() { name.to_uppercase() } else { name.to_lowercase() }),
                )
            }
            (8, Some((file, _)), _) => format!("attrib +h -a '{file}'"),
            (choice, files, _) => {
                let path = files.filter(|_| choice == 9).map_or(new, |case| case.0);
                shell.write(&format!("source{number}"), &contents);
                self.files.insert(path.clone(), contents);
                format!("put source{number} '{path}'")
            }
        }
    }
}

#[test]
fn random_batches_agree_with_the_model_and_satisfy_the_outside_checkers() {
    if !has_tools("fsck.fat fsck.exfat") {
        return;
    }
    for seed in seeds(4) {
        let rng = &mut rng(seed);
        let kind = KINDS[seed as usize % 4];
        let shell = Shell::with_image(&aged(kind, rng));
        let mut model = Model::of(read_files(&shell.read("card.img")));
        for _ in 0..12 {
            let batch: String =
                (0..*[1, 3, 20].choose(rng).unwrap()).map(|number| model.change(&shell, number, rng) + "\n").collect();
            shell.write("batch", &batch);
            let outcome = shell.run("fatedit batch card.img batch");
            if outcome.code == 1 && outcome.err.contains(" short: ") {
                break;
            }
            assert_eq!(outcome.code, 0, "seed {seed}: {}\n{batch}", outcome.err);
            let judged = shell.run("fatck card.img");
            assert_eq!(judged.code, 0, "seed {seed}: {}\n{batch}", judged.out);
            assert_clean(&shell, "card.img");
            let files = read_files(&shell.read("card.img"));

            assert_eq!(
                files.keys().collect::<Vec<_>>(),
                model.files.keys().collect::<Vec<_>>(),
                "seed {seed}\n{batch}"
            );
            assert!(files == model.files, "seed {seed}\n{batch}");
        }
    }
}
