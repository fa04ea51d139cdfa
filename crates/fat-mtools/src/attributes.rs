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
    let mut selected = Vec::new();
    let mut seen = HashSet::new();
    let mut pending = drive.find_trees(volume, word);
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
        // Only what differs from a new entry is printed.
        let mut flags = String::new();
        if is_directory && has(&'A') {
            flags += "+a ";
        } else if !is_directory && !has(&'A') {
            flags += "-a ";
        }
        if has(&'S') {
            flags += "+s ";
        }
        if has(&'H') {
            flags += "+h ";
        }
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
    let set = set.concat().replace('+', "").to_lowercase();
    let clear: String = "rhsa".chars().filter(|letter| run.line.has(*letter)).collect();
    if words.is_empty() {
        return Err(refusal("a path is missing", "--help"));
    }
    if set.is_empty() && clear.is_empty() {
        let is_alone = words.len() == 1 && !run.line.has('/') && !has_wildcard(words[0]);
        return run.for_each_word(&words, |drive, _, volume, word| {
            for found in select(run, drive, volume, word) {
                print(run, &drive.shown(&found.spelling), &found, is_alone);
            }
            Ok(())
        });
    }
    run.for_each_drive(&words, |drive, words| {
        drive.edit(|session, volume| {
            for found in words.iter().flat_map(|word| select(run, drive, volume, word)) {
                if !found.path.is_empty() && !found.is_dot() {
                    session.edit.set_attributes(&found.path, &set, &clear)?;
                }
            }
            Ok(())
        })
    })
}
