//! Two entries that lead to one directory, where the directory does not say whose it is.

use crate::model::storage::{BLOCK, Storage, read_array};

/// Why the entries must stay as they are, if nothing shows which is right.
///
/// An interrupted move leaves two entries, and either may go. But if a directory is lost, one entry is really that
/// one's. And if the two lie in equal sectors, one of those was written to the wrong place.
pub(crate) fn why_undecidable(
    medium: &dyn Storage,
    entries: [u64; 2],
    has_lost_directory: bool,
) -> Option<&'static str> {
    let [one, other] = entries.map(|offset| offset - offset % BLOCK as u64);
    let is_copy = one != other && read_array::<BLOCK>(medium, one) == read_array(medium, other);
    (has_lost_directory || is_copy).then_some(UNDECIDABLE)
}

pub(crate) const UNDECIDABLE: &str = "nothing shows which of the two entries is right; fatdump extract saves the files";
