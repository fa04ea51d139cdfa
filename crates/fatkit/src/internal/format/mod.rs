//! Formats a volume. All is decided and confirmed first, and then written with the boot sector last.

pub(crate) mod arrangement;
mod bad_blocks;
mod destination;
mod resolve;
mod settings;
pub(crate) mod writer;
mod xbox;

use std::ops::Range;

use fat_core::{Build, Storage, StorageMut, Tree};
use fat_disk::Disk;

pub use self::arrangement::Arrangement;
use self::arrangement::arrange;
pub use self::bad_blocks::read_bad_blocks;
pub use self::destination::Destination;
pub use self::resolve::{Setting, fat_label};
pub use self::settings::{Family, Free, Preset, SafetyOptions, Settings, Size, Table};
use self::writer::Writer;
pub use self::xbox::{XboxDisk, format_xbox_disk};
use super::host::{Contents, Sources};
use super::{Advice, Context, Supervisor, kernel_table};
use crate::{ErrorKind, Notice, Result};

/// What was made, or in a dry run would be.
pub struct Formatted {
    pub arrangement: Arrangement,
    /// Where the volume starts in the target.
    pub offset: u64,
    /// It is unknown in a dry run, unless it was given.
    pub volume_id: Option<u32>,
    pub files: usize,
    pub free_clusters: u32,
    pub bad_bytes: u64,
}

/// Formats the target of `settings`, and leaves in them what was chosen.
pub fn format(settings: &mut Settings, supervisor: &dyn Supervisor) -> Result<Formatted> {
    let destination = Destination::open(settings)?;
    settings.resolve(&destination, supervisor)?;
    format_resolved(settings, &destination, supervisor)
}

/// Like [`format()`], for a caller that has opened the destination, and has settled the family and the request itself.
pub fn format_resolved(
    settings: &Settings,
    destination: &Destination,
    supervisor: &dyn Supervisor,
) -> Result<Formatted> {
    format_in(settings, destination, &|size| extend_file(destination, size, supervisor), supervisor)
}

/// `extend` makes a target that is too small so many bytes long, and returns it.
pub(crate) fn format_in(
    settings: &Settings,
    destination: &Destination,
    extend: &dyn Fn(u64) -> Result<Disk>,
    supervisor: &dyn Supervisor,
) -> Result<Formatted> {
    let (contents, arrangement) = plan(settings, destination, supervisor)?;
    arrangement.warn(supervisor);
    let mut bad = match &settings.safety.bad_block_list {
        Some(path) => read_bad_blocks(path, arrangement.size)?,
        None => Vec::new(),
    };
    let mut build = place(&arrangement, &contents.tree, &bad)?;
    destination.confirm(settings, supervisor)?;

    let mut volume_id = settings.volume_id;
    if !settings.safety.dry_run {
        supervisor.before_writing();
        let mut medium = destination.begin(settings, arrangement.size)?;
        let end = destination.offset + arrangement.size;
        if medium.disk.size() < end {
            medium.disk = extend(end)?;
        }
        let mut disk = medium.disk.stretch(destination.offset, Some(arrangement.size))?;
        if settings.safety.scan {
            bad.extend(disk.find_bad_blocks(supervisor)?);
            build = place(&arrangement, &contents.tree, &bad)?;
        }
        bad.sort_unstable_by_key(|range| range.start);
        if !destination.is_new && !settings.clock.is_reproducible() {
            build.inherit(&disk.stretch(arrangement.start, None)?);
        }
        let writer = Writer { settings, arrangement: &arrangement, build: &build, contents: &contents, supervisor };
        let state = if destination.is_new { "no image was made" } else { "the new volume is not complete" };
        let failure = format!("{}: {state}", disk.path().display());
        volume_id = Some(writer.write(&mut disk, &bad).context(failure)?);
        destination.finish(medium, settings, supervisor)?;
        if settings.table.is_some() || kernel_table::has_partitions(&disk) && disk.start() == 0 {
            kernel_table::reread_partitions(&disk, supervisor);
        }
    }
    let free_clusters = build.free_clusters();
    drop(build);
    Ok(Formatted {
        offset: destination.offset + destination.existing.as_ref().map_or(0, Disk::start) + arrangement.start,
        arrangement,
        volume_id,
        files: contents.tree.entry_count(),
        free_clusters,
        bad_bytes: bad.iter().map(|range| range.end - range.start).sum(),
    })
}

/// Gathers the files, and arranges a volume for them. All problems are reported at once.
pub(crate) fn plan(
    settings: &Settings,
    destination: &Destination,
    supervisor: &dyn Supervisor,
) -> Result<(Contents, Arrangement)> {
    let mut contents = gather(settings, destination, supervisor)?;
    let arrangement = arrange(settings, destination, &contents.tree);
    contents.refuse_problems(arrangement.as_ref().err(), |problems| Advice::SkipFiles { problems }, supervisor)?;
    Ok((contents, arrangement?))
}

fn gather(settings: &Settings, destination: &Destination, supervisor: &dyn Supervisor) -> Result<Contents> {
    let mut sources = Sources::new(settings.target.clone(), settings.code_page, settings.clock);
    sources.paths = settings.sources.clone();
    sources.excludes = settings.excludes.clone();
    sources.takes_plain_files = settings.takes_plain_files;
    // What is skipped is unpacked too, and a new image of any size has to fit on the host.
    sources.limit = match (settings.size, &destination.existing) {
        (Size::Exactly(size) | Size::Part(size), _) if !settings.skip_unsupported => size,
        (Size::Whole, Some(disk)) if !settings.skip_unsupported => disk.size(),
        _ => fat_disk::free_bytes(&std::env::temp_dir()).unwrap_or(u64::MAX),
    };
    let mut contents = sources.gather().map_err(|error| error.with_kind(ErrorKind::Io))?;
    let request = settings.request(0);
    if settings.skip_unsupported {
        let mut skipped = std::mem::take(&mut contents.problems);
        skipped.extend(request.remove_unsupported(&mut contents.tree));
        for (path, reason) in skipped {
            supervisor.notice(Notice::warning("file-skipped", format!("{path} is left out: {reason}")));
        }
    }
    contents.problems.extend(request.problems(&contents.tree));
    Ok(contents)
}

/// Places the files around the `bad` ranges, which count from the start of the disk.
fn place<'a>(arrangement: &'a Arrangement, tree: &'a Tree, bad: &[Range<u64>]) -> Result<Build<'a>> {
    Ok(arrangement.design.place(tree, &writer::counted_from(arrangement.start, bad))?)
}

/// Makes the file of a destination `size` bytes long.
fn extend_file(destination: &Destination, size: u64, supervisor: &dyn Supervisor) -> Result<Disk> {
    let mut file = destination.existing.clone().ok_or_else(|| std::io::Error::from(std::io::ErrorKind::NotFound))?;
    let name = file.path().display().to_string();
    let message = format!("{name} is too small for {} KiB, and is extended", (size - destination.offset) / 1024);
    supervisor.notice(Notice::warning("target-extended", message));
    file.resize(size).context(format!("cannot extend {name}"))?;
    Ok(file)
}
