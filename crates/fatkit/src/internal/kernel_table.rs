//! Keeps the kernel's view of a device's partitions up to date.

use fat_disk::Disk;

use super::{Hint, Supervisor};
use crate::Notice;

/// Has the kernel read the partition table again. The disk is complete by now, so a failure is only a warning.
pub(crate) fn reread_partitions(disk: &Disk, supervisor: &dyn Supervisor) {
    if let Err(error) = disk.reread_partitions() {
        supervisor.notice(Notice::warning("kernel-table-stale", error.to_string()).with_hint(Hint::UpdateKernelTable));
    }
}

/// Whether it is a device on which the kernel knows partitions.
pub(crate) fn has_partitions(disk: &Disk) -> bool {
    disk.device().is_some_and(|device| device.has_partitions)
}

/// Whether it is a device that is a partition of another.
pub(crate) fn is_partition(disk: &Disk) -> bool {
    disk.device().is_some_and(|device| device.partition_start.is_some())
}

/// The byte at which it starts on its medium, also if it was opened through the device of a partition.
pub(crate) fn start_on_medium(disk: &Disk) -> u64 {
    disk.start() + disk.device().and_then(|device| device.partition_start).unwrap_or(0)
}
