//! All output of a tool. Results go to stdout; errors, prompts and progress to stderr.
//!
//! Every line is escaped here, so no caller can forget to. A closed pipe is no error: the tool finishes its
//! work, or asks [`Console::is_closed`] and stops.

use std::cell::RefCell;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};

use clap::builder::styling::{AnsiColor, Style};
use fat_core::Observer;
use fatkit::internal::Code;
use serde_json::{Map, Value};

use crate::escape::{escape, is_dangerous, printable};
use crate::interrupt;
use crate::progress::Progress;

/// Raised when a field changes its meaning or goes away; never for a new field.
const SCHEMA: u32 = 1;

/// The options that every tool has for its output.
#[derive(Clone, Copy, Debug, Default, clap::Args)]
#[command(next_help_heading = "Output", about = None, long_about = None)]
#[non_exhaustive]
pub struct OutputArgs {
    /// Print one JSON document, on failure too
    #[arg(long, global = true)]
    pub json: bool,
    /// Print only errors, and what was asked for
    #[arg(short, long, global = true, overrides_with = "verbose")]
    pub quiet: bool,
    /// Print every detail
    #[arg(short, long, global = true, overrides_with = "quiet")]
    pub verbose: bool,
}

/// How a piece of text looks where there is colour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tone {
    /// Like any other.
    Plain,
    /// Bold.
    Strong,
    /// Green.
    Good,
    /// Yellow.
    Caution,
    /// Red.
    Bad,
    /// Blue.
    Accent,
}

impl Tone {
    fn style(self) -> Style {
        match self {
            Self::Plain => Style::new(),
            Self::Strong => Style::new().bold(),
            Self::Good => AnsiColor::Green.on_default(),
            Self::Caution => AnsiColor::Yellow.on_default(),
            Self::Bad => AnsiColor::Red.on_default().bold(),
            Self::Accent => AnsiColor::Blue.on_default().bold(),
        }
    }
}

/// The terminal, or whatever stands in for it.
pub struct Console {
    name: String,
    args: OutputArgs,
    out: RefCell<Output>,
    progress: Progress,
    /// For stdout and stderr.
    has_colour: [bool; 2],
    width: Option<usize>,
    /// The containers that are read. Once one turns out to be corrupt, no result is printed any more.
    containers: RefCell<Vec<fat_disk::Disk>>,
}

struct Output {
    writer: BufWriter<Stdout>,
    failure: Option<io::Error>,
    warnings: Vec<String>,
    problems: Vec<Value>,
    has_document: bool,
}

impl Console {
    pub(crate) fn new(name: String, args: OutputArgs) -> Self {
        let is_capable = std::env::var_os("TERM").is_none_or(|name| name != "dumb");
        let wants_colour = is_capable && std::env::var_os("NO_COLOR").is_none_or(|name| name.is_empty());
        let is_terminal = [io::stdout().is_terminal(), io::stderr().is_terminal()];
        let out = Output {
            writer: BufWriter::with_capacity(1 << 16, io::stdout()),
            failure: None,
            warnings: Vec::new(),
            problems: Vec::new(),
            has_document: false,
        };
        Self {
            name,
            args,
            out: RefCell::new(out),
            containers: RefCell::default(),
            progress: Progress::new(is_terminal[1] && is_capable && !args.quiet),
            has_colour: is_terminal.map(|item| item && wants_colour),
            width: terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0.into()),
        }
    }

    /// A console that shows no information, warnings or progress, for work that only prepares a message.
    pub fn silent() -> Self {
        Self::new(String::new(), OutputArgs { quiet: true, ..OutputArgs::default() })
    }

    /// What the user asked of the output.
    pub fn args(&self) -> OutputArgs {
        self.args
    }

    /// The columns of stdout, if that is a terminal.
    pub fn width(&self) -> Option<usize> {
        self.width
    }

    /// Says that all progress from now on counts bytes, so that it is shown with a rate.
    pub fn show_rates(&self) {
        self.progress.has_rate.set(true);
    }

    /// Whether progress is shown by now, and so worth working out.
    pub fn shows_progress(&self) -> bool {
        self.progress.is_due()
    }

    /// Whether stdout takes no more.
    pub fn is_closed(&self) -> bool {
        self.out.borrow().failure.is_some() || self.has_corrupt_container()
    }

    /// Fails if stdout is redirected into `disk`. Nothing is printed there then, not even the error as JSON.
    #[doc(hidden)]
    pub fn check_stdout_is_not(&self, disk: &fat_disk::Disk) -> fatkit::Result<()> {
        if disk.footprint().shares_bytes(&fat_disk::Footprint::of_path("/dev/stdout".as_ref())) {
            self.out.borrow_mut().failure = Some(io::ErrorKind::BrokenPipe.into());
            let problem = format!("the standard output goes into {} itself", disk.path().display());
            return Err(Code::SameStorage.refusal(problem, "redirecting it to another file"));
        }
        Ok(())
    }

    pub(crate) fn watch_container(&self, disk: &fat_disk::Disk) {
        if !disk.is_plain() {
            self.containers.borrow_mut().push(disk.clone());
        }
    }

    fn has_corrupt_container(&self) -> bool {
        self.containers.borrow().iter().any(|disk| disk.check_container().is_err())
    }

    /// Ends the watching, and fails if a container was corrupt.
    pub(crate) fn check_containers(&self) -> fat_disk::Result<()> {
        self.containers.take().iter().try_for_each(fat_disk::Disk::check_container)
    }

    /// Writes bytes to stdout as they are.
    pub fn write(&self, bytes: &[u8]) {
        if self.width.is_some() {
            self.progress.clear();
        }
        let mut out = self.out.borrow_mut();
        if out.failure.is_none() && !self.has_corrupt_container() {
            out.failure = out.writer.write_all(bytes).err();
        }
    }

    fn paint(&self, stream: usize, parts: &[(Tone, &str)]) -> String {
        let style = |tone: Tone| if self.has_colour[stream] { tone.style() } else { Style::new() };
        parts
            .iter()
            .map(|&(tone, text)| format!("{0}{1}{0:#}", style(tone), printable(text)))
            .chain(["\n".into()])
            .collect()
    }

    /// Prints a line of the result, unless that is to be JSON.
    pub fn line(&self, text: &str) {
        self.toned(&[(Tone::Plain, text)]);
    }

    /// Like [`Console::line`], in parts that each have a tone.
    pub fn toned(&self, parts: &[(Tone, &str)]) {
        if !self.args.json {
            self.write(self.paint(0, parts).as_bytes());
        }
    }

    /// Prints prose after `lead`. On a terminal it is wrapped, and indented as far as `lead` is long.
    pub fn wrapped(&self, lead: &str, text: &str) {
        let room = self.width.map_or(usize::MAX, |width| width.saturating_sub(lead.len()).max(20));
        let mut lines: Vec<String> = Vec::new();
        for word in text.split(' ') {
            match lines.last_mut().filter(|line| line.chars().count() + word.chars().count() < room) {
                Some(line) => line.extend([" ", word]),
                None => lines.push(word.into()),
            }
        }
        let indent = " ".repeat(lead.len());
        lines
            .iter()
            .enumerate()
            .for_each(|(index, line)| self.line(&format!("{}{line}", if index == 0 { lead } else { &indent })));
    }

    /// Prints names and values in two columns.
    pub fn rows(&self, rows: &[(&str, String)]) {
        let width = rows.iter().map(|row| row.0.len()).max().unwrap_or(0);
        rows.iter().for_each(|(name, value)| self.wrapped(&format!("  {name:width$}  "), value));
    }

    /// Prints an object as the one JSON document, with the schema number before its fields and the problems and warnings after them.
    pub fn json(&self, fields: Value) {
        let mut document = Map::from_iter([("schema".into(), SCHEMA.into())]);
        if let Value::Object(fields) = fields {
            document.extend(fields);
        }
        document.insert("problems".into(), self.out.borrow().problems.clone().into());
        document.insert("warnings".into(), std::mem::take(&mut self.out.borrow_mut().warnings).into());
        if self.args.json
            && !self.has_corrupt_container()
            && !std::mem::replace(&mut self.out.borrow_mut().has_document, true)
        {
            // Outside of strings there are only line feeds, and inside them `\uNNNN` means the same character.
            self.write(
                escape(&format!("{:#}\n", Value::Object(document)), |character| {
                    is_dangerous(character) && character != '\n'
                })
                .as_bytes(),
            );
        }
    }

    fn flush(&self) {
        self.progress.clear();
        let mut out = self.out.borrow_mut();
        if out.failure.is_none() {
            out.failure = out.writer.flush().err();
        }
    }

    fn tell(&self, parts: &[(Tone, &str)]) {
        self.flush();
        if self.has_corrupt_container() {
            return;
        }
        // There is nowhere left to report that stderr fails.
        let _ = io::stderr().write_all(self.paint(1, parts).as_bytes());
    }

    /// Says on stderr what the tool is doing, unless it is to be quiet.
    pub fn inform(&self, message: &str) {
        if !self.args.quiet {
            self.tell(&[(Tone::Plain, &self.name), (Tone::Plain, ": "), (Tone::Plain, message)]);
        }
    }

    /// Prints a line on stderr without the tool's name, for a message that programs parse.
    pub fn remark(&self, message: &str) {
        self.tell(&[(Tone::Plain, message)]);
    }

    /// Warns on stderr, unless the tool is to be quiet, and in the JSON document.
    pub fn warn(&self, message: &str) {
        self.out.borrow_mut().warnings.push(message.into());
        if !self.args.quiet {
            self.tell(&[(Tone::Plain, &self.name), (Tone::Caution, ": warning: "), (Tone::Plain, message)]);
        }
    }

    pub(crate) fn error(&self, message: &str) {
        self.tell(&[(Tone::Bad, &self.name), (Tone::Plain, ": "), (Tone::Plain, message)]);
    }

    /// Reports a problem with one path: on stderr, and in the JSON document's `problems`.
    pub fn problem(&self, path: &str, reason: &str) {
        self.out.borrow_mut().problems.push(serde_json::json!({"path": path, "message": reason}));
        self.error(&format!("{path}: {reason}"));
    }

    /// Whether any [`Console::problem`] has been reported.
    pub fn has_problems(&self) -> bool {
        !self.out.borrow().problems.is_empty()
    }

    pub(crate) fn fail(&self, message: &str, advice: Option<&str>) {
        self.error(message);
        if let Some(advice) = advice {
            self.tell(&[(Tone::Strong, "  try: "), (Tone::Plain, advice)]);
        }
    }

    /// Whether there is a person to ask.
    pub fn can_ask(&self) -> bool {
        io::stdin().is_terminal() && io::stderr().is_terminal()
    }

    /// Shows `context`, asks, and returns the answer in lower case; `None` if the input has ended.
    pub fn ask(&self, context: &[String], question: &str) -> Option<String> {
        context.iter().for_each(|line| self.tell(&[(Tone::Plain, line)]));
        self.flush();
        let _ = write!(io::stderr(), "{} ", self.paint(1, &[(Tone::Strong, question)]).trim_end());
        self.read_answer().map(|answer| answer.to_lowercase())
    }

    /// Reads one line that the user types; `None` if the input has ended.
    pub fn read_answer(&self) -> Option<String> {
        let mut answer = String::new();
        let length = interrupt::while_waiting(|| io::stdin().read_line(&mut answer)).ok()?;
        self.progress.restart();
        (length > 0).then(|| answer.trim().into())
    }

    /// Flushes stdout, and returns why it failed, unless that was a closed pipe.
    pub(crate) fn finish(&self) -> Option<io::Error> {
        self.flush();
        self.out.borrow_mut().failure.take().filter(|failure| failure.kind() != io::ErrorKind::BrokenPipe)
    }
}

/// A write to a terminal that has closed fails with EIO.
pub(crate) fn is_hangup(failure: &io::Error) -> bool {
    const EIO: i32 = 5;
    cfg!(unix) && failure.raw_os_error() == Some(EIO)
}

impl Observer for Console {
    fn progress(&self, task: &'static str, done: u64, total: u64) {
        self.progress.update(task, done, total);
    }

    fn found(&self, files: u64) {
        self.progress.files.set(Some(files));
        self.show_rates();
    }

    fn is_cancelled(&self) -> bool {
        interrupt::is_requested() || self.has_corrupt_container()
    }
}
