//! The rules for partitions that hold in every kind of table.

use std::ops::Range;

use fat_core::{Storage, human_size};

use super::finding::{PARTITION_OVERLAP, PARTITION_PAST_END, PARTITION_TYPE, TableFinding, VOLUME_MISSING};
use super::report::{TableFormat, TableReport};
use crate::{Contents, Disk, Partition};

/// ISO 9660 leaves the bytes before its volume descriptors to partition tables (ECMA-119, section 6.2.1).
const ISO_SYSTEM_AREA: u64 = 32 << 10;

pub(super) const NO_SINGLE_ANSWER: &str =
    "nothing on the disk proves the right place; correct it with a partition editor";

/// What the type of a partition promises.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    EfiSystem,
    Fat,
    /// Nothing that can be checked here. Basic Data and type 7 can hold NTFS too, or be empty.
    Any,
}

pub(super) struct Listed {
    pub partition: Partition,
    pub role: Role,
}

pub(super) fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start.max(other.start) < one.end.min(other.end)
}

pub(super) fn contains(outer: &Range<u64>, inner: &Range<u64>) -> bool {
    outer.start <= inner.start && inner.end <= outer.end
}

pub(super) fn is_iso(disk: &Disk) -> bool {
    disk.has_signature(ISO_SYSTEM_AREA + 1, b"CD001")
}

/// Whether these bytes are the partition that a hybrid ISO image has for itself. It may enclose the table, and
/// partitions that are files of the image.
pub(super) fn is_iso_partition(disk: &Disk, bytes: &Range<u64>) -> bool {
    bytes.start <= ISO_SYSTEM_AREA && bytes.end > ISO_SYSTEM_AREA && is_iso(disk)
}

pub(super) fn check(disk: &Disk, listed: &[Listed], report: &mut TableReport) {
    for Listed { partition, .. } in listed {
        check_end(disk, partition, report);
    }
    check_overlaps(disk, listed, report);
    for listed in listed {
        check_contents(disk, listed, report);
    }
}

pub(super) fn check_end(disk: &Disk, partition: &Partition, report: &mut TableReport) {
    let end = partition.bytes().end;
    if end <= disk.size() {
        return;
    }
    let message =
        format!("It ends at byte {end}, which is {} beyond the end of the disk.", human_size(end - disk.size()));
    let finding = TableFinding::new(&PARTITION_PAST_END, partition.start, message).about(partition.number);
    report.findings.push(finding.left_because("the image is cut short, or the card is too small; get a complete copy"));
    report.doubtful.insert(partition.number);
}

/// Compares each partition with the earlier one that reaches furthest. That finds every partition that has an overlap,
/// with at most one finding for each.
fn check_overlaps(disk: &Disk, listed: &[Listed], report: &mut TableReport) {
    let mut sorted: Vec<&Partition> = listed.iter().map(|listed| &listed.partition).collect();
    if report.format == TableFormat::Mbr {
        // Such an entry describes the disk itself, as formatters and ISO images write it.
        sorted.retain(|partition| partition.start > 0);
    }
    sorted.sort_by_key(|partition| (partition.start, std::cmp::Reverse(partition.size)));
    if let Some(index) = sorted.iter().position(|partition| is_iso_partition(disk, &partition.bytes())) {
        let iso = sorted.remove(index);
        for other in &sorted {
            if overlap(&iso.bytes(), &other.bytes()) && !contains(&iso.bytes(), &other.bytes()) {
                report_overlap(other, iso, report);
            }
        }
    }
    let mut furthest: Option<&Partition> = None;
    for partition in sorted {
        if let Some(earlier) = furthest
            && overlap(&earlier.bytes(), &partition.bytes())
        {
            report_overlap(partition, earlier, report);
        }
        if furthest.is_none_or(|earlier| earlier.bytes().end < partition.bytes().end) {
            furthest = Some(partition);
        }
    }
}

pub(super) fn report_overlap(partition: &Partition, other: &Partition, report: &mut TableReport) {
    let start = partition.start.max(other.start);
    let shared = partition.bytes().end.min(other.bytes().end) - start;
    let message = format!("It shares {} with partition {}, from byte {start} on.", human_size(shared), other.number);
    let mut finding = TableFinding::new(&PARTITION_OVERLAP, partition.start, message).about(partition.number);
    finding.other_partition = Some(other.number);
    report.findings.push(finding.left_because(NO_SINGLE_ANSWER));
    report.doubtful.extend([partition.number, other.number]);
}

fn check_contents(disk: &Disk, Listed { partition, role }: &Listed, report: &mut TableReport) {
    // A partition that starts beyond the end has its finding already.
    let Ok(inner) = disk.partition(partition) else { return };
    let contents = Contents::of(&inner);
    if *role == Role::Any || contents.may_be_volume() {
        return;
    }
    let promised = if *role == Role::EfiSystem { "an EFI System partition" } else { "a FAT partition" };
    let missing = |message: String| TableFinding::new(&VOLUME_MISSING, partition.start, message);
    let finding = match contents.foreign_format() {
        Some(foreign) if *role == Role::Fat => {
            TableFinding::new(&PARTITION_TYPE, partition.start, format!("It is {promised}, and holds {foreign}."))
        }
        Some(foreign) => missing(format!("It is {promised}, and holds {foreign}."))
            .left_because("firmware needs a FAT volume there; format it, or give it another type"),
        None => {
            let state = if contents.looks_blank() { "looks blank" } else { "holds no volume that can be found" };
            missing(format!("It is {promised}, and {state}."))
                .left_because("nothing is there to repair; if it held files, recover them before it is formatted")
        }
    };
    report.findings.push(finding.about(partition.number));
}
