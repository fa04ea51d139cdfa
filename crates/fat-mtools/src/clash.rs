//! What happens when a new name exists already, or is not allowed.

use std::cell::Cell;

use anyhow::Result;
use fat_cli::refusal;
use fat_core::Edit;

use super::Run;

const DEVICES: [&str; 12] =
    ["CON", "AUX", "PRN", "NUL", "COM1", "COM2", "COM3", "COM4", "LPT1", "LPT2", "LPT3", "LPT4"];

fn is_illegal(character: char) -> bool {
    character < ' ' || "\"*\\/<>?:|".contains(character)
}

/// `name-1` for `name`, and `name-2` for that.
fn next_name(name: &str) -> String {
    let name = name.replace(is_illegal, "_");
    match name.rsplit_once('-').and_then(|(stem, number)| Some((stem, number.parse::<u32>().ok()?.checked_add(1)?))) {
        Some((stem, number)) => format!("{stem}-{number}"),
        None => name + "-1",
    }
}

fn fits_short_name(name: &str) -> bool {
    let (base, extension) = name.split_once('.').unwrap_or((name, ""));
    let is_plain =
        |part: &str| part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"!#$%&'()-@^_`{}~".contains(&byte));
    (1..=8).contains(&base.len()) && extension.len() <= 3 && is_plain(base) && is_plain(extension)
}

pub struct Clashes<'a> {
    run: &'a Run<'a>,
    /// One of the letters of `-D`.
    action: Cell<char>,
}

impl<'a> Clashes<'a> {
    pub fn new(run: &'a Run<'a>) -> Result<Self> {
        let letters = run.line.values('D').concat();
        if let Some(unknown) = letters.chars().find(|letter| !"osarm".contains(letter.to_ascii_lowercase())) {
            return Err(refusal(format!("-D {unknown} is no way to settle a clash"), "one of o, s, a, r and m"));
        }
        // Capitals are about short names, which always get a free number here.
        let action =
            letters.chars().rfind(char::is_ascii_lowercase).unwrap_or(if run.line.has('o') { 'o' } else { 'm' });
        Ok(Self { run, action: action.into() })
    }

    pub fn overwrites(&self) -> bool {
        self.action.get() == 'o'
    }

    fn choose(&self, problem: &str) -> char {
        let console = self.run.console;
        match self.action.get() {
            'm' | 'r' if !console.can_ask() => 's',
            'm' => {
                console.remark(problem);
                console.remark(
                    "a)utorename A)utorename-all r)ename R)ename-all o)verwrite O)verwrite-all s)kip S)kip-all:",
                );
                let answer = console.read_answer().and_then(|answer| answer.chars().next()).unwrap_or('s');
                if "AROS".contains(answer) {
                    self.action.set(answer.to_ascii_lowercase());
                }
                answer.to_ascii_lowercase()
            }
            action => action,
        }
    }

    /// Returns the free path in `directory` at which something may be made, after removing what is to be overwritten.
    /// `own` is the path of what is being moved. `None` means that it is skipped, which is reported.
    pub fn settle(&self, edit: &mut Edit, directory: &str, name: &str, own: Option<&str>) -> Result<Option<String>> {
        let mut name = name.trim_end_matches(['.', ' ']).to_owned();
        if self.run.config.flag("mtools_no_vfat") == Some(true) && fits_short_name(&name) {
            name.make_ascii_uppercase();
        }
        loop {
            let path = format!("{directory}/{name}");
            let is_allowed =
                !name.is_empty() && !name.contains(is_illegal) && !DEVICES.contains(&&*name.to_uppercase());
            let existing = if is_allowed { edit.spelling(&path) } else { None };
            if is_allowed && (existing.is_none() || existing.as_deref() == own && self.action.get() != 'a') {
                return Ok(Some(path));
            }
            let problem = format!(
                "Long file name \"{name}\" {}.",
                if is_allowed { "already exists" } else { "is reserved or illegal" }
            );
            let is_file = existing.as_ref().is_some_and(|path| edit.file_size(path).is_some());
            match self.choose(&problem) {
                'o' if is_file => return Ok(edit.remove(&path, false).map(|()| Some(path))?),
                'a' => name = next_name(&name),
                'r' => {
                    self.run.console.remark(&format!("New primary name for \"{name}\":"));
                    name = self.run.console.read_answer().ok_or(fat_core::Error::Cancelled)?;
                }
                _ => {
                    self.run.fail(&format!("{problem} It is skipped; see -D."));
                    return Ok(None);
                }
            }
        }
    }
}
