//! Finds the geometry of a volume, whatever has become of its boot sector.

use std::cmp::Ordering;

use super::agreement::{Agreement, FULL_SAMPLE, QUICK_SAMPLE};
use super::{infer, variants};
use crate::dialects::fat::record::boot_sector::{BootSector, USUAL_BACKUP_SECTOR};
use crate::dialects::fat::record::fat_type::{FIRST_CLUSTER, Link};
use crate::dialects::fat::record::floppy::{EIGHT_INCH, STANDARD};
use crate::dialects::fat::record::geometry::Geometry;
use crate::dialects::fat::volume::chain::LazyTable;
use crate::error::{Error, Result};
use crate::model::layout::Origin;
use crate::model::storage::{BLOCK, Storage, read_array};
use crate::model::wording::human_size;

pub(crate) struct Located {
    pub geometry: Geometry,
    pub origin: Origin,
    /// The boot sector as it should be.
    pub boot: BootSector,
    /// What is wrong with the one on the medium.
    pub complaint: String,
    /// Whether another geometry explains the volume as well, so that nothing may be written.
    pub is_undecided: bool,
}

impl Located {
    fn new(geometry: Geometry, origin: Origin, boot: BootSector) -> Self {
        Self { geometry, origin, boot, complaint: String::new(), is_undecided: false }
    }
}

/// Whether the storage starts with a FAT boot sector and holds a FAT where that says.
pub fn holds_fat(storage: &dyn Storage) -> bool {
    let boot = read_boot(storage, 0).unwrap_or(BootSector::BLANK);
    stated_geometry(storage, &boot).is_some_and(|geometry| {
        let agreement = Agreement::of(storage, &geometry, QUICK_SAMPLE);
        agreement.signed_fats > 0 || agreement.score() > 0
    })
}

/// The geometry that the volume's own drivers take: by the boot sector, or by the media byte where that has none.
pub(crate) fn stated_geometry(storage: &dyn Storage, boot: &BootSector) -> Option<Geometry> {
    Geometry::parse(boot).ok().or_else(|| Some(without_parameters(storage, boot)?.0))
}

pub(crate) fn read_boot(storage: &dyn Storage, offset: u64) -> Option<BootSector> {
    read_array(storage, offset).map(BootSector)
}

/// Like `locate`, for a volume that is to be checked or changed.
pub(crate) fn locate_for_writing(storage: &dyn Storage) -> Result<Located> {
    let located = locate(storage)?;
    if located.boot.is_bitlocker() || read_boot(storage, 0).is_some_and(|boot| boot.is_bitlocker()) {
        return Err(Error::refused(
            "it is a BitLocker volume, whose encrypted data only looks like a FAT volume; nothing was written",
            "the volume that cryptsetup or Windows unlocks",
        ));
    } else if located.origin == Origin::MediaByte && located.geometry.fats == 1 {
        let problem = "it is a disk of the BBC Master 512, whose layout is not known well enough to check or change it";
        return Err(Error::refused(problem, "fatdump, which reads it"));
    }
    Ok(located)
}

pub(crate) fn locate(storage: &dyn Storage) -> Result<Located> {
    let read = read_boot(storage, 0);
    let boot = read.clone().unwrap_or(BootSector::BLANK);
    // exFAT can lie over the remains of a FAT volume.
    if boot.bpb().oem_name == *b"EXFAT   " && boot.bpb().sector_size == 0 {
        return Err(Error::NotFat("it is exFAT".into()));
    }
    let mut located = match Geometry::parse(&boot) {
        Ok(geometry) => second_guess(storage, Located::new(geometry, Origin::BootSector, boot)),
        Err(why) => {
            crate::model::resize_marker::Marker::refuse(storage)?;
            super::master_512::refuse_interleaved(storage)?;
            let complaint = match read {
                None if storage.size() < 512 => "it is too short for a boot sector".into(),
                None => "the boot sector cannot be read".into(),
                Some(BootSector::BLANK) => "the boot sector is all zeros".into(),
                Some(_) => why,
            };
            match without_parameters(storage, &boot) {
                Some((geometry, origin)) => Located { complaint, ..Located::new(geometry, origin, BootSector::BLANK) },
                None => Located {
                    complaint: complaint.clone(),
                    ..replacement(storage, &boot).ok_or(Error::NotFat(complaint))?.0
                },
            }
        }
    };
    if located.boot.is_human68k() && has_blank_second_fat(storage, &located.geometry) {
        located.geometry.active_fat = Some(0);
    }
    if located.origin == Origin::BootSector && is_baseless(storage, &located.geometry) {
        return Err(Error::NotFat("neither FATs nor directories are where the boot sector says".into()));
    }
    let needed = located.geometry.data_offset();
    if needed > storage.size() {
        let problem =
            format!("the volume's tables reach to byte {needed}, but there are only {} bytes", storage.size());
        return Err(Error::refused(problem, "a complete copy of the volume"));
    }
    Ok(located)
}

/// Human68k's system disks have a second FAT that was never written.
fn has_blank_second_fat(storage: &dyn Storage, geometry: &Geometry) -> bool {
    let is_blank = |copy| {
        read_array::<128>(storage, geometry.fat_offset(copy))
            .is_some_and(|bytes| bytes == [0; 128] || bytes == [0xE5; 128])
    };
    geometry.fats == 2 && is_blank(1) && !is_blank(0)
}

/// Whether nothing bears the geometry out. Making its FATs agree would then overwrite who knows what.
fn is_baseless(storage: &dyn Storage, geometry: &Geometry) -> bool {
    let opening = |copy| read_array::<128>(storage, geometry.fat_offset(copy));
    let differ = geometry
        .live_fats()
        .filter_map(opening)
        .any(|bytes| opening(geometry.primary_fat()).is_some_and(|first| first != bytes));
    differ && matches!(Agreement::of(storage, geometry, FULL_SAMPLE), Agreement { confirmed: 0, signed_fats: 0, .. })
}

/// Keeps a well-formed boot sector unless the tree contradicts it and agrees with another.
fn second_guess(storage: &dyn Storage, given: Located) -> Located {
    let geometry = &given.geometry;
    let backup = geometry.boot_offsets().nth(1).and_then(|offset| Geometry::parse(&read_boot(storage, offset)?).ok());
    let is_cramped = geometry.counted_clusters() - geometry.clusters > geometry.clusters / 64 + 16;
    let is_disputed = backup.is_some_and(|backup| backup != *geometry);
    if !is_cramped && !is_disputed && !Agreement::of(storage, geometry, QUICK_SAMPLE).is_doubtful(geometry) {
        return given;
    }
    let ours = Agreement::of(storage, geometry, FULL_SAMPLE);
    // Two boot sectors that agree are doubted only if no file is where they say, and the entries or the FATs
    // contradict them. A tool that resizes writes both alike, and can get both wrong.
    let has_fats_in_place = ours.signed_fats == geometry.live_fats().len() as u32;
    let is_plausible =
        ours.refuted <= 1 && !is_cramped && has_fats_in_place && !is_root_inside_chain(storage, geometry);
    if backup == Some(*geometry) && (ours.placements() > 0 || is_plausible) && !ours.has_dots_in_root {
        return given;
    }
    let Some((other, theirs)) = replacement(storage, &given.boot) else {
        return unless_rivalled(storage, given, &ours);
    };
    let all_signed = theirs.signed_fats == other.geometry.live_fats().len() as u32;
    let explains_more = theirs.confirmed > ours.confirmed && theirs.score() > ours.score();
    let explains_as_much = theirs.confirmed >= ours.confirmed && theirs.score() >= ours.score();
    let only_ours_is_impossible = is_cramped
        || ours.signed_fats == 0 && all_signed
        || theirs.signed_fats > ours.signed_fats && geometry.active_fat.is_none()
        || other.origin == Origin::Backup
            && geometry.size() > storage.size()
            && other.geometry.size() <= storage.size();
    let finds_the_data = theirs.hints > ours.hints.max(0) && other.geometry.data_offset() != geometry.data_offset();
    let is_better = explains_more || explains_as_much && (only_ours_is_impossible || finds_the_data);
    let verdict = match other.origin {
        // An erased FAT only seems to have another media byte.
        _ if Geometry { media: geometry.media, ..other.geometry } == *geometry => Verdict::Keep,
        Origin::Backup if !is_better => weigh_backup(geometry, &ours, &other.geometry, &theirs),
        _ if !is_better => Verdict::Keep,
        Origin::Inferred if !only_ours_is_impossible => {
            let is_root_vouched_for = backup == Some(*geometry) && !is_root_inside_chain(storage, geometry);
            weigh_inference(geometry, &ours, &other.geometry, &theirs, is_root_vouched_for)
        }
        _ => Verdict::Replace,
    };
    match verdict {
        Verdict::Keep => unless_rivalled(storage, given, &ours),
        Verdict::Replace => {
            Located { complaint: "the boot sector contradicts the FATs and directories".into(), ..other }
        }
        Verdict::Undecided => {
            let size = human_size(other.geometry.bytes_in(1));
            let complaint = match other.origin {
                Origin::Backup => "the boot sector and its backup put the files in different places".into(),
                _ if other.geometry.cluster_size() == geometry.cluster_size() => OTHER_PLACES.into(),
                _ => format!("the chains fit clusters of {size} better than those that the boot sector states"),
            };
            Located { complaint, is_undecided: true, ..given }
        }
    }
}

const OTHER_PLACES: &str =
    "the files and directories fit another layout better than the one that the boot sector states";

/// Keeps a boot sector. But nothing is written under it if one other value in it would explain more.
fn unless_rivalled(storage: &dyn Storage, given: Located, ours: &Agreement) -> Located {
    if variants::has_better(storage, &given.boot, &given.geometry, ours) {
        return Located { complaint: OTHER_PLACES.into(), is_undecided: true, ..given };
    }
    given
}

/// Whether the root of a FAT32 volume is said to start in the middle of a chain.
fn is_root_inside_chain(storage: &dyn Storage, geometry: &Geometry) -> bool {
    let root = geometry.root_cluster;
    root > FIRST_CLUSTER
        && LazyTable::new(geometry, geometry.primary_fat()).get(storage, geometry, root - 1) == Link::Next(root)
}

enum Verdict {
    Keep,
    Replace,
    Undecided,
}

/// Decides between a boot sector and a backup that does not explain more. One of the two is damaged or stale.
fn weigh_backup(given: &Geometry, ours: &Agreement, backup: &Geometry, theirs: &Agreement) -> Verdict {
    let places = |geometry: &Geometry| (geometry.cluster_size(), geometry.data_offset(), geometry.root_cluster);
    let evidence = |agreement: &Agreement| (agreement.placements(), agreement.confirmed, agreement.signed_fats);
    match evidence(theirs).cmp(&evidence(ours)) {
        _ if places(given) == places(backup) => Verdict::Keep,
        Ordering::Less => Verdict::Keep,
        Ordering::Greater => Verdict::Replace,
        Ordering::Equal => Verdict::Undecided,
    }
}

/// Decides between a boot sector that is possible and an inferred geometry that explains more entries.
fn weigh_inference(
    given: &Geometry,
    ours: &Agreement,
    inferred: &Geometry,
    theirs: &Agreement,
    is_root_vouched_for: bool,
) -> Verdict {
    /// So many stale sizes are not all off by one factor.
    const CONVINCING_CHAINS: u32 = 3;
    let has_same_size = inferred.cluster_size() == given.cluster_size() && inferred.fat_type == given.fat_type;
    if has_same_size && inferred.data_offset() == given.data_offset() && inferred.root_cluster != given.root_cluster {
        // A subdirectory can have more files than the root, so their number does not move it.
        let is_refuted = ours.has_dots_in_root || ours.confirmed == 0 && !is_root_vouched_for;
        return if is_refuted { Verdict::Replace } else { Verdict::Keep };
    }
    // A formatter makes the FAT hardly larger than the clusters need, so its size bears the cluster size out.
    let is_snug = u64::from(given.clusters) * 2 > given.fat_type.capacity(given.fat_size() + BLOCK as u64);
    match theirs.placements().cmp(&ours.placements()) {
        // The directories of a disk image in a file are in their places too, but the chains do not fit their files.
        Ordering::Greater if theirs.refuted > ours.refuted && theirs.confirmed < 3 * theirs.refuted => {
            Verdict::Undecided
        }
        // Files of one size end in their places again if the data is shifted by that size.
        Ordering::Greater if ours.hints > 0 && theirs.marks() <= ours.marks() => Verdict::Undecided,
        Ordering::Greater => Verdict::Replace,
        Ordering::Less => Verdict::Keep,
        Ordering::Equal if has_same_size || theirs.confirmed >= ours.confirmed + CONVINCING_CHAINS => Verdict::Replace,
        Ordering::Equal if is_snug => Verdict::Keep,
        Ordering::Equal => Verdict::Undecided,
    }
}

/// The backup, or else a boot sector that is worked out from the rest of the volume.
fn replacement(storage: &dyn Storage, damaged: &BootSector) -> Option<(Located, Agreement)> {
    let offer = |geometry: Geometry, origin, boot| {
        (Located::new(geometry, origin, boot), Agreement::of(storage, &geometry, FULL_SAMPLE))
    };
    let backup = [512, 4096, 1024, 2048].into_iter().find_map(|sector_size: u32| {
        let offset = u64::from(USUAL_BACKUP_SECTOR * sector_size);
        let boot = read_boot(storage, offset)?;
        let geometry = Geometry::parse(&boot).ok().filter(|geometry| geometry.boot_offsets().nth(1) == Some(offset))?;
        Some(offer(geometry, Origin::Backup, boot))
            .filter(|(_, agreement)| agreement.signed_fats > 0 || agreement.score() > 0)
    });
    if backup.as_ref().is_some_and(|(backup, agreement)| !agreement.is_doubtful(&backup.geometry)) {
        return backup;
    }
    let inferred = infer::geometry(storage, damaged)
        .map(|geometry| offer(geometry, Origin::Inferred, infer::boot_sector(storage, &geometry, damaged)));
    match (backup, inferred) {
        (Some(backup), Some(inferred)) if beats_backup(&inferred, &backup) => Some(inferred),
        (backup, inferred) => backup.or(inferred),
    }
}

fn beats_backup((inferred, theirs): &(Located, Agreement), (backup, ours): &(Located, Agreement)) -> bool {
    let places = |geometry: &Geometry| (geometry.cluster_size(), geometry.data_offset());
    // A subdirectory can have more files than the root, so their number does not move a root that has entries.
    let moves_only_root = places(&inferred.geometry) == places(&backup.geometry);
    if moves_only_root && ours.confirmed > 0 && !ours.has_dots_in_root {
        return false;
    }
    theirs.score() > ours.score() && theirs.placements() > ours.placements()
}

/// The geometry of a healthy volume that has no parameters in their usual place.
fn without_parameters(storage: &dyn Storage, boot: &BootSector) -> Option<(Geometry, Origin)> {
    let is_there = |geometry: &Geometry| {
        let agreement = Agreement::of(storage, geometry, FULL_SAMPLE);
        agreement.signed_fats == geometry.fats && agreement.score() >= 0
    };
    let apricot = Geometry::parse(&boot.as_apricot()).ok().filter(is_there);
    apricot.map(|geometry| (geometry, Origin::Apricot)).or_else(|| {
        Some((by_media_byte(storage, boot).or_else(|| super::master_512::geometry(storage))?, Origin::MediaByte))
    })
}

/// DOS 1.x tells its formats by the first byte of the FAT.
fn by_media_byte(storage: &dyn Storage, boot: &BootSector) -> Option<Geometry> {
    let had_parameters = boot.identity().is_some() && !boot.is_fat32();
    let candidates = STANDARD[..4].iter().chain(&EIGHT_INCH).filter(|floppy| floppy.bytes() == storage.size());
    candidates
        .filter(|floppy| !had_parameters && (floppy.predates_parameters() || boot.has_x86_jump()))
        .map(Geometry::of_floppy)
        .find(|geometry| read_array(storage, geometry.fat_offset(0)) == Some([geometry.media, 0xFF, 0xFF]))
        .filter(|item| Agreement::of(storage, item, FULL_SAMPLE).score() >= 0)
}
