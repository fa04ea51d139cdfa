//! Gets the files off a medium, whatever it holds now. It only reads.
//!
//! One pass collects directories, the starts of files and the remains of FATs. The volumes that are there claim
//! what they hold. The layout of each earlier volume is inferred from entries that point at what they describe, and
//! its tree is rebuilt. Then each file is put together, by the strongest evidence first, and checked against its
//! structure.

mod assemble;
mod contiguous;
mod entries;
mod examiner;
mod folder_paths;
mod folders;
mod grid;
mod grid_search;
mod grids;
mod guesses;
mod leftovers;
mod names;
mod occupancy;
mod present;
mod recorded;
mod recordings;
mod scan;
mod story;
#[cfg(test)]
mod tests;
mod window;

use std::ops::Range;

use fat_content::Reference;

use self::assemble::Assembler;
use self::examiner::Medium;
use self::folders::Forest;
use self::present::Present;
use self::scan::Marks;
use crate::error::{Error, Result};
use crate::model::entry::code_page::CodePage;
use crate::model::entry::node::Node;
use crate::model::entry::time::Moment;
use crate::model::observer::Observer;
use crate::model::storage::Storage;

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

impl Recovered {
    /// Returns the offset of its first byte on the medium. An empty file has none.
    fn start(&self) -> Option<u64> {
        self.ranges.first().map(|range| range.start)
    }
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

/// Like [`recover`]. Unfinished videos take their codec settings from one of these finished `clips`, and not from
/// those on the medium.
pub fn recover_with_references(
    storage: &dyn Storage,
    starts: &[u64],
    page: CodePage,
    clips: &[&dyn Storage],
    observer: &dyn Observer,
) -> Result<Recovery> {
    let references = read_references(clips)?;
    let mut marks = scan::scan(storage, observer)?;
    let present = Present::find(storage, &marks, starts, page);
    // What a present volume accounts for is no evidence of an earlier one.
    marks.starts.retain(|start| !present.occupancy.contains(start.offset()));
    marks.directories.retain(|extent| !present.is_in_file(extent.bytes.start));

    let (grids, directories) = grids::infer(storage, &marks, &present, page);
    let forest = Forest::rebuild(storage, &grids, &directories, &present, page);
    let story = story::tell(&present, &grids, &forest, starts);

    let mut files = present.files;
    let mut assembler = Assembler::new(storage, &marks, &grids, present.occupancy, &forest, observer);
    let overwritten = assembler.run(&files, &references)?;
    let longer_copies = present
        .partly_valid
        .into_iter()
        .filter_map(|(index, ranges)| leftovers::with_unrecorded_data(&files[index], ranges, &marks))
        .collect();
    assembler.rebuild_listed(&files, longer_copies, &references);
    let unrecognised_bytes = assembler.unrecognised_bytes();
    files.extend(assembler.files);
    let mut rebuilt = assembler.rebuilt;
    rebuilt.sort_by_key(|rebuilt| rebuilt.file.start());

    names::name_unfinished(&mut rebuilt, &mut files);
    names::restore_initials(&mut files);
    mark_unreadable(&mut files, &marks);
    files.sort_by_key(Recovered::start);
    let unreadable_bytes = examiner::bytes_in(&marks.unreadable);
    Ok(Recovery { files, rebuilt, unrecognised_bytes, overwritten, story, unreadable_bytes })
}

fn read_references(clips: &[&dyn Storage]) -> Result<Vec<Reference>> {
    let read_reference = |clip: &&dyn Storage| Reference::of(&Medium { storage: *clip, spent: &0.into() });
    clips.iter().map(read_reference).collect::<Option<_>>().ok_or_else(|| {
        Error::refused(
            "the reference clip is no finished MP4 or MOV file in H.264 or HEVC",
            "a clip of the same camera that plays",
        )
    })
}

/// Marks each file that has a sector which cannot be read as damaged.
fn mark_unreadable(files: &mut [Recovered], marks: &Marks) {
    for file in files {
        if file.ranges.iter().any(|range| scan::overlaps_any(&marks.unreadable, range)) {
            file.trust = Trust::Damaged;
            file.evidence = "some of its sectors cannot be read";
        }
    }
}
