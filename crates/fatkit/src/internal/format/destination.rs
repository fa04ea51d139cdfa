//! Where the volume goes: into a new image, or over what is there.

use fat_core::{Storage, human_size};
use fat_disk::{Access, Disk, NewImage};

use super::{Settings, Size};
use crate::internal::guards::describe_target;
use crate::internal::kernel_table::{is_partition, start_on_medium};
use crate::internal::{Advice, Code, Risk, Supervisor, refusal};
use crate::{Notice, Result};

pub struct Destination {
    /// The part of the target that was asked for, if the target exists.
    pub existing: Option<Disk>,
    /// Whether a new image is built, and takes the target's name when it is complete.
    pub is_new: bool,
    /// The zeros before the volume in a new image.
    pub offset: u64,
    /// Whether the target is extended if the volume needs that.
    pub may_grow: bool,
}

/// The disk that a format writes to.
pub(crate) struct Medium {
    pub disk: Disk,
    /// The image that `disk` is, if it has no name yet.
    image: Option<NewImage>,
}

impl Destination {
    /// A new image, whose volume starts at `offset`.
    pub(crate) fn new_image(offset: u64) -> Self {
        Self { existing: None, is_new: true, offset, may_grow: false }
    }

    /// All of a disk, which is changed in place.
    pub(crate) fn in_place(disk: Disk) -> Self {
        Self { existing: Some(disk), is_new: false, offset: 0, may_grow: false }
    }

    pub fn open(settings: &Settings) -> Result<Self> {
        if settings.table.is_some() && settings.place.is_given() {
            return Err(refusal("this preset lays out a whole card", Advice::NoPlace));
        }
        if settings.target.try_exists().is_ok_and(|exists| !exists) {
            return Self::for_missing_target(settings);
        }
        if settings.safety.must_be_new {
            let problem = format!("{} exists already", settings.target.display());
            return Err(Code::AlreadyExists.refusal(problem, Advice::AllowExisting));
        }
        Self::for_existing_target(settings)
    }

    fn for_missing_target(settings: &Settings) -> Result<Self> {
        let name = settings.target.display();
        if settings.size == Size::Whole || settings.place.partition.is_some() {
            return Err(Code::NotFound.refusal(format!("{name} does not exist"), Advice::GiveSizeToCreate));
        }
        if settings.target.parent().is_some_and(|folder| folder.ends_with("/dev")) {
            return Err(Code::NotFound.refusal(format!("there is no device {name}"), Advice::ListBlockDevices));
        }
        let sector_size = settings.request.sector_size.unwrap_or(512);
        Ok(Self::new_image(settings.place.offset.map_or(0, |offset| offset.bytes(sector_size))))
    }

    fn for_existing_target(settings: &Settings) -> Result<Self> {
        let access = if settings.safety.dry_run { Access::Read } else { Access::Write };
        let file = Disk::open(&settings.target, access)?;
        let inner = disk_inside(&file, settings)?;
        let is_inside = inner.is_some();
        let whole = inner.unwrap_or_else(|| file.without_trailer());
        let disk = settings.place.select(&whole, settings.request.sector_size.unwrap_or(whole.sector_size()))?;
        if disk.device().is_some() {
            check_device(&disk, settings)?;
        }
        let is_rebuilt = match settings.size {
            Size::Exactly(_) | Size::Auto => true,
            Size::Whole => !settings.sources.is_empty(),
            Size::Part(_) => disk.size() == 0,
        };
        // A new file would lose the container, or what lies around the volume.
        let is_all_of_file =
            !settings.place.is_given() && disk.device().is_none() && !is_inside && whole.size() == file.size();
        let is_new = is_rebuilt && is_all_of_file;
        if settings.safety.compress && !is_new {
            let target = settings.target.display().to_string();
            let problem = format!("only a new file can be compressed, and {target} would be changed in place");
            return Err(refusal(problem, Advice::CompressNewFile { target }));
        }
        Ok(Self { is_new, ..Self::in_place(disk) })
    }

    pub fn sector_size(&self) -> u32 {
        self.existing.as_ref().map_or(512, Disk::sector_size)
    }

    /// The bytes that the target has.
    pub fn size(&self) -> u64 {
        self.existing.as_ref().map_or(0, Disk::size)
    }

    /// The byte at which it starts on its disk.
    pub fn start(&self) -> u64 {
        self.offset + self.existing.as_ref().map_or(0, start_on_medium)
    }

    pub(crate) fn check_room(&self, settings: &Settings, needed: u64) -> Result<()> {
        if self.is_new || self.may_grow || self.offset + needed <= self.size() {
            return Ok(());
        }
        let name = settings.target.display();
        let problem = format!("{name} has {}, and the volume needs {}", human_size(self.size()), human_size(needed));
        Err(Code::NoSpace.refusal(problem, "leaving out the size, to use all there is"))
    }

    /// Tells what is about to be overwritten, and gets consent unless it is blank. Scripts may rely on formatting
    /// over unknown bytes, so with nobody to ask those only cause a warning.
    pub(crate) fn confirm(&self, settings: &Settings, supervisor: &dyn Supervisor) -> Result<()> {
        let Some(disk) = &self.existing else { return Ok(()) };
        let safety = &settings.safety;
        supervisor.admit(disk)?;
        let is_known = disk.identify().is_some();
        let is_blank = !is_known && disk.looks_blank();
        if is_blank || safety.force || safety.dry_run {
            if disk.device().is_some() || is_known && safety.dry_run {
                supervisor.notice(Notice::info("target-contents", describe_target(disk)));
            }
            return Ok(());
        }
        if !is_known && !supervisor.can_ask() {
            let message = format!("{}, which is overwritten", describe_target(disk));
            supervisor.notice(Notice::warning("unknown-data-overwritten", message));
            return Ok(());
        }
        let risk = if safety.discard {
            Risk::Discarded
        } else if disk.device().is_none() || safety.zero_device {
            Risk::Erased
        } else {
            Risk::Formatted
        };
        supervisor.confirm(describe_target(disk), risk)
    }

    /// The target itself, or a new image with room for `size` bytes after the offset.
    pub(crate) fn begin(&self, settings: &Settings, size: u64) -> Result<Medium> {
        match &self.existing {
            Some(disk) if !self.is_new => Ok(Medium { disk: disk.clone(), image: None }),
            _ => {
                let image = NewImage::create(&settings.target, self.offset + size)?;
                Ok(Medium { disk: image.disk(), image: Some(image) })
            }
        }
    }

    /// Gives a new image its name.
    pub(crate) fn finish(&self, medium: Medium, settings: &Settings, supervisor: &dyn Supervisor) -> Result<()> {
        let Some(image) = medium.image else { return Ok(()) };
        let may_replace = self.existing.is_some();
        if settings.safety.compress {
            image.publish_packed(may_replace, supervisor)?;
        } else {
            image.publish(may_replace)?;
        }
        Ok(())
    }
}

/// Without a size of its own, the volume takes the disk inside a container, and not the container's bytes.
fn disk_inside(file: &Disk, settings: &Settings) -> Result<Option<Disk>> {
    let is_placed = settings.place.is_given();
    if !file.is_writable_container() || !is_placed && settings.size != Size::Whole || settings.safety.compress {
        return Ok(None);
    }
    match file.clone().open_container(settings.place.follow_backing, &()) {
        Ok(inner) if is_placed || inner.size() > 0 => Ok(Some(inner)),
        Err(error) if is_placed => Err(error.into()),
        _ => Ok(None),
    }
}

fn check_device(device: &Disk, settings: &Settings) -> Result<()> {
    let name = settings.target.display();
    let sector_size = settings.request.sector_size.unwrap_or(device.sector_size());
    if sector_size < device.sector_size() {
        let problem = format!("{name} cannot have sectors of {sector_size} bytes");
        return Err(refusal(problem, Advice::SectorSize(device.sector_size())));
    }
    if settings.table.is_some() && is_partition(device) {
        return Err(refusal(format!("{name} is a partition, and cannot hold a partition table"), "the whole disk"));
    }
    if settings.table.is_some() && sector_size != device.sector_size() {
        return Err(refusal("a partition table counts in the sectors of its device", Advice::NoSectorSize));
    }
    Ok(())
}
