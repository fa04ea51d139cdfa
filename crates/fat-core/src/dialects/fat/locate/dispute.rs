//! Decides whether a well-formed boot sector is right.
//!
//! It is kept unless the tree contradicts it and agrees with another. Throughout, `ours` is the agreement of the tree
//! with the given boot sector, and `theirs` is that with its possible replacement.

use std::cmp::Ordering;

use super::agreement::{Agreement, FULL_SAMPLE, QUICK_SAMPLE, places_clusters_alike};
use super::choice::{Located, read_boot};
use super::replacement::{self, Replacement};
use super::variants;
use crate::dialects::fat::record::boot_sector::USUAL_ROOT_ENTRIES;
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, Link};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::volume::chain::LazyTable;
use crate::model::layout::Origin;
use crate::model::storage::{BLOCK, Storage};
use crate::model::wording::human_size;

/// Stale sizes do not explain why this many more chains fit another size of cluster.
const CONVINCING_CHAINS: u32 = 3;

const OTHER_PLACES: &str =
    "the files and directories fit another layout better than the one that the boot sector states";

enum Verdict {
    Keep,
    Replace,
    Undecided,
}

/// Returns the given boot sector, its replacement, or the given one marked as undecided.
pub(super) fn settle(storage: &dyn Storage, given: Located) -> Located {
    let geometry = given.geometry;
    let backup = geometry_of_backup(storage, &geometry);
    let is_in_doubt = has_too_small_fat(&geometry)
        || backup.is_some_and(|backup| backup != geometry)
        || Agreement::of(storage, &geometry, QUICK_SAMPLE).is_doubtful(&geometry);
    if !is_in_doubt {
        return given;
    }
    let ours = Agreement::of(storage, &geometry, FULL_SAMPLE);
    let dispute = Dispute { storage, given: geometry, ours, has_equal_backup: backup == Some(geometry) };
    if dispute.is_settled_by_backup() {
        return given;
    }
    let Some(other) = replacement::find(storage, &given.boot) else {
        return keep_unless_rivalled(storage, given, &ours);
    };
    match dispute.judge(&other) {
        Verdict::Keep => keep_unless_rivalled(storage, given, &ours),
        Verdict::Replace => {
            Located { complaint: "the boot sector contradicts the FATs and directories".into(), ..other.located }
        }
        Verdict::Undecided => {
            Located { complaint: describe_doubt(&geometry, &other.located), is_undecided: true, ..given }
        }
    }
}

fn geometry_of_backup(storage: &dyn Storage, geometry: &Geometry) -> Option<Geometry> {
    let offset = geometry.boot_offsets().nth(1)?;
    Geometry::parse(&read_boot(storage, offset)?).ok()
}

/// Whether the FAT lacks entries for more clusters than a formatter's rounding explains.
fn has_too_small_fat(geometry: &Geometry) -> bool {
    geometry.counted_clusters() - geometry.clusters > geometry.clusters / 64 + 16
}

/// Keeps a boot sector. But nothing is written under it if one other value in it would explain more.
fn keep_unless_rivalled(storage: &dyn Storage, given: Located, ours: &Agreement) -> Located {
    if variants::has_better(storage, &given.boot, &given.geometry, ours) {
        return Located { complaint: OTHER_PLACES.into(), is_undecided: true, ..given };
    }
    given
}

fn describe_doubt(given: &Geometry, other: &Located) -> String {
    if other.origin == Origin::Backup {
        "the boot sector and its backup put the files in different places".into()
    } else if other.geometry.cluster_size() == given.cluster_size() {
        OTHER_PLACES.into()
    } else {
        let size = human_size(other.geometry.bytes_in(1));
        format!("the chains fit clusters of {size} better than those that the boot sector states")
    }
}

/// What is known about a boot sector that is in doubt.
struct Dispute<'a> {
    storage: &'a dyn Storage,
    given: Geometry,
    ours: Agreement,
    /// Whether its backup states the same geometry.
    has_equal_backup: bool,
}

impl Dispute<'_> {
    /// Two boot sectors that agree are doubted only if no file is where they say, and the entries or the FATs
    /// contradict them. A tool that resizes writes both alike, and can get both wrong.
    fn is_settled_by_backup(&self) -> bool {
        let Self { given, ours, .. } = self;
        let is_plausible = ours.refuted <= 1
            && !has_too_small_fat(given)
            && ours.has_all_fats_signed(given)
            && !self.is_root_inside_chain();
        self.has_equal_backup && (ours.placements() > 0 || is_plausible) && !ours.has_dots_in_root
    }

    /// Whether the root of a FAT32 volume is said to start in the middle of a chain.
    fn is_root_inside_chain(&self) -> bool {
        let given = &self.given;
        let root = given.root_cluster;
        root > FIRST_CLUSTER
            && LazyTable::new(given, given.primary_fat()).get(self.storage, given, root - 1) == Link::Next(root)
    }

    fn judge(&self, other: &Replacement) -> Verdict {
        let geometry = &other.located.geometry;
        // An erased FAT only seems to have another media byte.
        if (Geometry { media: self.given.media, ..*geometry }) == self.given {
            return Verdict::Keep;
        }
        let is_better = self.is_better(other);
        match other.located.origin {
            Origin::Backup if !is_better => self.weigh_backup(geometry, &other.agreement),
            _ if !is_better => Verdict::Keep,
            Origin::Inferred if !self.is_only_ours_impossible(other) => {
                self.weigh_inference(geometry, &other.agreement)
            }
            _ => Verdict::Replace,
        }
    }

    fn is_better(&self, other: &Replacement) -> bool {
        let ours = &self.ours;
        let theirs = &other.agreement;
        let explains_more = theirs.confirmed > ours.confirmed && theirs.score() > ours.score();
        let explains_as_much = theirs.confirmed >= ours.confirmed && theirs.score() >= ours.score();
        let finds_the_data =
            theirs.hints > ours.hints.max(0) && other.located.geometry.data_offset() != self.given.data_offset();
        explains_more || (explains_as_much && (self.is_only_ours_impossible(other) || finds_the_data))
    }

    /// Whether the FATs or the size of the medium speak against the given geometry, and not against the other.
    fn is_only_ours_impossible(&self, other: &Replacement) -> bool {
        let Self { given, ours, .. } = self;
        let theirs = &other.agreement;
        let geometry = &other.located.geometry;
        let medium = self.storage.size();
        let only_theirs_has_fats = ours.signed_fats == 0 && theirs.has_all_fats_signed(geometry);
        let theirs_has_more_fats = theirs.signed_fats > ours.signed_fats && given.active_fat.is_none();
        let only_backup_fits_medium =
            other.located.origin == Origin::Backup && given.size() > medium && geometry.size() <= medium;
        has_too_small_fat(given) || only_theirs_has_fats || theirs_has_more_fats || only_backup_fits_medium
    }

    /// Decides between a boot sector and a backup that does not explain more. One of the two is damaged or stale.
    fn weigh_backup(&self, backup: &Geometry, theirs: &Agreement) -> Verdict {
        if places_clusters_alike(&self.given, backup) && self.given.root_cluster == backup.root_cluster {
            return Verdict::Keep;
        }
        let evidence = |agreement: &Agreement| (agreement.placements(), agreement.confirmed, agreement.signed_fats);
        match evidence(theirs).cmp(&evidence(&self.ours)) {
            Ordering::Less => Verdict::Keep,
            Ordering::Greater => Verdict::Replace,
            Ordering::Equal => Verdict::Undecided,
        }
    }

    /// Decides between a boot sector that is possible and an inferred geometry that explains more entries.
    fn weigh_inference(&self, inferred: &Geometry, theirs: &Agreement) -> Verdict {
        let Self { given, ours, .. } = self;
        let has_same_sizes = inferred.cluster_size() == given.cluster_size() && inferred.fat_type == given.fat_type;
        let moves_only_root = has_same_sizes
            && inferred.data_offset() == given.data_offset()
            && inferred.root_cluster != given.root_cluster;
        if moves_only_root {
            // A subdirectory can have more files than the root, so their number does not move it.
            let is_root_vouched_for = self.has_equal_backup && !self.is_root_inside_chain();
            let is_refuted = ours.has_dots_in_root || (ours.confirmed == 0 && !is_root_vouched_for);
            return if is_refuted { Verdict::Replace } else { Verdict::Keep };
        }
        // The directories of a disk image in a file are in their places too, but the chains do not fit their files.
        let may_be_disk_image = theirs.refuted > ours.refuted && theirs.confirmed < 3 * theirs.refuted;
        // Files of one size end in their places again if the data is shifted by that size.
        let may_be_shifted = ours.hints > 0 && theirs.marks() <= ours.marks();
        let has_convincing_chains = theirs.confirmed >= ours.confirmed + CONVINCING_CHAINS;
        // A formatter makes the FAT hardly larger than the clusters need, so its size confirms the size of a cluster.
        let is_fat_snug = u64::from(given.clusters) * 2 > given.fat_type.capacity(given.fat_size() + BLOCK as u64);
        // Another size of the root only moves the data, so it needs something that shows where the data lies.
        let resizes_usual_root =
            has_same_sizes && inferred.root_offset() == given.root_offset() && given.root_entries == USUAL_ROOT_ENTRIES;
        match theirs.placements().cmp(&ours.placements()) {
            Ordering::Greater if may_be_disk_image || may_be_shifted => Verdict::Undecided,
            Ordering::Greater => Verdict::Replace,
            Ordering::Less => Verdict::Keep,
            Ordering::Equal if resizes_usual_root => Verdict::Undecided,
            Ordering::Equal if has_same_sizes || has_convincing_chains => Verdict::Replace,
            Ordering::Equal if is_fat_snug => Verdict::Keep,
            Ordering::Equal => Verdict::Undecided,
        }
    }
}
