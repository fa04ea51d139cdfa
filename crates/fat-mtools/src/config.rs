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
    drives: Vec<Description>,
}

/// One description of a drive.
struct Description {
    letter: char,
    /// The configuration file that has it.
    origin: PathBuf,
    settings: Settings,
}

/// The words of a line without its comment. `=` is a word of its own, and so is what stands in quotes.
fn tokens(line: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let mut rest = line.trim_start();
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
        let mut config = Self::default();
        let home = std::env::home_dir().map(|home| home.join(".mtoolsrc"));
        let files = [Some("/etc/mtools.conf".into()), home, std::env::var_os("MTOOLSRC").map(PathBuf::from)];
        for path in files.iter().flatten() {
            if let Ok(file) = std::fs::File::open(path) {
                config.parse(&read_text(file, &path.display().to_string())?, path)?;
            }
        }
        for (key, value) in std::env::vars_os() {
            let Ok(key) = key.into_string() else { continue };
            let Ok(value) = value.into_string() else { continue };
            if key.starts_with("MTOOLS_") || key == "DEFAULT_CODEPAGE" {
                config.globals.set(&key.to_lowercase(), &value);
            }
        }
        Ok(config)
    }

    pub fn parse(&mut self, text: &str, path: &Path) -> Result<()> {
        let numbered =
            (1..).zip(text.lines()).flat_map(|(number, line)| tokens(line).into_iter().map(move |word| (number, word)));
        let mut words = numbered.peekable();
        let mut current = None;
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
                // A plain `drive` replaces what other files say of the letter, and `clear_drive` what any file says.
                self.drives
                    .retain(|old| old.letter != letter || key.contains('+') || key == "drive" && old.origin == path);
                if self.drives.len() == MAX_DRIVES {
                    return Err(mistake(&format!("there are more than {MAX_DRIVES} drives")));
                }
                current = match &*key {
                    "clear_drive" => None,
                    "+drive" => Some(0),
                    _ => Some(self.drives.len()),
                };
                if let Some(index) = current {
                    self.drives
                        .insert(index, Description { letter, origin: path.into(), settings: Settings::default() });
                }
                continue;
            }
            let mut value = "1";
            if words.next_if(|(_, word)| *word == "=").is_some() {
                (_, value) = words.next().ok_or_else(|| mistake(&format!("{key} has no value")))?;
            }
            let is_global = key.starts_with("mtools_") || key == "default_codepage";
            let settings = match current {
                Some(index) if !is_global => &mut self.drives[index].settings,
                _ => &mut self.globals,
            };
            if let Some((_, numbers)) = SHORTHANDS.iter().find(|(name, _)| *name == key) {
                for (key, number) in ["cylinders", "heads", "sectors"].iter().zip(numbers) {
                    settings.set(key, &number.to_string());
                }
            } else {
                settings.set(&key, value);
            }
        }
        Ok(())
    }

    /// The first description of a drive whose file exists, or else its last one.
    pub fn drive(&self, letter: char) -> Option<Settings> {
        let all = || self.drives.iter().filter(|drive| drive.letter == letter).map(|drive| &drive.settings);
        let existing = all().find(|settings| settings.text("file").is_some_and(|file| Path::new(file).exists()));
        existing.or(all().next_back()).cloned()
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
        for Description { letter, origin, settings } in &self.drives {
            console.line(&format!("drive {letter}:"));
            console.line(&format!("    # defined in {}", origin.display()));
            print("    ", settings);
            console.line("");
        }
        print("", &self.globals);
    }
}
