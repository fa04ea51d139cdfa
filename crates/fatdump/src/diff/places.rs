//! Which volume of its disk each side of a comparison is.

use std::path::Path;

use anyhow::Result;
use fat_cli::{Console, PlaceArgs, refusal};
use fat_disk::{Access, Disk};

use crate::args::Diff;

/// What the options say about one side.
#[derive(Clone, Copy)]
pub enum Place {
    /// One option for both sides, or none.
    Shared(PlaceArgs),
    /// An option that was given for this side alone.
    Own(PlaceArgs),
}

/// The places of A and B. `shared` has the options that all commands take.
pub fn of(request: &Diff, shared: PlaceArgs) -> Result<[Place; 2]> {
    let at_offset = |offset| {
        let mut place = shared;
        place.offset = Some(offset);
        place
    };
    match (&request.partition[..], &request.offset[..]) {
        ([] | [_], [] | [_]) => Ok([Place::Shared(shared); 2]),
        ([old, new], []) => Ok([old, new].map(|partition| Place::Own(shared.with_partition(partition)))),
        ([], [old, new]) => Ok([old, new].map(|offset| Place::Own(at_offset(*offset)))),
        _ => Err(refusal(
            "a comparison has two sides, and more places than that are given",
            "one --partition or --offset for both sides, or one for each",
        )),
    }
}

impl Place {
    /// Opens the volume; `None` for a directory.
    pub fn open(self, path: &Path, console: &Console) -> Result<Option<Disk>> {
        let (Self::Shared(place) | Self::Own(place)) = self;
        match self {
            Self::Shared(_) if path.is_dir() => return Ok(None),
            Self::Own(_) if path.is_dir() => {
                let problem = format!("{} is a directory, and has no partitions or offsets", path.display());
                return Err(refusal(problem, "one --partition or --offset, for the other side"));
            }
            _ => {}
        }
        let whole = place.place().open_disk(path, Access::Read, console)?;
        // A partition of a disk can be compared with the image of one volume.
        let is_bare = matches!(self, Self::Shared(_)) && place.offset.is_none() && whole.used_table().is_empty();
        let place = if is_bare { PlaceArgs::default() } else { place };
        Ok(Some(place.place().search_volume(whole, console)?))
    }
}
