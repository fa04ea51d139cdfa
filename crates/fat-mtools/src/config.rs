//! The configuration files and variables of the mtools. A setting that nothing here asks for is ignored.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use fat_cli::{Console, parse_c_number, read_text, refusal};

const MAX_DRIVES: usize = 256;
const SHORTHANDS: [(&str, [u32; 3]); 4] =
    [("1.44m", [80, 2, 18]), ("1.2m", [80, 2, 15]), ("720k", [80, 2, 9]), ("360k", [40, 2, 9])];

/// Values by their keys, which are in lower case. A flag has the value 1.
#[derive(Clone, Default)]
pub struct Settings(BTreeMap<String, String>);

impl Settings {
    pub fn set(&mut self, key: &str, value: &str) {
        self.0.insert(if key == "tracks" { "cylinders" } else { key }.into(), value.into());
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    /// 0 is the same as no value.
    pub fn number(&self, key: &str) -> Result<Option<u32>> {
        let parse =
            |text| parse_c_number(text).map_err(|why| refusal(format!("the setting {key} cannot be {text:?}"), why));
        Ok(self.text(key).map(parse).transpose()?.filter(|number| *number != 0))
    }
}

#[derive(Default)]
pub struct Config {
    pub globals: Settings,
    /// A letter can have several descriptions, which are tried in order.
    drives: Vec<(char, PathBuf, Settings)>,
}

/// The words of a line without its comment. `=` is a word of its own, and so is what stands in quotes.
fn tokens(line: &str) -> Vec<&str> {
    let (mut tokens, mut rest) = (Vec::new(), line.trim_start());
    while !rest.is_empty() && !rest.starts_with('#') {
        let (token, after) = match rest.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"').unwrap_or((quoted, "")),
            None => rest.split_at(
                rest.find(|next: char| next.is_whitespace() || "=#\"".contains(next)).unwrap_or(rest.len()).max(1),
            ),
        };
        tokens.push(token);
        rest = after.trim_start();
    }
    tokens
}

impl Config {
    pub fn read() -> Result<Self> {
        let (mut config, home) = (Self::default(), std::env::home_dir().map(|home| home.join(".mtoolsrc")));
        let files = [Some("/etc/mtools.conf".into()), home, std::env::var_os("MTOOLSRC").map(PathBuf::from)];
        for (file, path) in files.iter().flatten().filter_map(|path| Some((std::fs::File::open(path).ok()?, path))) {
            config.parse(&read_text(file, &path.display().to_string())?, path)?;
        }
        for (key, value) in
            std::env::vars_os().filter_map(|(key, value)| Some((key.into_string().ok()?, value.into_string().ok()?)))
        {
            if key.starts_with("MTOOLS_") || key == "DEFAULT_CODEPAGE" {
                config.globals.set(&key.to_lowercase(), &value);
            }
        }
        Ok(config)
    }

    pub fn parse(&mut self, text: &str, path: &Path) -> Result<()> {
        let numbered =
            (1..).zip(text.lines()).flat_map(|(number, line)| tokens(line).into_iter().map(move |word| (number, word)));
        let (mut words, mut current) = (numbered.peekable(), None);
        while let Some((number, key)) = words.next() {
            let key = key.to_lowercase();
            let mistake = |what: &str| {
                refusal(
                    format!("Syntax error at line {number} in file {}: {what}", path.display()),
                    "drive x: file=\"disk.img\"",
                )
            };
            if matches!(&*key, "drive" | "drive+" | "+drive" | "clear_drive") {
                let letter = words.next().and_then(|(_, word)| word.chars().next()).filter(char::is_ascii_alphabetic);
                let letter = letter.ok_or_else(|| mistake("a drive is a letter and a colon"))?.to_ascii_uppercase();
                words.next_if(|(_, word)| *word == ":");
                self.drives
                    .retain(|(other, file, _)| *other != letter || key.contains('+') || key == "drive" && file == path);
                if self.drives.len() == MAX_DRIVES {
                    return Err(mistake(&format!("there are more than {MAX_DRIVES} drives")));
                }
                current = (key != "clear_drive").then_some(if key == "+drive" { 0 } else { self.drives.len() });
                current
                    .into_iter()
                    .for_each(|index| self.drives.insert(index, (letter, path.into(), Settings::default())));
                continue;
            }
            let value = match words.next_if(|(_, word)| *word == "=") {
                Some(_) => words.next().ok_or_else(|| mistake(&format!("{key} has no value")))?.1,
                None => "1",
            };
            let is_global = key.starts_with("mtools_") || key == "default_codepage";
            let settings = current.filter(|_| !is_global).map_or(&mut self.globals, |index| &mut self.drives[index].2);
            match SHORTHANDS.iter().find(|(name, _)| *name == key) {
                Some((_, numbers)) => ["cylinders", "heads", "sectors"]
                    .iter()
                    .zip(numbers)
                    .for_each(|(key, number)| settings.set(key, &number.to_string())),
                None => settings.set(&key, value),
            }
        }
        Ok(())
    }

    /// The first description of a drive whose file exists, or else its last one.
    pub fn drive(&self, letter: char) -> Option<Settings> {
        let all = || self.drives.iter().filter(|drive| drive.0 == letter).map(|drive| &drive.2);
        all()
            .find(|settings| settings.text("file").is_some_and(|file| Path::new(file).exists()))
            .or(all().next_back())
            .cloned()
    }

    pub fn flag(&self, key: &str) -> Option<bool> {
        self.globals.text(key).map(|text| parse_c_number::<u64>(text).is_ok_and(|number| number != 0))
    }

    /// In a form that can be read again.
    pub fn print(&self, console: &Console) {
        let print = |indent: &str, settings: &Settings| {
            for (key, value) in &settings.0 {
                let quote = if parse_c_number::<u64>(value).is_ok() { "" } else { "\"" };
                console.line(&format!("{indent}{key}={quote}{value}{quote}"));
            }
        };
        for (letter, file, settings) in &self.drives {
            console.line(&format!("drive {letter}:"));
            console.line(&format!("    # defined in {}", file.display()));
            print("    ", settings);
            console.line("");
        }
        print("", &self.globals);
    }
}
