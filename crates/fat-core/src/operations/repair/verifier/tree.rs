//! Walks all directories of a view, and records which clusters the entries lead to.

use foldhash::HashMap;

use super::view::{File, Listing, View};
use crate::error::Result;
use crate::model::clusters::chain::End;
use crate::model::clusters::set::{ClusterSet, Run, length, split};
use crate::model::dialect::plain::PlainName;
use crate::model::entry::node::EntryMetadata;
use crate::model::findings::finding::reported_path;
use crate::model::observer::tick;

pub(super) type DirectoryId = usize;
pub(super) const ROOT: DirectoryId = 0;

/// A reported path has at most this many directories.
const MAX_ANCESTORS: usize = 64;

struct Directory {
    parent: DirectoryId,
    name: String,
    /// The directory's entry. The root has none.
    metadata: Option<EntryMetadata>,
    /// Whether another directory leads to its entries too.
    is_in_doubt: bool,
}

pub(super) struct Tree {
    directories: Vec<Directory>,
    /// For each cluster, the directory that reached it first.
    owners: HashMap<u32, DirectoryId>,
    /// The clusters that the entries of directories lead to.
    pub in_directories: ClusterSet,
    /// The clusters that were read as directories.
    pub listed: ClusterSet,
    /// The clusters of all files.
    pub in_files: ClusterSet,
    /// The clusters that two files have.
    pub shared: ClusterSet,
    /// The clusters of the files whose chains end where their sizes do.
    pub in_exact_files: ClusterSet,
    /// Where a chain leads to a free cluster: as many clusters from there on as the file lacks.
    pub expected: ClusterSet,
}

/// One directory, as the walk has read it.
pub(super) struct Visit<'v> {
    pub id: DirectoryId,
    pub runs: &'v [Run],
    pub listing: &'v Listing,
    /// The files that read whole, each with its index in the listing.
    pub files: Vec<(usize, File)>,
    /// The index in the listing of each subdirectory. They get the next IDs, in this order.
    pub subdirectories: Vec<usize>,
}

impl Tree {
    fn with_only_root(view: &View) -> Self {
        let empty_set = || ClusterSet::new(view.heap.end());
        Self {
            directories: vec![Directory { parent: ROOT, name: String::new(), metadata: None, is_in_doubt: false }],
            owners: HashMap::default(),
            in_directories: empty_set(),
            listed: empty_set(),
            in_files: empty_set(),
            shared: empty_set(),
            in_exact_files: empty_set(),
            expected: empty_set(),
        }
    }

    /// Parents are visited before their children, and each cluster is read once.
    pub fn walk(view: &View, mut visit: impl FnMut(Visit)) -> Result<Self> {
        let mut tree = Self::with_only_root(view);
        let mut id = ROOT;
        while id < tree.directories.len() {
            tick(view.observer, "Verifying the plan", id as u64, tree.directories.len() as u64)?;
            let metadata = tree.directories[id].metadata;
            let (runs, end) = view.directory_clusters(metadata.as_ref());
            let listing = view.list(&view.directory_ranges(metadata.as_ref(), &tree.unread_start(&runs)));
            tree.claim_directory(view, id, &runs, &listing);
            tree.mark_led_to(view, metadata, &runs, end, &listing);
            visit(tree.claim_entries(view, id, &runs, &listing));
            id += 1;
        }
        Ok(tree)
    }

    /// Returns a directory's clusters up to the first one that was read for another directory.
    fn unread_start(&self, runs: &[Run]) -> Vec<Run> {
        let unread = runs.iter().cloned().flatten().take_while(|cluster| !self.owners.contains_key(cluster));
        let (start, _) = split(runs, unread.count() as u32);
        start
    }

    /// Claims the clusters of a directory's files, and queues its subdirectories.
    fn claim_entries<'v>(&mut self, view: &View, id: DirectoryId, runs: &'v [Run], listing: &'v Listing) -> Visit<'v> {
        let mut files = Vec::new();
        let mut subdirectories = Vec::new();
        for (index, entry) in listing.entries.iter().enumerate() {
            if entry.metadata.is_directory() {
                let name = view.name(listing, index).text;
                self.directories.push(Directory {
                    parent: id,
                    name,
                    metadata: Some(entry.metadata),
                    is_in_doubt: false,
                });
                subdirectories.push(index);
            } else if entry.metadata.size <= view.heap.size {
                let file = view.file(entry.metadata);
                self.claim_file(view, &file);
                if file.is_whole {
                    files.push((index, file));
                }
            }
        }
        Visit { id, runs, listing, files, subdirectories }
    }

    /// A directory has the clusters that were read for its listing. Those after its end marker are only led to.
    fn claim_directory(&mut self, view: &View, id: DirectoryId, runs: &[Run], listing: &Listing) {
        let (read, rest) = split(runs, view.heap.clusters_for(listing.bytes.len() as u64));
        self.owners.extend(read.iter().cloned().flatten().map(|cluster| (cluster, id)));
        if let Some(&owner) = rest.first().and_then(|run| self.owners.get(&run.start))
            && !view.driver.has_end_marker(&listing.bytes)
            // An entry that leads back to a directory above it is plainly the wrong one of the two.
            && !self.ancestors(id).any(|ancestor| ancestor == owner)
        {
            self.directories[owner].is_in_doubt = true;
        }
    }

    /// An entry leads to the first cluster of its directory. It leads to the others only by a chain that is sound.
    fn mark_led_to(&mut self, view: &View, metadata: Option<EntryMetadata>, runs: &[Run], end: End, listing: &Listing) {
        let read = view.heap.clusters_for(listing.bytes.len() as u64);
        let is_contiguous = metadata.is_some_and(|metadata| metadata.is_contiguous);
        let count = if is_short_file(view, metadata, listing) || starts_inside_chain(view, runs, listing) {
            0
        } else if view.driver.is_dirty() && !is_contiguous {
            // A power cut can leave a cluster that is linked, and not yet cleared.
            u32::MAX
        } else if end == End::Proper {
            read
        } else {
            1
        };
        let (led_to, _) = split(runs, count);
        for run in led_to {
            self.in_directories.insert(run);
        }
        let (listed, _) = split(runs, read);
        for run in listed {
            self.listed.insert(run);
        }
    }

    fn claim_file(&mut self, view: &View, file: &File) {
        for run in &file.runs {
            let mut rest = run.clone();
            while !rest.is_empty() {
                let start = self.in_files.next_in(rest.clone());
                rest.start = self.in_files.next_out(start..rest.end);
                self.shared.insert(start..rest.start);
            }
            self.in_files.insert(run.clone());
            if file.is_whole && file.end == End::Proper {
                self.in_exact_files.insert(run.clone());
            }
        }
        if let End::Free(cluster) = file.end {
            let missing = view.heap.clusters_for(file.metadata.size).saturating_sub(length(&file.runs));
            let run = cluster..cluster.saturating_add(missing.max(1)).min(view.heap.end());
            if view.spend_steps(&run) {
                self.expected.insert(run);
            }
        }
    }

    /// Returns the directory and those above it, as far as a path is reported.
    fn ancestors(&self, id: DirectoryId) -> impl Iterator<Item = DirectoryId> {
        let parent_of = |&id: &DirectoryId| if id == ROOT { None } else { Some(self.directories[id].parent) };
        std::iter::successors(Some(id), parent_of).take(MAX_ANCESTORS)
    }

    /// Whether the directory, or one above it, may belong under another path.
    pub fn is_path_in_doubt(&self, id: DirectoryId) -> bool {
        self.ancestors(id).any(|ancestor| self.directories[ancestor].is_in_doubt)
    }

    pub fn path(&self, id: DirectoryId, name: &str) -> String {
        reported_path(id, name, |id| (self.directories[id].parent, &self.directories[id].name))
    }
}

/// Whether an entry or the boot sector points into the middle of a chain, where no directory starts.
fn starts_inside_chain(view: &View, runs: &[Run], listing: &Listing) -> bool {
    runs.first().is_some_and(|run| {
        view.is_reached_in_sequence(run.start)
            && !view.names_itself(run.start, &listing.bytes)
            && !view.driver.has_unmistakable_entry(&listing.bytes)
    })
}

/// Whether a listing is rather a short file than a directory: zeros follow some bytes, in which no entry is believable.
fn is_short_file(view: &View, metadata: Option<EntryMetadata>, listing: &Listing) -> bool {
    let has_size_of_file = metadata.is_some_and(|metadata| !metadata.size.is_multiple_of(view.heap.bytes_in(1)));
    let is_believable = |index: usize| {
        let is_plain = |name: PlainName| !name.is_damaged && name.text.is_ascii() && !name.text.contains('\\');
        view.heap.has_cluster(listing.entries[index].metadata.first) || is_plain(view.name(listing, index))
    };
    (has_size_of_file || !listing.entries.is_empty())
        && listing.bytes.last() == Some(&0)
        && view.driver.dots(&listing.bytes) == [None; 2]
        && !(0..listing.entries.len()).any(is_believable)
}
