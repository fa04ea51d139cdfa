//! `mattrib`.

use std::collections::HashSet;

use anyhow::Result;
use fat_cli::refusal;
use fat_core::Filesystem;

use super::Run;
use super::drive::{Drive, Found};
use super::pattern::has_wildcard;

/// What a word names, and with `-/` all below that.
fn select(run: &Run, drive: &Drive, volume: &Filesystem, word: &str) -> Vec<Found> {
    if !run.line.has('/') {
        return drive.find(volume, word, |_| true);
    }
    let (mut pending, mut selected, mut seen) = (drive.find_trees(volume, word), Vec::new(), HashSet::new());
    pending.reverse();
    while let Some(found) = pending.pop() {
        pending.extend(found.children(volume, &mut seen).into_iter().rev());
        selected.push(found);
    }
    selected
}

fn print(run: &Run, shown: &str, found: &Found, is_alone: bool) {
    let attributes = if found.is_dot() { "D".into() } else { found.node.attributes().to_uppercase() };
    let is_directory = found.node.is_directory();
    let has = |letter: &char| attributes.contains(*letter);
    if run.line.has('p') && !run.line.has('X') {
        let archive = if is_directory { ("+a ", has(&'A')) } else { ("-a ", !has(&'A')) };
        let flags: String =
            [archive, ("+s ", has(&'S')), ("+h ", has(&'H'))].iter().filter(|flag| flag.1).map(|flag| flag.0).collect();
        if !flags.is_empty() {
            run.console.line(&format!("mattrib {flags}\"{}\"", shown.replace('$', "\\$").replace('`', "\\`")));
        }
    } else if run.line.has('X') {
        let letters: String = "ADSHR".chars().filter(has).collect();
        run.console.line(&if is_alone { letters } else { format!("{letters} {shown}") });
    } else {
        let [archive, system, hidden, read_only] =
            ['A', 'S', 'H', 'R'].map(|letter| if has(&letter) { letter } else { ' ' });
        run.console.line(&format!("  {archive}  {system}{hidden}{read_only}     {shown}"));
    }
}

pub fn mattrib(run: &Run) -> Result<()> {
    let (set, words): (Vec<&str>, Vec<&str>) = run.line.words().into_iter().partition(|word| word.starts_with('+'));
    let (set, clear) = (
        set.concat().replace('+', "").to_lowercase(),
        String::from_iter("rhsa".chars().filter(|letter| run.line.has(*letter))),
    );
    if words.is_empty() {
        return Err(refusal("a path is missing", "--help"));
    } else if set.is_empty() && clear.is_empty() {
        let is_alone = words.len() == 1 && !run.line.has('/') && !has_wildcard(words[0]);
        return run.for_each_word(&words, |drive, _, volume, word| {
            select(run, drive, volume, word)
                .iter()
                .for_each(|found| print(run, &drive.shown(&found.spelling), found, is_alone));
            Ok(())
        });
    }
    run.for_each_drive(&words, |drive, words| {
        drive.edit(|session, volume| {
            let mut all = words
                .iter()
                .flat_map(|word| select(run, drive, volume, word))
                .filter(|found| !found.path.is_empty() && !found.is_dot());
            Ok(all.try_for_each(|found| session.edit.set_attributes(&found.path, &set, &clear))?)
        })
    })
}
