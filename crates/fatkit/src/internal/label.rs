//! Changes the label or the ID of a volume.

use fat_core::{CodePage, Filesystem, Storage, System, plan_relabel, plan_serial};
use fat_disk::Disk;

use super::open::{OpenTarget, Target};
use super::{Clock, Context, Supervisor};
use crate::{Notice, Result};

#[derive(Clone, Copy)]
pub enum IdentityChange<'a> {
    /// Empty text removes the label.
    Label(&'a str),
    VolumeId(u32),
}

pub fn warn_of_lower_case(label: &str, supervisor: &dyn Supervisor) {
    if label.chars().any(char::is_lowercase) {
        supervisor.notice(Notice::warning("lower-case-label", "some systems do not expect lower case in a label"));
    }
}

/// Makes the change on a volume that is open for writing.
pub fn apply(volume: &mut Disk, change: IdentityChange, page: CodePage, supervisor: &dyn Supervisor) -> Result<()> {
    let plan = match change {
        IdentityChange::VolumeId(id) => plan_serial(volume, id)?,
        IdentityChange::Label(text) => {
            let plan = plan_relabel(volume, text, page, Clock::from_environment()?.now())?;
            if Filesystem::open(volume, page)?.layout().system != System::ExFat {
                warn_of_lower_case(text, supervisor);
            }
            plan
        }
    };
    supervisor.before_writing();
    // The few writes are over sooner than a stop could be arranged.
    plan.apply(volume, &())?;
    Ok(())
}

/// A target whose label or ID is to be changed.
pub struct Relabel<'a> {
    target: &'a Target,
    opened: OpenTarget,
}

impl<'a> Relabel<'a> {
    pub fn open(target: &'a Target, supervisor: &dyn Supervisor) -> Result<Self> {
        let mut opened = target.open_disk(supervisor)?;
        if target.dry_run {
            // The change is made in a temporary file, so that its result can be shown.
            opened.disk = opened.disk.with_overlay(opened.disk.size())?;
        }
        opened.disk = target.place.find_volume(opened.disk, supervisor)?;
        Ok(Self { target, opened })
    }

    /// Returns the volume as it is after the change.
    pub fn run(self, change: IdentityChange, supervisor: &dyn Supervisor) -> Result<Disk> {
        let mut volume = self.opened.disk.clone();
        apply(&mut volume, change, self.target.page, supervisor).context(self.target.name())?;
        self.opened.finish(supervisor)?;
        Ok(volume)
    }
}
