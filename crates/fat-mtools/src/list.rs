//! `mdir`, in the columns that scripts cut from.

use std::collections::HashSet;

use anyhow::Result;
use fat_cli::volume_id_text;
use fat_core::{Filesystem, Node};
use fatkit::internal::edit::split_path;

use super::Run;
use super::drive::{Drive, Found};
use super::pattern::has_wildcard;

const NAMES_PER_LINE: usize = 5;

#[derive(Clone, Copy, Default)]
struct Tally {
    files: usize,
    bytes: u64,
}

impl Tally {
    fn line(self) -> String {
        format!(
            "      {:3} file{} {:>19} bytes",
            self.files,
            if self.files == 1 { ' ' } else { 's' },
            grouped(self.bytes)
        )
    }
}

fn grouped(number: u64) -> String {
    if number < 1000 { number.to_string() } else { format!("{} {:03}", grouped(number / 1000), number % 1000) }
}

/// The listing of one drive.
struct Lister<'a> {
    run: &'a Run<'a>,
    drive: &'a Drive<'a>,
    volume: &'a Filesystem<'a>,
    /// The directory whose entries are being printed.
    directory: Option<String>,
    here: Tally,
    total: Tally,
    directories: usize,
    /// The names of the unfinished line of `-w`.
    columns: Vec<String>,
}

impl Lister<'_> {
    fn is_bare(&self) -> bool {
        self.run.line.has_any("bX")
    }

    fn end_columns(&mut self) {
        if !self.columns.is_empty() {
            self.run.console.line(&std::mem::take(&mut self.columns).join(" "));
        }
    }

    fn leave(&mut self) {
        self.end_columns();
        if self.directory.take().is_some() {
            self.run.console.line(&if self.here.files == 0 { "No files".into() } else { self.here.line() });
        }
    }

    fn enter(&mut self, path: &str) {
        let console = self.run.console;
        if self.directory.as_deref() == Some(path) || self.is_bare() && !self.run.line.has('w') {
            return;
        } else if self.is_bare() {
            self.end_columns();
            self.directory = Some(path.into());
            return console.line("");
        }
        self.leave();
        if self.directories == 0 {
            let label = self.volume.label().map_or("has no label".into(), |label| format!("is {label:11}"));
            console.line(&format!(" Volume in drive {} {label}", self.drive.letter));
            self.volume
                .volume_id()
                .into_iter()
                .for_each(|id| console.line(&format!(" Volume Serial Number is {}", volume_id_text(id))));
        } else {
            console.line("");
        }
        console.line(&format!("Directory for {}", self.drive.shown(path)));
        console.line("");
        self.directory = Some(path.into());
        self.here = Tally::default();
        self.directories += 1;
    }

    /// The short name in the case that it is shown in, and the long name if there is one.
    fn names<'f>(&self, found: &'f Found) -> (String, Option<&'f str>) {
        let node = &found.node;
        let name = found.name();
        let has_long_name = !found.is_dot() && (node.short_name().is_none() || self.volume.records(node).len() > 1);
        let short = if has_long_name { node.short_name().unwrap_or_default() } else { name };
        let is_lower = self.run.config.flag("mtools_lower_case") == Some(true) && short == short.to_uppercase();
        (if is_lower { short.to_lowercase() } else { short.into() }, has_long_name.then_some(name))
    }

    fn time(&self, node: &Node) -> String {
        let stamp = node.modified().unwrap_or_default().stamp;
        let (year, month, day) = stamp.date();
        let (hour, minute, _) = stamp.time();
        let date = (self.run.config.globals.text("mtools_date_string").unwrap_or("yyyy-mm-dd").to_lowercase())
            .replace("yyyy", &year.to_string())
            .replace("yy", &format!("{:02}", year % 100))
            .replace("mm", &format!("{month:02}"))
            .replace("dd", &format!("{day:02}"));
        match self.run.config.flag("mtools_twenty_four_hour_clock") {
            Some(false) => {
                format!("{date}  {:2}:{minute:02}{}", (hour + 11) % 12 + 1, if hour < 12 { 'a' } else { 'p' })
            }
            _ => format!("{date}  {hour:2}:{minute:02} "),
        }
    }

    fn is_shown(&self, found: &Found) -> bool {
        if found.is_dot() {
            return !self.is_bare();
        }
        self.run.line.has('a') || !found.node.attributes().contains(['h', 's'])
    }

    fn print(&mut self, found: &Found) {
        let node = &found.node;
        let (short, long) = self.names(found);
        let (parent, _) = split_path(&found.spelling);
        if !self.is_shown(found) {
            return;
        }
        self.total.files += 1;
        self.total.bytes += node.size();
        if self.is_bare() && !self.run.line.has('w') {
            let line = format!(
                "{}:{parent}/{}{}",
                self.drive.letter,
                if found.spelled_name() == found.name() { long.unwrap_or(&short) } else { found.spelled_name() },
                if node.is_directory() { "/" } else { "" }
            );
            return self.run.console.line(&line);
        }

        self.enter(parent);
        self.here.files += 1;
        self.here.bytes += node.size();
        if self.run.line.has('w') {
            self.columns.push(format!("{:15}", if node.is_directory() { format!("[{short}]") } else { short }));
            if self.columns.len() == NAMES_PER_LINE {
                self.end_columns();
            }
            return;
        }
        let name = if self.run.config.flag("mtools_dotted_dir") == Some(true) || found.is_dot() {
            format!("{short:12}")
        } else {
            let (base, extension) = short.split_once('.').unwrap_or((&short, ""));
            format!("{base:8} {extension:3}")
        };
        let size = if node.is_directory() { "<DIR>    ".into() } else { format!(" {:8}", node.size()) };
        let dated = found.is_dot().then(|| self.volume.find(parent, false).ok()).flatten();
        let time = self.time(dated.as_ref().map_or(node, |(_, directory)| directory));
        self.run
            .console
            .line(&format!("{name} {size} {time}{}", long.map(|long| format!(" {long}")).unwrap_or_default()));
    }

    fn print_directory(&mut self, directory: &Found, seen: &mut HashSet<u32>) {
        // With -/ a heading comes only before an entry.
        if !self.run.line.has_any("s/") {
            self.enter(&directory.spelling);
        }
        self.print_all(&[directory.dots(self.volume), directory.children(self.volume, seen)].concat(), seen);
    }

    fn print_all(&mut self, entries: &[Found], seen: &mut HashSet<u32>) {
        for found in entries {
            self.print(found);
        }
        for found in entries {
            if self.run.line.has_any("s/") && found.node.is_directory() && !found.is_dot() {
                self.print_directory(found, seen);
            }
        }
    }

    fn list(&mut self, word: &str) {
        let (_, last_part) = split_path(word);
        let is_pattern = has_wildcard(last_part);
        let seen = &mut HashSet::new();
        // With -/ the mtools look only for directories.
        let is_recursive = self.run.line.has_any("s/");
        let is_wanted = |found: &Found| !is_recursive || found.node.is_directory() && !(is_pattern && found.is_dot());
        let is_entered = |found: &Found| found.node.is_directory() && (is_recursive || !is_pattern);
        let is_wanted = |found: &Found| is_wanted(found) && (is_entered(found) || self.is_shown(found));
        let matches = self.drive.find(self.volume, word, is_wanted);
        if is_recursive {
            let before = self.total.files;
            for found in &matches {
                self.print_directory(found, seen);
            }
            if !matches.is_empty() && self.total.files == before {
                self.run.not_found(word);
            }
        } else if is_pattern && matches.len() > 1 {
            self.print_all(&matches, seen);
        } else {
            for found in &matches {
                if found.node.is_directory() && !found.is_dot() && !is_pattern {
                    self.print_directory(found, seen);
                } else {
                    self.print(found);
                }
            }
        }
    }

    fn finish(&mut self) -> Result<()> {
        let console = self.run.console;
        if self.directories == 0 || self.run.has_failed.get() {
            self.end_columns();
            return Ok(());
        }
        self.leave();
        if self.directories > 1 {
            ["", "Total files listed:", &self.total.line()].into_iter().for_each(|text| console.line(text));
        }
        if !self.run.line.has('f') {
            console.line(&format!(
                "{:>35} bytes free",
                grouped(self.volume.heap().bytes_in(self.volume.usage(console)?.free))
            ));
            console.line("");
        }
        Ok(())
    }
}

pub fn mdir(run: &Run) -> Result<()> {
    let mut words = run.line.words();
    if words.is_empty() {
        words.push(".");
    }
    run.for_each_drive(&words, |drive, words| {
        let disk = drive.read()?;
        let mut lister = Lister {
            run,
            drive,
            volume: &Filesystem::open(&disk, drive.target.page)?,
            directory: None,
            here: Tally::default(),
            total: Tally::default(),
            directories: 0,
            columns: Vec::new(),
        };
        for word in words {
            lister.list(word);
        }
        lister.finish()
    })
}
