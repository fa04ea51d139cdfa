//! A progress bar on stderr, for work that turns out to last.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

const DELAY: Duration = Duration::from_millis(400);

pub(crate) struct Progress {
    /// When the work began; `None` if no bar is wanted.
    since: Cell<Option<Instant>>,
    bar: RefCell<Option<(&'static str, ProgressBar)>>,
    /// The files so far, in work that counts bytes.
    pub files: Cell<Option<u64>>,
    pub has_rate: Cell<bool>,
}

impl Progress {
    pub fn new(is_wanted: bool) -> Self {
        Self {
            since: Cell::new(is_wanted.then(Instant::now)),
            bar: RefCell::new(None),
            files: Cell::new(None),
            has_rate: Cell::new(false),
        }
    }

    pub fn is_due(&self) -> bool {
        self.since.get().is_some_and(|since| since.elapsed() >= DELAY)
    }

    pub fn update(&self, task: &'static str, done: u64, total: u64) {
        if !self.is_due() {
            return;
        }
        let mut bar = self.bar.borrow_mut();
        if let Some((_, old)) = bar.take_if(|(shown, _)| *shown != task) {
            old.finish_and_clear();
        }
        let (_, bar) = bar.get_or_insert_with(|| {
            let rate = if self.has_rate.get() { " {binary_bytes_per_sec} {prefix}" } else { "" };
            let style =
                ProgressStyle::with_template(&format!("{{msg}} [{{wide_bar}}] {{percent:>3}}% {{eta:>3}}{rate}"))
                    .map(|progress_style| progress_style.progress_chars("=> "));
            (
                task,
                ProgressBar::new(total)
                    .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
                    .with_message(task)
                    .with_position(done),
            )
        });
        if let Some(files) = self.files.get() {
            bar.set_prefix(fat_core::counted(files, "file"));
        }
        bar.set_length(total);
        bar.set_position(done);
    }

    /// Makes way for other output.
    pub fn clear(&self) {
        if let Some((_, bar)) = self.bar.take() {
            bar.finish_and_clear();
        }
    }

    /// Does not count the time spent waiting for the user as work.
    pub fn restart(&self) {
        self.since.set(self.since.get().map(|_| Instant::now()));
    }
}
