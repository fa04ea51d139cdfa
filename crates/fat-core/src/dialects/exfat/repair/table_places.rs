//! Where the bitmap and the up-case table are found to be.

use crate::dialects::exfat::volume::root::Structure;

/// A table as it should be.
pub(super) struct Wanted {
    pub structure: Structure,
    /// Whether its entry is missing, or says something else.
    pub needs_entry: bool,
}

#[derive(Default)]
pub(super) struct Tables {
    pub bitmap: Option<Wanted>,
    pub upcase: Option<Wanted>,
    /// Set if no up-case table can be used. It holds the offset of the old entry, if there is one.
    pub useless_upcase: Option<Option<u64>>,
}
