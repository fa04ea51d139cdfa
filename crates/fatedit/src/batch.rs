//! Reads a file of commands. Each line has the words of a command line, without the target.

use std::path::Path;

use clap::{FromArgMatches, Subcommand};
use fatkit::internal::Code;
use fatkit::internal::edit::Step;
use fatkit::internal::text::{read_given_file, read_text};
use fatkit::{Error, Result};

use crate::args::Change;

/// Reads a file, or `-` for the standard input.
pub fn read(path: &Path) -> Result<Vec<Step>> {
    let is_stdin = path.as_os_str() == "-";
    let name = if is_stdin { "the standard input".into() } else { path.display().to_string() };
    let text = if is_stdin { read_text(std::io::stdin(), &name)? } else { read_given_file(path)? };
    let mut grammar =
        Change::augment_subcommands(clap::Command::new("").no_binary_name(true).disable_help_subcommand(true));
    let mut steps = Vec::new();
    let mut is_stdin_taken = is_stdin;
    for (number, line) in (1..).zip(text.lines()) {
        let origin = format!("{name}, line {number}");
        let words = split(line).ok_or_else(|| mistake(&origin, "a quote is not closed"))?;
        if words.is_empty() {
            continue;
        }
        if line.contains('\u{FFFD}') {
            let problem = format!("{origin}: it is neither UTF-8 nor UTF-16; nothing was written");
            return Err(Code::Syntax.refusal(problem, "saving the file as UTF-8"));
        }
        if words.iter().any(|word| word == "-") {
            if is_stdin_taken {
                return Err(mistake(&origin, "the standard input can be read only once"));
            }
            is_stdin_taken = true;
        }
        let change = parse(&mut grammar, words, &origin)?.to_library_change();
        steps.push(Step { origin: Some(origin), change });
    }
    Ok(steps)
}

fn mistake(origin: &str, problem: &str) -> Error {
    let advice = "one of put, mkdir, rm, mv, touch, attrib and sync on each line, without a target";
    Code::Syntax.refusal(format!("{origin}: {problem}; nothing was written"), advice)
}

fn parse(grammar: &mut clap::Command, mut words: Vec<String>, origin: &str) -> Result<Change> {
    words[0].make_ascii_lowercase();
    words.insert(1, "TARGET".into());
    let change = grammar
        .try_get_matches_from_mut(words)
        .and_then(|matches| Change::from_arg_matches(&matches))
        .map_err(|error| mistake(origin, &fat_cli::usage_message(&error)))?;
    if let Change::Filter { .. } = change {
        return Err(mistake(origin, "a batch runs no programs"));
    }
    if change.common().in_place || change.common().undo_file.is_some() {
        let problem = format!("{origin}: --in-place and --undo-file hold for a whole batch");
        return Err(Code::Syntax.refusal(problem, "giving them on the command line"));
    }
    Ok(change)
}

/// The words of a line; `None` if a quote is not closed. Unlike a shell, it keeps the backslashes of Windows paths and
/// the apostrophes inside words, and knows the quotes that word processors make.
fn split(line: &str) -> Option<Vec<String>> {
    let mut words = Vec::new();
    let mut rest = line;
    loop {
        rest = rest.trim_start_matches(|character: char| character.is_whitespace() || character == '\u{FEFF}');
        if rest.is_empty() || rest.starts_with('#') {
            return Some(words);
        }
        words.push(take_word(&mut rest)?);
    }
}

/// Takes the word that `rest` starts with.
fn take_word(rest: &mut &str) -> Option<String> {
    let first = rest.chars().next()?;
    let closing_quotes: &[char] = match first {
        '"' | '“' | '„' => &['"', '”', '“'],
        '\'' => &['\''],
        '‘' => &['’'],
        _ => &[],
    };
    let mut word = String::new();
    if !closing_quotes.is_empty() {
        let (quoted, after) = rest[first.len_utf8()..].split_once(closing_quotes)?;
        word += quoted;
        *rest = after;
    }
    while let Some(next) = rest.chars().next().filter(|character| !character.is_whitespace()) {
        *rest = &rest[next.len_utf8()..];
        if next == '"' {
            let (quoted, after) = rest.split_once('"')?;
            word += quoted;
            *rest = after;
        } else if next == '\\'
            && let Some(after) = rest.strip_prefix(' ')
        {
            word.push(' ');
            *rest = after;
        } else {
            word.push(next);
        }
    }
    Some(word)
}
