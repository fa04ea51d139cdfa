//! The report on the terminal, and as JSON.

use std::path::Path;

use fat_cli::Console;
use fat_core::{Recovery, counted, human_size};
use fatkit::internal::recover::{Chosen, Group, old_path};
use serde_json::{Value, json};

pub struct Report<'a> {
    pub target: &'a str,
    /// `None` in a dry run.
    pub folder: Option<&'a Path>,
    pub chosen: &'a [Chosen],
    /// How many of them an earlier run has saved.
    pub earlier: usize,
    pub recovery: &'a Recovery,
}

impl Report<'_> {
    fn count(&self, group: Group) -> usize {
        self.chosen.iter().filter(|file| file.group == group).count()
    }

    fn bytes(&self) -> u64 {
        self.chosen.iter().map(|file| file.size).sum()
    }

    /// `start` is where the searched part of the target starts.
    pub fn print(&self, start: u64, console: &Console) {
        if self.folder.is_none() || console.args().verbose {
            for file in self.chosen {
                console.line(&format!("{:8} {:>10} {}", file.group.name(), file.size, file.path.display()));
            }
        }
        if !console.args().quiet {
            self.print_summary(console);
        }
        if console.args().json {
            console.json(json!({
                "target": self.target,
                "written": self.folder.is_some(),
                "story": self.recovery.story,
                "groups": Group::ALL.into_iter().map(|group| (group.name(), self.count(group))).collect::<Value>(),
                "bytes": self.bytes(),
                "already_saved": self.earlier,
                "unreadable_bytes": self.recovery.unreadable_bytes,
                "unrecognised_bytes": self.recovery.unrecognised_bytes,
                "entries": self.chosen.iter().map(|file| entry_json(file, start)).collect::<Value>(),
                "overwritten": self.recovery.overwritten,
            }));
        }
    }

    fn print_summary(&self, console: &Console) {
        let files = counted(self.chosen.len() as u64, "file");
        let size = human_size(self.bytes());
        let recovery = self.recovery;
        console.line(&match self.folder {
            Some(folder) => format!("{files} recovered to {}, {size}", folder.display()),
            None => format!("{files} found, {size}"),
        });
        let groups = Group::ALL.into_iter().map(|group| {
            let count = self.count(group);
            (group.name(), count as u64, format!("{count}: {}", group.meaning()))
        });
        let gone = recovery.overwritten.len() as u64;
        let unknown = recovery.unrecognised_bytes;
        let rows = groups.chain([
            ("resumed", self.earlier as u64, format!("{}: saved by an earlier run", self.earlier)),
            ("gone", gone, format!("{gone}: only their entries are left")),
            ("unknown", unknown, format!("{} of data belongs to no file that was recognised", human_size(unknown))),
            ("unread", recovery.unreadable_bytes, human_size(recovery.unreadable_bytes)),
        ]);
        console.rows(&rows.filter(|(_, count, _)| *count > 0).map(|(name, _, text)| (name, text)).collect::<Vec<_>>());
        recovery.story.iter().for_each(|sentence| console.wrapped("", sentence));
    }
}

fn entry_json(chosen: &Chosen, start: u64) -> Value {
    let extents =
        chosen.file.ranges.iter().map(|range| json!({"offset": start + range.start, "size": range.end - range.start}));
    json!({
        "saved_as": chosen.path.to_string_lossy(),
        "path": old_path(&chosen.file),
        "group": chosen.group.name(),
        "size": chosen.size,
        "modified": chosen.modified().map(|moment| moment.to_string()),
        "evidence": chosen.file.evidence,
        "extents": extents.collect::<Value>(),
    })
}
