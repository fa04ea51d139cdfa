//! How the jobs of the library reach the terminal.

use fat_disk::Disk;
use fatkit::internal::{Answer, RepairQuestion, Risk, Supervisor};
use fatkit::{Level, Notice, Result};

use crate::advice::notice_text;
use crate::{Console, consent, interrupt};

impl Supervisor for Console {
    fn notice(&self, notice: Notice) {
        let text = notice_text(&notice);
        match notice.level() {
            Level::Info => self.inform(&text),
            Level::Problem => self.problem(notice.path().unwrap_or_default(), &text),
            _ => self.warn(&text),
        }
    }

    fn admit(&self, disk: &Disk) -> Result<()> {
        self.check_stdout_is_not(disk)
    }

    fn watch(&self, disk: &Disk) {
        self.watch_container(disk);
    }

    fn can_ask(&self) -> bool {
        Console::can_ask(self)
    }

    fn confirm(&self, summary: String, risk: Risk) -> Result<()> {
        consent::confirm(summary, risk, self)
    }

    fn ask_about_repair(&self, question: &RepairQuestion) -> Answer {
        consent::ask_about_repair(question, self)
    }

    fn before_writing(&self) {
        interrupt::stop_at_safe_points();
    }

    fn before_temporary_writes(&self) {
        interrupt::stop_at_safe_points_even_on_quit();
    }

    fn progress_counts_bytes(&self) {
        self.show_rates();
    }

    fn shows_progress(&self) -> bool {
        Console::shows_progress(self)
    }

    fn is_closed(&self) -> bool {
        Console::is_closed(self)
    }
}
