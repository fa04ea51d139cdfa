//! Items of earlier releases. They keep working, and the documentation hides them. Most are forwards to `fatkit`.

use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Error, Result};
use fat_core::{Moment, Timestamp, VolumeLayout};
use fat_disk::{Access, Disk};
pub use fatkit::internal::guards::describe_target;
pub use fatkit::internal::host::MAX_DEPTH;
pub use fatkit::internal::random;
pub use fatkit::internal::text::expand_wildcards;
use fatkit::internal::{self, Cause, guards, text};

use crate::advice::{advice_text, problem_text};
use crate::{Console, PlaceArgs, refusal};

/// An error of the library as these items have always returned it, since programs downcast to the type at its root.
pub fn to_released_error(error: fatkit::Error) -> Error {
    let contexts = error.contexts().to_vec();
    let root = match error.into_root_cause() {
        Cause::Refusal { problem, advice } => refusal(problem_text(&advice).unwrap_or(problem), advice_text(&advice)),
        Cause::Message(message) => Error::msg(message),
        Cause::Core(error) => error.into(),
        Cause::Disk(error) => error.into(),
        Cause::Io(error) => error.into(),
    };
    contexts.into_iter().fold(root, Error::context)
}

/// The former name of [`volume_layout_json`](crate::volume_layout_json).
#[deprecated = "use volume_layout_json"]
pub fn outline_json(layout: &VolumeLayout) -> serde_json::Value {
    crate::layout::volume_layout_json(layout)
}

/// The former name of [`volume_layout_rows`](crate::volume_layout_rows).
#[deprecated = "use volume_layout_rows"]
pub fn outline_rows(layout: &VolumeLayout, in_full: bool) -> Vec<(&'static str, String)> {
    crate::layout::volume_layout_rows(layout, in_full)
}

pub fn warn_of_lower_case(label: &str, console: &Console) {
    internal::label::warn_of_lower_case(label, console);
}

pub fn get_consent(summary: String, consequence: &str, question: &str, console: &Console) -> Result<()> {
    crate::consent::ask_for_consent(summary, consequence, question, console).map_err(to_released_error)
}

pub fn check_output_is_new(path: &Path) -> Result<()> {
    guards::check_output_is_new(path).map_err(to_released_error)
}

pub fn check_file_is_new(path: &Path) -> Result<()> {
    guards::check_file_is_new(path).map_err(to_released_error)
}

pub fn read_text(input: impl Read, name: &str) -> Result<String> {
    text::read_text(input, name).map_err(to_released_error)
}

pub fn read_mapfile(path: &Path) -> Result<Vec<Range<u64>>> {
    text::read_mapfile(path).map_err(to_released_error)
}

#[doc(hidden)]
impl PlaceArgs {
    pub fn open_disk(&self, path: &Path, access: Access, console: &Console) -> Result<Disk> {
        self.place().open_disk(path, access, console).map_err(to_released_error)
    }

    pub fn select(&self, disk: &Disk, sector_size: u32) -> Result<Disk> {
        self.place().select(disk, sector_size).map_err(to_released_error)
    }

    pub fn open_volume(&self, path: &Path, access: Access, console: &Console) -> Result<Disk> {
        self.find_volume(Disk::open(path, access)?, console)
    }

    pub fn find_volume(&self, target: Disk, console: &Console) -> Result<Disk> {
        self.place().find_volume(target, console).map_err(to_released_error)
    }

    pub fn search_volume(&self, path: &Path, console: &Console) -> Result<Disk> {
        self.search_within(Disk::open(path, Access::Read)?, console)
    }

    pub fn search_within(&self, target: Disk, console: &Console) -> Result<Disk> {
        self.place().search_volume(target, console).map_err(to_released_error)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Clock(internal::Clock);

impl Clock {
    pub fn new(is_invariant: bool) -> Result<Self> {
        let clock = if is_invariant { internal::Clock::invariant() } else { internal::Clock::from_environment() };
        clock.map(Self).map_err(to_released_error)
    }

    pub fn into_library_clock(self) -> internal::Clock {
        self.0
    }

    pub fn is_reproducible(self) -> bool {
        self.0.is_reproducible()
    }

    pub fn now(self) -> Timestamp {
        self.0.now()
    }

    pub fn stamp(self, seconds: i64) -> Timestamp {
        self.0.moment(seconds, 0).stamp
    }

    pub fn present(self) -> Moment {
        self.0.present()
    }

    pub fn moment(self, seconds: i64, nanoseconds: u32) -> Moment {
        self.0.moment(seconds, nanoseconds)
    }

    pub fn to_local(moment: Moment) -> Moment {
        internal::Clock::to_local(moment)
    }

    pub fn seconds_of(self, stamp: Timestamp) -> i64 {
        self.0.seconds_of(stamp)
    }

    pub fn instant_of(moment: Moment) -> Option<SystemTime> {
        internal::Clock::instant_of(moment)
    }

    pub fn instant(stamp: Timestamp) -> Option<SystemTime> {
        internal::Clock::instant(stamp)
    }
}
