//! Gets the files off a medium, whatever it holds now. It only reads.
//!
//! One pass collects directories, the starts of files and the remains of FATs. The volumes that are there claim
//! what they hold. Each earlier volume is worked out from entries that point at what they describe, and its tree
//! is rebuilt. Then each file is put together, by the strongest evidence first, and checked against its structure.

mod assemble;
mod contiguous;
mod entries;
mod examiner;
mod folders;
mod grids;
mod guesses;
mod leftovers;
mod names;
mod occupancy;
mod present;
mod recorded;
mod recordings;
mod scan;
mod window;

use std::ops::Range;

use self::assemble::Assembler;
use self::folders::Forest;
use crate::error::{Error, Result};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::entry::time::Moment;
use crate::model::observer::Observer;
use crate::model::storage::Storage;
use crate::model::wording::{counted, human_size};

/// How far a recovered file can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Trust {
    /// Its clusters are proven, or its contents verified.
    Sure,
    /// It is a guess that nothing could verify.
    Unsure,
    /// It is known to be partly overwritten or unreadable.
    Damaged,
}

/// A file that was found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Recovered {
    /// Its entry, unless that is lost.
    pub entry: Option<Node>,
    /// The path of its folder, from the top. Lost names are made up. Empty for the root and without an entry.
    pub folder: String,
    /// The usual extension of its format, if that is known.
    pub extension: Option<&'static str>,
    /// When it was made according to its own metadata. Only a file without an entry has this.
    pub date: Option<Moment>,
    /// The bytes of the medium that hold it, in order.
    pub ranges: Vec<Range<u64>>,
    /// The bytes after those that were never written, and read as zeros.
    pub zeros: u64,
    /// How far it can be trusted.
    pub trust: Trust,
    /// Why, in plain words.
    pub evidence: &'static str,
}

/// A recording that was never finished, made playable. It never existed in this form.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rebuilt {
    /// New bytes, such as an index, that come before the file's ranges.
    pub header: Vec<u8>,
    /// The rest of it.
    pub file: Recovered,
}

/// All that was found on a medium.
#[derive(Debug)]
#[non_exhaustive]
pub struct Recovery {
    /// The files, in the order in which they lie.
    pub files: Vec<Recovered>,
    /// The recordings that were never finished, in the order in which they lie.
    pub rebuilt: Vec<Rebuilt>,
    /// About how many bytes are neither blank nor a part of anything that was recognised.
    pub unrecognised_bytes: u64,
    /// The paths of files of which only the entry is left.
    pub overwritten: Vec<String>,
    /// What seems to have happened to the medium, in sentences.
    pub story: Vec<String>,
    /// The bytes that could not be read.
    pub unreadable_bytes: u64,
}

/// Finds every file on `storage`. `starts` are the offsets at which its partition table has a partition.
pub fn recover(storage: &dyn Storage, starts: &[u64], page: CodePage, observer: &dyn Observer) -> Result<Recovery> {
    recover_with_references(storage, starts, page, &[], observer)
}

/// Like [`recover`]. Unfinished films take their codec settings from one of these finished `clips`, and not from
/// those on the medium.
pub fn recover_with_references(
    storage: &dyn Storage,
    starts: &[u64],
    page: CodePage,
    clips: &[&dyn Storage],
    observer: &dyn Observer,
) -> Result<Recovery> {
    let read_reference =
        |clip: &&dyn Storage| fat_content::Reference::of(&examiner::Medium { storage: *clip, spent: &0.into() });
    let references: Vec<_> = clips.iter().map(read_reference).collect::<Option<_>>().ok_or_else(|| {
        Error::refused(
            "the reference clip is no finished MP4 or MOV file in H.264 or HEVC",
            "a clip of the same camera that plays",
        )
    })?;
    let mut marks = scan::scan(storage, observer)?;
    let mut present = present::Present::find(storage, &marks, starts, page);
    marks.starts.retain(|start| !present.occupancy.contains(start.offset()));
    marks.directories.retain(|stretch| !present.is_in_file(stretch.bytes.start));
    let (grids, directories) = grids::work_out(storage, &marks, &present, page);
    let forest = Forest::grow(storage, &grids, &directories, &present, page);
    let story = story(&present, &grids, &forest, starts);
    let mut files = std::mem::take(&mut present.files);
    let mut assembler = Assembler::new(storage, &marks, &grids, present.occupancy, &forest, observer);
    let overwritten = assembler.run(&files, &references)?;

    let unrecorded = present
        .partly_valid
        .into_iter()
        .filter_map(|(index, ranges)| leftovers::with_unrecorded_data(&files[index], ranges, &marks));
    assembler.rebuild_listed(&files, unrecorded.collect(), &references);
    let (unrecognised_bytes, mut rebuilt) = (assembler.unrecognised_bytes(), assembler.rebuilt);
    rebuilt.sort_by_key(|rebuilt| rebuilt.file.ranges.first().map(|range| range.start));
    files.extend(assembler.files);
    names::name_unfinished(&mut rebuilt, &mut files);
    names::restore_initials(&mut files);
    for file in &mut files {
        let is_hit = |range: &Range<u64>| {
            marks
                .unreadable
                .get(marks.unreadable.partition_point(|bad| bad.end <= range.start))
                .is_some_and(|bad| bad.start < range.end)
        };
        if file.ranges.iter().any(is_hit) {
            (file.trust, file.evidence) = (Trust::Damaged, "some of its sectors cannot be read");
        }
    }
    files.sort_by_key(|file| file.ranges.first().map(|range| range.start));
    Ok(Recovery {
        files,
        rebuilt,
        unrecognised_bytes,
        overwritten,
        story,
        unreadable_bytes: marks.unreadable.iter().map(|range| range.end - range.start).sum(),
    })
}

fn story(present: &present::Present, grids: &[grids::Grid], forest: &Forest, starts: &[u64]) -> Vec<String> {
    let mut story = Vec::new();
    for volume in &present.volumes {
        let lost_table =
            if volume.start > 0 && !starts.contains(&volume.start) { ", which no partition table names," } else { "" };
        story.push(format!(
            "The {} volume at byte {}{lost_table} holds {}.",
            volume.layout.system,
            volume.start,
            counted(volume.files, "intact file")
        ));
    }
    if present.volumes.is_empty() {
        story.push("No volume is left: the start of the medium was wiped or overwritten.".into());
    }
    for (index, grid) in grids.iter().enumerate() {
        let count = |test: &dyn Fn(&folders::Found) -> bool| {
            forest.files.iter().filter(|file| file.grid == index && test(file)).count() as u64
        };
        let (deleted, broken, stray) = (
            count(&|item| item.node.is_deleted),
            count(&|item| !item.node.is_deleted && item.is_listed),
            count(&|item| !item.node.is_deleted && !item.is_listed),
        );
        let (family, cluster) = (grid.family.family(), human_size(grid.cluster_size));
        let cause = match () {
            () if present.volumes.is_empty() => "",
            () if broken > 0 => ": its tables are damaged",
            () => ": it seems to have been formatted",
        };
        story.extend((broken > 0).then(|| format!("The chains of {} are broken.", counted(broken, "listed file"))));
        let old = format!("Old {family} directories, with clusters of {cluster}, still name");
        story.extend((stray > 0).then(|| format!("{old} {}{cause}.", counted(stray, "file"))));
        story.extend((deleted > 0).then(|| format!("The directories name {}.", counted(deleted, "deleted file"))));
    }
    story
}
