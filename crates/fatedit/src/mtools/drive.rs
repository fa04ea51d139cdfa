//! Drive letters, the images that they stand for, and the wildcards in their paths.

use std::path::PathBuf;

use anyhow::Result;
use fat_cli::{Console, Offset, PlaceArgs, parse_number, parse_size, read_text, refusal};
use fat_core::{Filesystem, Node};
use fat_disk::{Access, Disk};

use super::line::Line;
use crate::target::Target;

/// Settings that ask for what is done anyway.
const NEEDLESS: [&str; 7] =
    ["mtools_skip_check", "mtools_fat_compatibility", "mformat_only", "exclusive", "sync", "nolock", "nodelay"];

/// The drive and the path of `x:/path`.
pub fn split(word: &str) -> Option<(char, &str)> {
    let letter = word.chars().next().filter(|character| *character == ':' || character.is_ascii_alphabetic())?;
    Some((letter.to_ascii_uppercase(), word[1..].strip_prefix(':')?))
}

pub struct Drive {
    pub letter: char,
    pub target: Target,
}

impl Drive {
    /// The one drive that all these words are on, and their paths. A word without a drive is on that of the others.
    pub fn of<'w>(line: &Line, words: &[&'w str]) -> Result<(Self, Vec<&'w str>)> {
        let mut letters = words.iter().filter_map(|word| Some(split(word)?.0));
        let letter = letters.next().unwrap_or(if line.value('i').is_some() { ':' } else { 'A' });
        if letters.any(|character| character != letter) {
            return Err(refusal("paths on several drives are not supported", "one run for each drive"));
        }
        let mut target = Target::new(std::path::Path::new(""), PlaceArgs::default());
        if let Some(image) = line.value('i').filter(|_| letter == ':') {
            let (path, offset) = image.rsplit_once("@@").unwrap_or((image, "0"));
            (target.path, target.place.offset) = (path.into(), Some(parse_offset(offset)?));
        } else {
            let home = std::env::home_dir().map(|path| path.join(".mtoolsrc")).filter(|path| path.exists());
            home.into_iter()
                .chain(std::env::var_os("MTOOLSRC").map(PathBuf::from))
                .try_for_each(|path| configure(&mut target, letter, &path))?;
        }
        if target.path.as_os_str().is_empty() {
            return Err(refusal(
                format!("Drive '{letter}:' not supported"),
                "-i IMAGE with ::, or a drive line in MTOOLSRC",
            ));
        }
        Ok((Self { letter, target }, words.iter().map(|word| split(word).map_or(*word, |part| part.1)).collect()))
    }

    pub fn read(&self, console: &Console) -> Result<Disk> {
        self.target.place.open_volume(&self.target.path, Access::Read, console)
    }

    pub fn shown(&self, path: &str) -> String {
        format!("{}:/{}", self.letter, path.trim_start_matches('/'))
    }

    /// What a path with wildcards names, each with its path. If nothing, that is reported.
    pub fn expand(&self, volume: &Filesystem, pattern: &str, console: &Console) -> Vec<(String, Node)> {
        let mut found = vec![(String::new(), volume.root())];
        for part in pattern.split(['/', '\\']).filter(|part| !matches!(*part, "" | ".")) {
            let wildcard = Some(part)
                .filter(|text| text.contains(['*', '?', '[']))
                .and_then(|text| glob::Pattern::new(&text.to_uppercase().replace("**", "*").replace("[^", "[!")).ok());
            let below = |(path, node): &(String, Node)| match (volume.find(&format!("{path}/{part}"), false), &wildcard)
            {
                (Ok(exact), _) => vec![exact],
                (_, Some(wildcard)) if node.is_directory() => {
                    let is_match = |node: &Node| {
                        [Some(node.name()), node.short_name()]
                            .into_iter()
                            .flatten()
                            .any(|text| wildcard.matches(&text.to_uppercase()))
                    };
                    volume
                        .list(node, false)
                        .entries
                        .into_iter()
                        .filter(is_match)
                        .map(|node| (format!("{path}/{}", node.name()), node))
                        .collect()
                }
                _ => Vec::new(),
            };
            found = found.iter().flat_map(below).collect();
        }
        if found.is_empty() {
            console.problem(&format!("File \"{}:{pattern}\" not found", self.letter), "no such file or directory");
        }
        found
    }
}

/// In bytes, or with `S` in sectors.
fn parse_offset(text: &str) -> Result<Offset> {
    let sectors = text
        .strip_suffix(['s', 'S'])
        .map(|rest| parse_number::<u64>(rest).map(|value| value.saturating_mul(512).min(1 << 62)));
    let bytes = sectors.unwrap_or_else(|| parse_number(text).or_else(|_| parse_size(text)));
    Ok(Offset::Bytes(bytes.map_err(|why| refusal(format!("{text:?} is no offset"), why))?))
}

/// The words of a line, with `=` as a space, and without its comment.
fn tokens(line: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    for (index, part) in line.split('"').enumerate() {
        let (code, comment) = if index % 2 == 1 {
            (part, None)
        } else {
            part.split_once('#').map_or((part, None), |pair| (pair.0, Some(pair.1)))
        };
        if index % 2 == 1 {
            tokens.push(code)
        } else {
            tokens.extend(
                code.split(|character: char| character.is_whitespace() || character == '=')
                    .filter(|part| !part.is_empty()),
            )
        }
        if comment.is_some() {
            break;
        }
    }
    tokens
}

fn configure(target: &mut Target, letter: char, path: &std::path::Path) -> Result<()> {
    let name = path.display().to_string();
    let text = read_text(
        std::fs::File::open(path)
            .map_err(|cause| refusal(format!("cannot read {name}: {cause}"), "another MTOOLSRC"))?,
        &name,
    )?;
    let mut drive = None;
    for (number, line) in (1..).zip(text.lines()) {
        let mistake = |what: String| {
            refusal(format!("{name}, line {number}: {what}"), "drive x: with file=, and partition= or offset=")
        };
        let mut words = tokens(line).into_iter().peekable();
        while let Some(key) = words.next().map(str::to_lowercase) {
            let mut value = || words.next().ok_or_else(|| mistake(format!("{key} has no value")));
            match key.as_str() {
                "drive" | "drive+" | "+drive" => {
                    drive = Some(split(value()?).ok_or_else(|| mistake("a drive is a letter and a colon".into()))?.0);
                    target.place = if drive == Some(letter) { PlaceArgs::default() } else { target.place };
                }
                _ if NEEDLESS.contains(&&*key) => drop(words.next_if(|words| words.parse::<u32>().is_ok())),
                "default_codepage" => target.page = fat_cli::parse_code_page(value()?).map_err(mistake)?,
                _ if drive.is_some_and(|character| character != letter) && !key.starts_with("mtools_") => {}
                "file" => target.path = value()?.into(),
                "partition" => target.place.partition = Some(parse_number(value()?).map_err(mistake)?),
                "offset" => target.place.offset = Some(parse_offset(value()?)?),
                "codepage" => target.page = fat_cli::parse_code_page(value()?).map_err(mistake)?,
                _ => return Err(mistake(format!("{key} is not supported"))),
            }
        }
    }
    Ok(())
}
