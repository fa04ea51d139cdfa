//! The open volume, and what all commands do with it.

use fat_cli::Console;
use fat_core::{Chain, Filesystem, Node, Observer, Visit};
use fat_disk::Disk;
pub use fatkit::internal::reader::shown;
use fatkit::internal::reader::{DeletedState, Reader};
use serde_json::{Value, json};

pub struct Session<'a> {
    pub name: String,
    pub reader: &'a Reader<'a>,
    pub disk: &'a Disk,
    pub volume: &'a Filesystem<'a>,
    pub console: &'a Console,
}

impl<'a> Session<'a> {
    pub fn new(reader: &'a Reader<'a>, console: &'a Console) -> Self {
        Self { name: reader.name(), reader, disk: reader.disk, volume: &reader.volume, console }
    }

    /// Visits the chain of every entry, at any depth. Chains that share clusters could take quadratic time, so it
    /// stops once it has followed several times as many links as the volume has.
    pub fn visit_chains(&self, mut visit: impl FnMut(&str, &Node, &Chain)) {
        let volume = self.volume;
        let root = volume.root();
        let total = u64::from(volume.heap().clusters);
        let mut links = 0;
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

    /// Whether a deleted entry's contents can still be had.
    pub fn recovery(&self, entry: &Node) -> Option<&'static str> {
        self.reader.deleted_state(entry).map(|state| match state {
            DeletedState::Recoverable => "recoverable",
            DeletedState::Overwritten => "overwritten",
        })
    }

    /// The volume's own tables that lie in clusters.
    pub fn structure_at(&self, cluster: u32) -> Option<&'static str> {
        self.volume
            .structures()
            .into_iter()
            .find(|(_, chain)| chain.extents.iter().any(|run| run.contains(&cluster)))
            .map(|(name, _)| name)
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
            let count = run.end - run.start;
            let offset = heap.cluster_offset(run.start);
            self.console.line(&format!("  {:<21} {count:>9} at byte {offset}", run_text(run)));
            json!({"first_cluster": run.start, "clusters": count, "offset": offset, "size": heap.bytes_in(count)})
        };
        let extents = chain.extents.iter().map(extent).collect();
        if let Some(fault) = chain.fault {
            self.console.problem(shown(path), &fault.to_string());
        }
        extents
    }
}

pub fn run_text(run: &std::ops::Range<u32>) -> String {
    if run.len() == 1 { run.start.to_string() } else { format!("{}-{}", run.start, run.end - 1) }
}
