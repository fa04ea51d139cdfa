//! Reads a file of commands.

use std::fs::File;
use std::path::Path;

use anyhow::Result;
use clap::{FromArgMatches, Subcommand};
use fat_cli::{read_text, refusal};

use crate::args::Change;

/// Each command, with the place that it came from.
pub fn read(path: &Path) -> Result<Vec<(Option<String>, Change)>> {
    let is_stdin = path.as_os_str() == "-";
    let name = if is_stdin { "the standard input".into() } else { path.display().to_string() };
    let open = || File::open(path).map_err(|cause| refusal(format!("cannot read {name}: {cause}"), "another path"));
    let text = if is_stdin { read_text(std::io::stdin(), &name) } else { read_text(open()?, &name) }?;
    let mut grammar =
        Change::augment_subcommands(clap::Command::new("").no_binary_name(true).disable_help_subcommand(true));
    let (mut changes, mut is_stdin_taken) = (Vec::new(), is_stdin);
    for (number, line) in (1..).zip(text.lines()) {
        let place = format!("{name}, line {number}");
        let mistake = |why: &str| {
            refusal(
                format!("{place}: {why}; nothing was written"),
                "one of put, mkdir, rm, mv, touch, attrib and sync on each line, without a target",
            )
        };
        let mut words = split(line).ok_or_else(|| mistake("a quote is not closed"))?;
        if words.is_empty() {
            continue;
        } else if line.contains('\u{FFFD}') {
            return Err(refusal(
                format!("{place}: it is neither UTF-8 nor UTF-16; nothing was written"),
                "saving the file as UTF-8",
            ));
        } else if words.iter().any(|word| word == "-") && std::mem::replace(&mut is_stdin_taken, true) {
            return Err(mistake("the standard input can be read only once"));
        }
        words[0].make_ascii_lowercase();
        words.insert(1, "TARGET".into());
        let change = grammar
            .try_get_matches_from_mut(words)
            .and_then(|arg_matches| Change::from_arg_matches(&arg_matches))
            .map_err(|error| {
                let text = error.to_string();
                mistake(
                    &text
                        .split("\n\n")
                        .next()
                        .unwrap_or_default()
                        .trim_start_matches("error: ")
                        .split_whitespace()
                        .collect::<Vec<_>>()
                        .join(" "),
                )
            })?;
        if let Change::Filter { .. } = change {
            return Err(mistake("a batch runs no programs"));
        } else if change.common().in_place || change.common().undo_file.is_some() {
            return Err(refusal(
                format!("{place}: --in-place and --undo-file hold for a whole batch"),
                "giving them on the command line",
            ));
        }
        changes.push((Some(place), change));
    }
    Ok(changes)
}

/// Unlike a shell, it keeps the backslashes of Windows paths and the apostrophes inside words, and knows the quotes
/// that word processors make.
fn split(line: &str) -> Option<Vec<String>> {
    let (mut words, mut rest) = (Vec::new(), line);
    loop {
        rest = rest.trim_start_matches(|character: char| character.is_whitespace() || character == '\u{FEFF}');
        let Some(first) = rest.chars().next().filter(|character| *character != '#') else { return Some(words) };
        let (mut word, closers): (String, &[char]) = match first {
            '"' | '“' | '„' => (String::new(), &['"', '”', '“']),
            '\'' => (String::new(), &['\'']),
            '‘' => (String::new(), &['’']),
            _ => (String::new(), &[]),
        };
        if !closers.is_empty() {
            (word, rest) = rest[first.len_utf8()..].split_once(closers).map(|pair| (pair.0.into(), pair.1))?;
        }
        while let Some(next) = rest.chars().next().filter(|character| !character.is_whitespace()) {
            rest = &rest[next.len_utf8()..];
            match (next, rest.strip_prefix(' ')) {
                ('\\', Some(after)) => (word, rest) = (word + " ", after),
                ('"', _) => (word, rest) = rest.split_once('"').map(|action| (word + action.0, action.1))?,
                _ => word.push(next),
            }
        }
        words.push(word);
    }
}
