//! An aged volume, and kinds of damage to do to it at random.

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, RngCore};

use super::{Card, Shape};

/// A volume on which files were deleted and others written into the holes, so that some are fragmented.
pub fn aged_card(shape: Shape, rng: &mut StdRng) -> Card {
    let mut card = Card::new(shape);
    let folders = ["/DCIM/100MEDIA", "/DCIM/100MEDIA", "/Project files", "/Project files/old drafts", "/logs/2031/may"];
    for number in 0..90 {
        if number == 60 {
            let mut paths: Vec<String> = card.files.keys().cloned().collect();
            paths.shuffle(rng);
            paths[..20].iter().for_each(|path| card.delete(path));
            card.cursor = 2;
        }
        let name = if rng.random() { format!("IMG_{number:04}.JPG") } else { format!("holiday number {number}.data") };
        card.add(
            &format!("{}/{name}", folders[number % folders.len()]),
            [600, 3000, 9000, 20_000].choose(rng).unwrap() + rng.random_range(0..1600),
        );
    }
    card
}

/// Damages a card, and returns the paths that it touches. Everything else must come through a repair unchanged.
pub type Damage = fn(&mut Card, &mut StdRng) -> Vec<String>;

fn file(card: &Card, rng: &mut StdRng) -> (String, Vec<u32>) {
    let paths: Vec<&String> = card.files.keys().filter(|path| card.nodes[*path].chain.len() > 3).collect();
    paths.choose(rng).map(|path| (path.to_string(), card.chain(path))).unwrap()
}

fn directory(card: &Card, rng: &mut StdRng) -> (String, Vec<u32>) {
    let paths: Vec<&String> =
        card.nodes.keys().filter(|path| !path.is_empty() && !card.files.contains_key(*path)).collect();
    paths.choose(rng).map(|path| (path.to_string(), card.chain(path))).unwrap()
}

fn relink(card: &mut Card, rng: &mut StdRng, (path, chain): (String, Vec<u32>), value: u32) -> Vec<String> {
    card.link(*chain.choose(rng).unwrap(), value);
    vec![path]
}

fn relink_file(card: &mut Card, rng: &mut StdRng, value: u32) -> Vec<String> {
    let victim = file(card, rng);
    relink(card, rng, victim, value)
}

fn sector(rng: &mut StdRng) -> [u8; 512] {
    let mut bytes = [*[0, 0xFF, 1].choose(rng).unwrap(); 512];
    if bytes[0] == 1 {
        rng.fill_bytes(&mut bytes);
    }
    bytes
}

fn used_fat_sector(card: &Card, rng: &mut StdRng) -> usize {
    file(card, rng).1[0] as usize * card.shape.bits / 8 / 512 * 512
}

/// Each kind has a name, and says whether every touched file must come back whole when it is the only damage.
pub const DAMAGES: &[(&str, bool, Damage)] = &[
    ("dirty", true, |card, _| {
        card.put(card.state_at(), &[1]);
        Vec::new()
    }),
    ("link freed", true, |card, rng| relink_file(card, rng, 0)),
    ("link out of range", true, |card, rng| relink_file(card, rng, card.end() + 3)),
    ("early end mark", true, |card, rng| relink_file(card, rng, card.end_mark())),
    ("marked bad", true, |card, rng| relink_file(card, rng, card.end_mark() - 8)),
    ("loop", true, |card, rng| {
        let victim = file(card, rng);
        let first = victim.1[0];
        relink(card, rng, victim, first)
    }),
    ("cross-link", true, |card, rng| {
        let victim = file(card, rng);
        let (other, chain) = file(card, rng);
        let target = *chain.choose(rng).unwrap();
        if victim.0 == other { Vec::new() } else { [relink(card, rng, victim, target), vec![other]].concat() }
    }),
    ("file runs into a directory", true, |card, rng| {
        let target = *directory(card, rng).1.choose(rng).unwrap();
        relink_file(card, rng, target)
    }),
    ("wrong first cluster", true, |card, rng| {
        let (path, _) = file(card, rng);
        let (other, chain) = file(card, rng);
        card.set_first(card.entry(&path), *[0, card.end() + 1, chain[0]].choose(rng).unwrap());
        vec![path, other]
    }),
    ("wrong size", false, |card, rng| {
        let path = file(card, rng).0;
        card.set_size(&path, *[0, 700, 90_000].choose(rng).unwrap());
        vec![path]
    }),
    ("entry deleted", false, |card, rng| {
        let path = if rng.random() { file(card, rng) } else { directory(card, rng) }.0;
        card.unlink(&path);
        vec![path]
    }),
    ("directory bit flipped", true, |card, rng| {
        let path = if rng.random() { file(card, rng) } else { directory(card, rng) }.0;
        let at = card.entry(&path) + 11;
        card.bytes[at] ^= 0x10;
        vec![path]
    }),
    ("directory chain broken", true, |card, rng| {
        let victim = directory(card, rng);
        let (_, file_chain) = file(card, rng);
        let value = *[0, card.end() + 3, file_chain[1]].choose(rng).unwrap();
        relink(card, rng, victim, value)
    }),
    ("directory cycle", true, |card, rng| {
        let path = directory(card, rng).0;
        let parent = card.chain(path.rsplit_once('/').unwrap().0);
        card.set_first(card.entry(&path), parent.first().copied().unwrap_or(0));
        vec![path]
    }),
    ("dot entry", true, |card, rng| {
        let at = card.cluster_at(directory(card, rng).1[0]) + 32 * rng.random_range(0..2);
        card.set_first(at, file(card, rng).1[0]);
        Vec::new()
    }),
    ("directory sector", false, |card, rng| {
        let (path, chain) = directory(card, rng);
        card.put(card.cluster_at(*chain.choose(rng).unwrap()), &sector(rng));
        vec![path]
    }),
    ("long name checksum", true, |card, rng| {
        let path = file(card, rng).0;
        card.nodes[&path].slots.clone().into_iter().rev().skip(1).for_each(|at| card.bytes[at + 13] ^= 0x5A);
        vec![path]
    }),
    ("duplicate short name", true, |card, rng| {
        let long: Vec<String> = card.files.keys().filter(|path| path.contains("100MEDIA/holiday")).cloned().collect();
        let pair: Vec<&String> = long.choose_multiple(rng, 2).collect();
        let short = card.bytes[card.entry(pair[0])..][..11].to_vec();
        card.set_short_name(pair[1], &short);
        pair.into_iter().cloned().collect()
    }),
    ("sector of the first FAT", true, |card, rng| {
        card.put(card.fat_at(0) + used_fat_sector(card, rng), &sector(rng));
        Vec::new()
    }),
    ("boot sector", true, |card, rng| {
        card.put(0, &sector(rng));
        Vec::new()
    }),
    ("sector of both FATs", false, |card, rng| {
        let at = used_fat_sector(card, rng);
        let bytes = sector(rng);
        (0..2).for_each(|copy| card.put(card.fat_at(copy) + at, &bytes));
        let is_hit =
            |&cluster: &u32| (at.saturating_sub(1)..at + 512).contains(&(cluster as usize * card.shape.bits / 8));
        card.nodes.iter().filter(|(_, node)| node.chain.iter().any(is_hit)).map(|(path, _)| path.clone()).collect()
    }),
];
