//! Reads the files of a volume as far as they can be read, deleted ones too. Damage is reported, and is no error.

use std::cell::OnceCell;
use std::collections::HashMap;

use fat_core::{CodePage, Filesystem, Node, Recovered, Storage, Trust, Visit};
use fat_disk::Disk;

use super::host::{FileBytes, MAX_DEPTH};
use super::text::expand_wildcards;
use super::{Context, Hint, Supervisor};
use crate::{Notice, Result};

pub struct Reader<'a> {
    pub disk: &'a Disk,
    pub volume: Filesystem<'a>,
    pub(crate) supervisor: &'a dyn Supervisor,
    page: CodePage,
    /// The deleted files, by the offset of their entry, once they are needed.
    recovered: OnceCell<HashMap<u64, Recovered>>,
}

/// Whether the contents of a deleted entry can still be had.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DeletedState {
    Recoverable,
    Overwritten,
}

/// The root's path is empty where others are appended to it.
pub fn shown(path: &str) -> &str {
    if path.is_empty() { "/" } else { path }
}

impl<'a> Reader<'a> {
    pub fn open(disk: &'a Disk, page: CodePage, supervisor: &'a dyn Supervisor) -> Result<Self> {
        let volume = Filesystem::open(disk, page).with_context(|| disk.path().display().to_string())?;
        Ok(Self { disk, volume, supervisor, page, recovered: OnceCell::new() })
    }

    pub fn name(&self) -> String {
        self.disk.path().display().to_string()
    }

    /// What a path names or, if nothing has that very name, what its wildcards match.
    pub fn find_all(&self, path: &str, with_deleted: bool) -> Result<Vec<(String, Node)>> {
        let missing = match self.volume.find(path, with_deleted) {
            Ok(found) => return Ok(vec![found]),
            Err(missing) => missing,
        };
        let mut seen = HashMap::from([(String::new(), self.volume.root())]);
        let matches = expand_wildcards(path, |parent| {
            let directory = seen.get(parent).filter(|node| node.is_directory());
            let entries = directory.map(|node| self.volume.list(node, with_deleted).entries).unwrap_or_default();
            let names = entries.iter().map(|node| node.name().to_owned()).collect();
            seen.extend(entries.into_iter().map(|node| (format!("{parent}/{}", node.name()), node)));
            names
        });
        let found: Vec<_> = matches.iter().filter_map(|path| seen.remove_entry(path)).collect();
        if found.is_empty() { Err(missing.into()) } else { Ok(found) }
    }

    /// Decompresses the files at and below an entry, so that a corrupt download shows before anything is written.
    pub fn verify(&self, path: &str, top: &Node) -> Result<()> {
        if self.disk.is_plain() {
            return Ok(self.disk.check_container()?);
        }
        if path.is_empty() {
            self.disk.whole()?.unpack(0..u64::MAX, self.supervisor)?;
        } else if top.is_directory() {
            self.volume.walk(path, top, false, |visit| match visit {
                Visit::Entry { entry, .. } => self.verify_clusters(entry).map(|()| true),
                Visit::Damage { .. } => Ok(false),
            })?;
        } else {
            self.verify_clusters(top)?;
        }
        Ok(self.disk.check_container()?)
    }

    fn verify_clusters(&self, node: &Node) -> Result<()> {
        for range in self.volume.byte_ranges(node, &self.volume.chain(node)) {
            self.disk.unpack(range, self.supervisor)?;
        }
        Ok(())
    }

    /// Visits what lies below a directory, and reports damage on the way. `visit` returns whether to enter a directory.
    pub fn walk(
        &self,
        path: &str,
        top: &Node,
        with_deleted: bool,
        mut visit: impl FnMut(&str, &Node) -> Result<bool>,
    ) -> Result<()> {
        self.volume.walk(path, top, with_deleted, |step| match step {
            _ if self.supervisor.is_closed() => Ok(false),
            Visit::Damage { path, reason } => {
                self.supervisor.notice(Notice::problem("directory-damaged", shown(path), reason));
                Ok(false)
            }
            Visit::Entry { path, depth, entry } => {
                let enters = visit(path, entry)? && entry.is_directory();
                if enters && depth >= MAX_DEPTH {
                    let message = format!("it lies {MAX_DEPTH} levels deep, which is the limit");
                    self.supervisor.notice(Notice::problem("too-deep", path, message));
                }
                Ok(enters && depth < MAX_DEPTH)
            }
        })
    }

    /// What a recovery finds for a deleted entry, unless that is damaged.
    fn recovered(&self, entry: &Node) -> Option<&Recovered> {
        let by_entry = self.recovered.get_or_init(|| {
            let recovery = fat_core::recover(self.disk, &[0], self.page, self.supervisor);
            let mut by_entry = HashMap::new();
            for file in recovery.map(|recovery| recovery.files).unwrap_or_default() {
                if let Some(offset) = file.entry.as_ref().filter(|node| node.is_deleted()).and_then(Node::entry_offset)
                {
                    by_entry.insert(offset, file);
                }
            }
            by_entry
        });
        by_entry.get(&entry.entry_offset()?).filter(|file| file.trust != Trust::Damaged)
    }

    /// `None` for an entry that is not deleted.
    pub fn deleted_state(&self, entry: &Node) -> Option<DeletedState> {
        if !entry.is_deleted() {
            return None;
        }
        let is_there = if entry.is_directory() {
            self.volume.chain(entry).fault.is_none()
        } else {
            self.recovered(entry).is_some() || self.is_untouched(entry)
        };
        Some(if is_there { DeletedState::Recoverable } else { DeletedState::Overwritten })
    }

    /// Whether a deleted file's clusters are free, and start with nothing that is known to be another file.
    /// It may never have been what its name says.
    fn is_untouched(&self, entry: &Node) -> bool {
        let chain = self.volume.chain(entry);
        let mut start = [0; 512];
        let is_read = self.disk.read_at(self.volume.heap().cluster_offset(entry.first_cluster()), &mut start).is_ok();
        chain.fault.is_none() && is_read && start != [0; 512] && fat_content::Format::of_opening(&start).is_none()
    }

    /// The bytes of a file. A deleted one gets a warning unless they are verified.
    pub fn contents(&self, path: &str, entry: &Node) -> FileBytes<'a> {
        if !entry.is_deleted() {
            return FileBytes::of(self.disk, &self.volume, entry);
        }
        let warn = |reason: &str| {
            self.supervisor.notice(Notice::warning("file-unsure", format!("{path} may have wrong bytes: {reason}")));
        };
        if let Some(file) = self.recovered(entry) {
            if file.trust != Trust::Sure {
                warn(file.evidence);
            }
            return FileBytes::new(self.disk, file.ranges.clone(), file.zeros);
        }
        if self.is_untouched(entry) {
            warn("it does not open as its name says");
            return FileBytes::of(self.disk, &self.volume, entry);
        }
        let notice = Notice::problem("file-overwritten", path, "the clusters are in use again");
        self.supervisor.notice(notice.with_hint(Hint::RecoverRest));
        FileBytes::new(self.disk, Vec::new(), 0)
    }
}
