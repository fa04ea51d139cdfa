//! Resizes a volume. A resize that was interrupted is finished first.

use std::path::{Path, PathBuf};

use fat_core::{Marker, Resize, Resizer, Storage, System, VolumeLayout};
use fat_disk::{Access, Disk, Journal, Progress, ResizeBounds};

use super::open::Target;
use super::output::WorkingCopy;
use super::{Advice, Clock, Code, Hint, Supervisor, guards, kernel_table, random, refusal};
use crate::{Notice, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NewSize {
    /// The partition, and the free space after it.
    Max,
    /// The least that holds the files.
    Min,
    Bytes(u64),
}

pub struct ResizeRequest<'a> {
    pub size: NewSize,
    /// The filesystem to convert to.
    pub system: Option<System>,
    /// At least so many bytes stay free.
    pub free: u64,
    /// By default, the journal lies beside an image, and in the current directory for a device.
    pub journal: Option<PathBuf>,
    /// Words the command that finishes this resize, which is stored on the volume meanwhile. It gets the journal's
    /// path if that depends on the current directory.
    pub resume_command: &'a dyn Fn(Option<&Path>) -> String,
}

/// What a resize did, or in a dry run would do.
pub struct Resized {
    pub old: VolumeLayout,
    /// It is `None` if there was nothing to do.
    pub new: Option<VolumeLayout>,
    pub least_size: Option<u64>,
    pub greatest_size: u64,
    pub moved_bytes: u64,
    pub file_bytes: u64,
    /// Whether an earlier resize was finished first.
    pub has_resumed: bool,
}

pub fn resize(target: &Target, request: &ResizeRequest, supervisor: &dyn Supervisor) -> Result<Resized> {
    match &target.output {
        Some(output) => resize_copy(target, output, request, supervisor),
        None => resize_in_place(target, request, supervisor),
    }
}

fn resize_copy(
    target: &Target,
    output: &Path,
    request: &ResizeRequest,
    supervisor: &dyn Supervisor,
) -> Result<Resized> {
    // Scripts may rely on `-` being the name of a file here.
    guards::check_file_is_new(output)?;
    let whole = target.place.open_disk(&target.path, Access::Read, supervisor)?;
    guards::check_not_on(&whole, output)?;
    whole.unpack(0..u64::MAX, supervisor)?;
    let volume = target.place.find_volume(whole, supervisor)?;
    // This journal never gets a name. The path only says on which disk it lies.
    Job { target, request, supervisor, journal: output }.run(&volume)
}

fn resize_in_place(target: &Target, request: &ResizeRequest, supervisor: &dyn Supervisor) -> Result<Resized> {
    let whole = Disk::open(&target.path, Access::Read)?;
    let journal = request.journal.clone().unwrap_or_else(|| default_journal(&whole));
    if !target.dry_run && whole.holds_folder(&journal) {
        let problem = format!("the journal {} would lie on the target", journal.display());
        return Err(Code::SameStorage.refusal(problem, Advice::JournalElsewhere));
    }
    let has_resumed = !target.dry_run && resume(target, &journal, supervisor)?;
    let volume = target.open(supervisor)?.disk;
    let name = target.name();
    if !volume.is_plain() {
        return Err(refusal(
            format!("{name}: a volume inside a container cannot be resized in place"),
            Advice::WriteToCopy,
        ));
    }
    if !target.dry_run
        && let Some(marker) = Marker::read(&volume)
    {
        let journal = journal.display();
        let problem =
            format!("{name}: a resize was interrupted, and its journal is not at {journal}; nothing was written");
        return Err(Code::Incomplete.refusal(problem, Advice::ResumeResize(marker.command)));
    }
    let resized = Job { target, request, supervisor, journal: &journal }.run(&volume)?;
    Ok(Resized { has_resumed, ..resized })
}

fn default_journal(whole: &Disk) -> PathBuf {
    let name = format!("{}.resize-journal", whole.path().file_name().unwrap_or_default().to_string_lossy());
    match whole.path().parent() {
        Some(folder) if whole.device().is_none() => folder.join(name),
        _ => name.into(),
    }
}

/// Returns whether a resize was under way.
fn resume(target: &Target, path: &Path, supervisor: &dyn Supervisor) -> Result<bool> {
    let Some(journal) = Journal::open(path)? else { return Ok(false) };
    let mut whole = Disk::open(&target.path, Access::Write)?;
    let has_begun = journal.progress(&whole)? != Progress::Untouched;
    if has_begun {
        supervisor.notice(Notice::info("resize-resumed", "finishing the resize that was interrupted"));
        journal.finish(&mut whole, supervisor)?;
        tell_kernel(&whole, supervisor);
    }
    journal.remove()?;
    Ok(has_begun)
}

fn tell_kernel(whole: &Disk, supervisor: &dyn Supervisor) {
    if kernel_table::has_partitions(whole) {
        kernel_table::reread_partitions(whole, supervisor);
    }
}

struct Job<'a> {
    target: &'a Target,
    request: &'a ResizeRequest<'a>,
    supervisor: &'a dyn Supervisor,
    journal: &'a Path,
}

impl Job<'_> {
    fn run(&self, source: &Disk) -> Result<Resized> {
        let Self { target, request, supervisor, .. } = *self;
        let start = kernel_table::start_on_medium(source);
        let mut resizer = Resizer::open(source, target.page, start, request.system, request.free, supervisor)
            .map_err(|error| target.explain(error))?;
        resizer.set_local_time(Clock::to_local);
        let copy = match &target.output {
            Some(path) if !target.dry_run => Some(WorkingCopy::resizable(&source.whole()?, path, supervisor)?),
            _ => None,
        };
        let volume = match &copy {
            Some(copy) => copy.disk().stretch(source.start(), Some(source.size()))?,
            None => source.clone(),
        };
        let bounds = ResizeBounds::of(&volume, resizer.layout())?;
        let mut resized = Resized {
            old: resizer.layout().clone(),
            new: None,
            least_size: resizer.least(),
            greatest_size: resizer.greatest().min(bounds.limit().max(bounds.fillable())),
            moved_bytes: 0,
            file_bytes: 0,
            has_resumed: false,
        };
        if let Some(size) = self.choose_size(&resizer, &bounds, resized.least_size)? {
            let resize = resizer.design(size).map_err(|error| target.explain(error))?;
            bounds.admit_table(resized.new.insert(resize.layout()?))?;
            for warning in resize.warnings() {
                supervisor.notice(Notice::warning("unusual-layout", warning));
            }
            if !target.dry_run {
                self.write(&resize, &bounds, volume.whole()?)?;
                if kernel_table::is_partition(source) && size < resized.old.heap.size && copy.is_none() {
                    let notice = Notice::warning("partition-not-resized", "the partition keeps its size");
                    supervisor.notice(notice.with_hint(Hint::NameWholeDisk));
                }
            }
            resized.moved_bytes = resize.moved_bytes();
            resized.file_bytes = resize.file_bytes();
        }
        if let Some(copy) = copy {
            copy.publish(supervisor)?;
        }
        Ok(resized)
    }

    /// The new size in bytes; `None` if the volume is as it should be.
    fn choose_size(&self, resizer: &Resizer, bounds: &ResizeBounds, least: Option<u64>) -> Result<Option<u64>> {
        let request = self.request;
        let old = resizer.layout();
        let size = match request.size {
            NewSize::Max => bounds.fillable().min(resizer.greatest()).max(old.heap.size),
            NewSize::Min => least.unwrap_or(0),
            NewSize::Bytes(size) => size,
        };
        if request.size != NewSize::Max {
            bounds.admit(size.min(resizer.greatest()))?;
        }
        let is_same = size / u64::from(old.heap.sector_size) == old.heap.total_sectors()
            && request.system.is_none_or(|system| system == old.system);
        // A volume can be smaller than one that is made with care for alignment.
        let is_least =
            request.size == NewSize::Min && size > old.heap.size && request.free == 0 && request.system.is_none();
        Ok(if is_same || is_least { None } else { Some(size) })
    }

    fn write(&self, resize: &Resize, bounds: &ResizeBounds, mut whole: Disk) -> Result<()> {
        // The journal of a copy is not kept, since an unfinished copy leaves no trace.
        let is_kept = self.target.output.is_none();
        let is_in_current_directory = self.request.journal.is_none() && whole.device().is_some();
        let journal_path = if is_in_current_directory { Some(std::path::absolute(self.journal)?) } else { None };
        let marker = Marker::new(random(), &(self.request.resume_command)(journal_path.as_deref()));
        let journal = Journal::write(self.journal, is_kept, marker, resize, bounds, self.supervisor)?;
        self.supervisor.before_writing();
        let result = journal.finish(&mut whole, self.supervisor);
        let is_untouched = || journal.progress(&whole).is_ok_and(|progress| progress == Progress::Untouched);
        if is_kept && (result.is_ok() || is_untouched()) {
            journal.remove()?;
        }
        result?;
        if bounds.is_partition() {
            tell_kernel(&whole, self.supervisor);
        }
        Ok(())
    }
}
