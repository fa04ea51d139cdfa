//! The open volume, and what all commands do with it.

use std::cell::OnceCell;
use std::collections::HashMap;

use anyhow::Result;
use fat_cli::{Console, MAX_DEPTH};
use fat_core::{Chain, CodePage, Filesystem, Node, Observer, Recovered, Trust, Visit};
use fat_disk::Disk;
use fat_host::FileBytes;
use serde_json::{Value, json};

pub struct Session<'a> {
    pub name: String,
    pub disk: &'a Disk,
    pub volume: Filesystem<'a>,

    pub page: CodePage,
    pub console: &'a Console,
    /// The deleted files, by the offset of their entry, once they are needed.
    pub recovered: OnceCell<HashMap<u64, Recovered>>,
}

/// The root's path is empty where others are appended to it.
pub fn shown(path: &str) -> &str {
    if path.is_empty() { "/" } else { path }
}

impl Session<'_> {
    /// What a path names or, if nothing has that very name, what its wildcards match.
    pub fn find_all(&self, path: &str, deleted: bool) -> Result<Vec<(String, Node)>> {
        let missing = match self.volume.find(path, deleted) {
            Ok(found) => return Ok(vec![found]),
            Err(missing) => missing,
        };
        let mut seen = HashMap::from([(String::new(), self.volume.root())]);
        let matches = fat_cli::expand_wildcards(path, |parent| {
            let directory = seen.get(parent).filter(|node| node.is_directory());
            let entries = directory.map(|node| self.volume.list(node, deleted).entries).unwrap_or_default();
            let names = entries.iter().map(|node| node.name().to_owned()).collect();
            seen.extend(entries.into_iter().map(|node| (format!("{parent}/{}", node.name()), node)));
            names
        });
        let found: Vec<_> = matches.iter().filter_map(|path| seen.remove_entry(path)).collect();
        if found.is_empty() { Err(missing.into()) } else { Ok(found) }
    }

    /// Unpacks the files at and below an entry, so that a corrupt download shows before anything is written.
    pub fn unpack(&self, path: &str, top: &Node) -> Result<()> {
        let unpack_file = |node: &Node| {
            let ranges = self.volume.byte_ranges(node, &self.volume.chain(node));
            ranges.into_iter().try_for_each(|range| self.disk.unpack(range, self.console))
        };
        match () {
            () if self.disk.is_plain() => {}
            () if path.is_empty() => self.disk.whole()?.unpack(0..u64::MAX, self.console)?,
            () if !top.is_directory() => unpack_file(top)?,
            () => self.volume.walk(path, top, false, |visit| match visit {
                Visit::Entry { entry, .. } => unpack_file(entry).map(|()| true),
                Visit::Damage { .. } => Ok(false),
            })?,
        }
        Ok(self.disk.check_container()?)
    }

    /// Visits what lies below a directory, and reports damage on the way. `visit` returns whether to enter a directory.
    pub fn walk(
        &self,
        path: &str,
        top: &Node,
        deleted: bool,
        mut visit: impl FnMut(&str, &Node) -> Result<bool>,
    ) -> Result<()> {
        self.volume.walk(path, top, deleted, |step| match step {
            _ if self.console.is_closed() => Ok(false),
            Visit::Damage { path, reason } => {
                self.console.problem(shown(path), reason);
                Ok(false)
            }
            Visit::Entry { path, depth, entry } => {
                let enters = visit(path, entry)? && entry.is_directory();
                if enters && depth >= MAX_DEPTH {
                    self.console.problem(path, &format!("it lies {MAX_DEPTH} levels deep, which is the limit"));
                }
                Ok(enters && depth < MAX_DEPTH)
            }
        })
    }

    /// Visits the chain of every entry, at any depth. Chains that share clusters could take quadratic time, so it
    /// stops once it has followed several times as many links as the volume has.
    pub fn visit_chains(&self, mut visit: impl FnMut(&str, &Node, &Chain)) {
        let (volume, root) = (&self.volume, self.volume.root());
        let (total, mut links) = (u64::from(volume.heap().clusters), 0);
        visit("", &root, &volume.chain(&root));
        let walked = volume.walk("", &root, false, |step| {
            if let Visit::Entry { path, entry, .. } = step {
                let chain = volume.chain(entry);
                links += u64::from(chain.clusters());
                self.console.progress("Following chains", links.min(total), total);
                visit(path, entry, &chain);
            }
            if links > 4 * total { Err(()) } else { Ok(true) }
        });
        if walked.is_err() {
            self.console.problem("/", "so many files share clusters that not all were followed");
        }
    }

    fn deleted(&self, entry: &Node) -> Option<&Recovered> {
        let all = self.recovered.get_or_init(|| {
            let files = fat_core::recover(self.disk, &[0], self.page, self.console)
                .map(|recovery| recovery.files)
                .unwrap_or_default();
            files
                .into_iter()
                .filter_map(|file| Some((file.entry.as_ref().filter(|node| node.is_deleted())?.entry_offset()?, file)))
                .collect()
        });
        all.get(&entry.entry_offset()?).filter(|file| file.trust != Trust::Damaged)
    }

    /// Whether a deleted entry's contents can still be had.
    pub fn recovery(&self, entry: &Node) -> Option<&'static str> {
        let is_there = || {
            if entry.is_directory() {
                self.volume.chain(entry).fault.is_none()
            } else {
                self.deleted(entry).is_some() || self.is_untouched(entry)
            }
        };
        entry.is_deleted().then(|| if is_there() { "recoverable" } else { "overwritten" })
    }

    /// Whether a deleted file's clusters are free, and start with nothing that is known to be another file.
    /// It may never have been what its name says.
    fn is_untouched(&self, entry: &Node) -> bool {
        let (chain, mut opening) = (self.volume.chain(entry), [0; 512]);
        let is_read = fat_core::Storage::read_at(
            self.disk,
            self.volume.heap().cluster_offset(entry.first_cluster()),
            &mut opening,
        )
        .is_ok();
        chain.fault.is_none() && is_read && opening != [0; 512] && fat_content::Format::of_opening(&opening).is_none()
    }

    /// The bytes of a file. A deleted one gets a warning unless they are verified.
    pub fn contents(&self, path: &str, entry: &Node) -> FileBytes<'_> {
        let Some(file) = entry.is_deleted().then(|| self.deleted(entry)) else {
            return FileBytes::of(self.disk, &self.volume, entry);
        };
        if file.is_none() && self.is_untouched(entry) {
            self.console.warn(&format!("{path} may have wrong bytes: it does not open as its name says"));
            return FileBytes::of(self.disk, &self.volume, entry);
        }
        let mut contents = FileBytes::new(
            self.disk,
            file.map(|file| file.ranges.clone()).unwrap_or_default(),
            file.map_or(0, |file| file.zeros),
        );
        match file {
            Some(file) if file.trust != Trust::Sure => {
                self.console.warn(&format!("{path} may have wrong bytes: {}", file.evidence))
            }
            Some(_) => {}
            None => contents.damage = Some("the clusters are in use again; fatdump recover saves what is left".into()),
        }
        contents
    }

    /// The volume's own tables that lie in clusters.
    pub fn structure_at(&self, cluster: u32) -> Option<&'static str> {
        self.volume
            .structures()
            .into_iter()
            .find(|structure| structure.1.extents.iter().any(|run| run.contains(&cluster)))
            .map(|structure| structure.0)
    }

    pub fn entry_json(&self, path: &str, entry: &Node) -> Value {
        json!({
            "path": shown(path),
            "name": entry.name(),
            "short_name": entry.short_name(),
            "type": if entry.is_directory() { "directory" } else { "file" },
            "size": entry.size(),
            "attributes": entry.attributes(),
            "first_cluster": entry.first_cluster(),
            "modified": entry.modified().map(|moment| moment.to_string()),
            "created": entry.created().map(|moment| moment.to_string()),
            "accessed": entry.accessed().map(|moment| moment.to_string()[..10].to_owned()),
            "deleted": self.recovery(entry),
        })
    }

    /// Prints the extents of a chain, reports its fault, and returns the extents as JSON.
    pub fn show_extents(&self, path: &str, chain: &Chain) -> Value {
        let heap = self.volume.heap();
        let extent = |run: &std::ops::Range<u32>| {
            let (count, offset) = (run.end - run.start, heap.cluster_offset(run.start));
            self.console.line(&format!("  {:<21} {count:>9} at byte {offset}", run_text(run)));
            json!({"first_cluster": run.start, "clusters": count, "offset": offset, "size": heap.bytes_in(count)})
        };
        let extents = chain.extents.iter().map(extent).collect();
        chain.fault.into_iter().for_each(|fault| self.console.problem(shown(path), &fault.to_string()));
        extents
    }
}

pub fn run_text(run: &std::ops::Range<u32>) -> String {
    if run.len() == 1 { run.start.to_string() } else { format!("{}-{}", run.start, run.end - 1) }
}
