//! `fatedit resize`: finishes a resize that was interrupted, and then makes the one that is asked for.

use std::path::{Path, PathBuf};

use anyhow::Result;
use fat_cli::{Console, refusal, volume_layout_json, volume_layout_rows};
use fat_core::{Marker, Resize, Resizer, Storage, VolumeLayout, human_size};
use fat_disk::{Access, Disk, Journal, NewImage, Progress, ResizeBounds};
use serde_json::json;

use crate::args::{self, Size};
use crate::target::{Target, quoted};

pub fn run(target: &Target, request: &args::Resize, console: &Console) -> Result<()> {
    if let Some(copy) = &target.copy {
        // Since an earlier release, `-` is the name of a file here.
        fat_cli::check_file_is_new(copy)?;
        let whole = target.place.open_disk(&target.path, Access::Read, console)?;
        fat_cli::check_not_on(&whole, copy)?;
        whole.unpack(0..u64::MAX, console)?;
        let disk = target.place.find_volume(whole, console)?;
        return Job { target, request, console, journal: copy, has_resumed: false }.run(&disk);
    }
    let (whole, name) =
        (Disk::open(&target.path, Access::Read)?, target.path.file_name().unwrap_or_default().to_string_lossy());
    let (beside, folder) =
        (format!("{name}.resize-journal"), target.path.parent().filter(|_| whole.device().is_none()));
    let journal: PathBuf = request.journal.clone().unwrap_or_else(|| folder.unwrap_or(Path::new("")).join(beside));
    if !target.dry_run && whole.holds_folder(&journal) {
        return Err(refusal(
            format!("the journal {} would lie on the target", journal.display()),
            "--journal on another disk",
        ));
    }
    let has_resumed = !target.dry_run && resume(target, &journal, console)?;
    let disk = target.open(console)?;
    if !disk.is_plain() {
        let problem = format!("{}: a volume inside a container cannot be resized in place", target.name());
        return Err(refusal(problem, "-o OUT, to write the result to a new file"));
    } else if let Some(marker) = Marker::read(&disk).filter(|_| !target.dry_run) {
        let problem = format!(
            "{}: a resize was interrupted, and its journal is not at {}; nothing was written",
            target.name(),
            journal.display()
        );
        return Err(refusal(problem, format!("{}; if the journal is lost, fatdump recover", marker.command)));
    }
    Job { target, request, console, journal: &journal, has_resumed }.run(&disk)
}

/// Returns whether a resize was under way.
fn resume(target: &Target, path: &Path, console: &Console) -> Result<bool> {
    let Some(journal) = Journal::open(path)? else { return Ok(false) };
    let mut whole = Disk::open(&target.path, Access::Write)?;
    let has_begun = journal.progress(&whole)? != Progress::Untouched;
    if has_begun {
        console.inform("finishing the resize that was interrupted");
        journal.finish(&mut whole, console)?;
        tell_kernel(&whole, console);
    }
    journal.remove()?;
    Ok(has_begun)
}

fn tell_kernel(whole: &Disk, console: &Console) {
    if whole.device().is_some_and(|device| device.has_partitions)
        && let Err(error) = whole.reread_partitions()
    {
        console.warn(&format!("{error}; try partx -u"));
    }
}

struct Job<'a> {
    target: &'a Target,
    request: &'a args::Resize,
    console: &'a Console,
    journal: &'a Path,
    has_resumed: bool,
}

impl Job<'_> {
    fn run(&self, disk: &Disk) -> Result<()> {
        let Self { target, request, console, .. } = *self;
        let image = target.copy.as_ref().filter(|_| !target.dry_run);
        let start = disk.start() + disk.device().and_then(|device| device.partition_start).unwrap_or(0);
        let mut resizer = Resizer::open(disk, target.page, start, request.system, request.free, console)
            .map_err(|error| target.explain(error))?;
        resizer.set_local_time(fat_cli::Clock::to_local);
        let image = image.map(|path| NewImage::copy_of(path, &disk.whole()?, console)).transpose()?;
        let volume = image
            .as_ref()
            .map_or(Ok(disk.clone()), |new_image| new_image.disk().stretch(disk.start(), Some(disk.size())))?;
        let (old, around) = (resizer.layout(), ResizeBounds::of(&volume, resizer.layout())?);
        let (least, greatest) = (resizer.least(), resizer.greatest().min(around.limit().max(around.fillable())));
        let size = match request.size {
            Size::Max => around.fillable().min(resizer.greatest()).max(old.heap.size),
            Size::Min => least.unwrap_or(0),
            Size::Bytes(size) => size,
        };
        if !matches!(request.size, Size::Max) {
            around.admit(size.min(resizer.greatest()))?;
        }
        let is_same = size / u64::from(old.heap.sector_size) == old.heap.total_sectors()
            && request.system.is_none_or(|system| system == old.system);
        // A volume can be smaller than one that is made with care for alignment.
        let is_least =
            matches!(request.size, Size::Min) && size > old.heap.size && request.free == 0 && request.system.is_none();
        let resize =
            (!is_same && !is_least).then(|| resizer.design(size)).transpose().map_err(|error| target.explain(error))?;
        if let Some(resize) = &resize {
            around.admit_table(&resize.layout()?)?;
        }
        resize.iter().flat_map(Resize::warnings).for_each(|text| console.warn(&text));
        if let Some(resize) = resize.as_ref().filter(|_| !target.dry_run) {
            self.write(resize, &around, volume.whole()?, image.is_none())?;
            if disk.device().is_some_and(|device| device.partition_start.is_some())
                && size < old.heap.size
                && image.is_none()
            {
                console.warn("the partition keeps its size; name the whole disk with --partition to have it follow");
            }
        }
        image.map(|new_image| new_image.publish_packed(false, console)).transpose()?;
        self.report(old, resize.as_ref(), least, greatest)
    }

    fn write(&self, resize: &Resize, around: &ResizeBounds, mut whole: Disk, is_kept: bool) -> Result<()> {
        let mut words: Vec<String> = std::env::args_os().skip(1).map(|name| quoted(&name.to_string_lossy())).collect();
        if self.request.journal.is_none() && whole.device().is_some() {
            words.push(format!("--journal {}", quoted(&std::path::absolute(self.journal)?.to_string_lossy())));
        }
        let marker = Marker::new(fat_cli::random(), &format!("fatedit {}", words.join(" ")));
        let journal = Journal::write(self.journal, is_kept, marker, resize, around, self.console)?;
        fat_cli::stop_at_safe_points();
        let result = journal.finish(&mut whole, self.console);
        if is_kept && (result.is_ok() || journal.progress(&whole).is_ok_and(|progress| progress == Progress::Untouched))
        {
            journal.remove()?;
        }
        result?;
        if around.is_partition() {
            tell_kernel(&whole, self.console);
        }
        Ok(())
    }

    fn report(&self, old: &VolumeLayout, resize: Option<&Resize>, least: Option<u64>, greatest: u64) -> Result<()> {
        let Self { target, console, .. } = *self;
        let (new, moved) = (resize.map_or(Ok(old.clone()), Resize::layout)?, resize.map_or(0, Resize::moved_bytes));
        let described = |layout: &VolumeLayout| {
            format!(
                "{}, {} with clusters of {}",
                layout.system,
                human_size(layout.heap.size),
                human_size(layout.heap.cluster_size.into())
            )
        };
        let summary = match resize {
            Some(_) => format!("from {} to {}", described(old), described(&new)),
            None => format!("{}{}", described(old), if self.has_resumed { "" } else { "; nothing to do" }),
        };
        target.summarise(&summary, console);
        if (target.dry_run || console.args().verbose) && !console.args().quiet {
            let mut rows = volume_layout_rows(&new, console.args().verbose);
            let exact = |size: u64| format!("{} ({size} bytes)", human_size(size));
            rows.extend(least.map(|least| ("Least size", exact(least))));
            rows.push(("Greatest size", exact(greatest)));
            rows.extend(resize.map(|resize| {
                ("To move", format!("{} of {} in files", human_size(moved), human_size(resize.file_bytes())))
            }));
            console.rows(&rows);
        }
        console.json(json!({
            "target": target.name(), "written": (resize.is_some() || self.has_resumed) && !target.dry_run,
            "layout": volume_layout_json(&new), "old_layout": volume_layout_json(old), "least_size": least, "greatest_size": greatest, "moved_bytes": moved,
        }));
        Ok(())
    }
}
