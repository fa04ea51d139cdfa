//! What a caller asks of a check.

use crate::model::entry::code_page::CodePage;
use crate::model::entry::time::Timestamp;

/// How to check, and what to plan.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CheckOptions {
    /// The code page of short names and labels.
    pub code_page: CodePage,
    /// The time that new entries get.
    pub now: Timestamp,
    /// Plan only repairs that are proven or lose nothing, and no large copies that can be done without.
    pub unattended: bool,
    /// Free lost data instead of saving it.
    pub free_lost: bool,
    /// Read every cluster, and mark those that fail as bad.
    pub scan_surface: bool,
    /// The FAT, counted from 0, to believe where the tree does not decide between the copies.
    pub preferred_fat: Option<u32>,
    /// Treat a space inside a short name as illegal.
    pub forbid_spaces: bool,
    /// Treat lower case in a label as illegal.
    pub forbid_lower_case_labels: bool,
    /// Files to delete.
    pub delete: Vec<String>,
    /// Deleted files to bring back.
    pub undelete: Vec<String>,
}
