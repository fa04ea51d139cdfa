//! What the check of a partition table can find.

use fat_core::{Severity, Status};

/// A kind of finding about a partition table.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TableFindingKind {
    /// A name that never changes, such as `gpt-backup`.
    pub code: &'static str,
    /// How much it matters.
    pub severity: Severity,
    /// What it means.
    pub meaning: &'static str,
}

macro_rules! kinds {
    ($($name:ident $code:literal $severity:ident $meaning:literal;)*) => {
        $(pub(super) static $name: TableFindingKind =
            TableFindingKind { code: $code, severity: Severity::$severity, meaning: $meaning };)*

        /// All kinds of finding about a partition table.
        pub static TABLE_FINDING_KINDS: &[&TableFindingKind] = &[$(&$name),*];
    };
}

kinds! {
    VOLUME_MISSING "volume-missing" Error
        "An EFI partition holds no FAT volume, or a FAT partition or an Xbox's C or E holds nothing known.";
    PARTITION_TYPE "partition-type" Note
        "A partition of a FAT type holds another filesystem.";
    PARTITION_UNTYPED "partition-untyped" Error
        "An entry of an MBR leads to a volume and has type 0, so that only some systems use it.";
    PARTITION_PAST_END "partition-past-end" Error
        "A partition reaches beyond the end of the disk.";
    PARTITION_OVERLAP "partition-overlap" Error
        "A partition shares sectors with another one, or with an extended boot record.";
    PARTITION_BOUNDS "partition-bounds" Error
        "A partition has no sectors, starts at the table, or lies outside its extended partition or the GPT's usable sectors.";
    LOGICAL_CHAIN "logical-chain" Error
        "The chain of logical partitions is broken or loops, or there is more than one chain.";
    GPT_PRIMARY "gpt-primary" Error
        "The header or the array of the primary GPT is damaged.";
    GPT_BACKUP "gpt-backup" Error
        "The header or the array of the backup GPT is damaged, or lies beyond the end of the disk.";
    GPT_COPIES_DIFFER "gpt-copies-differ" Error
        "Both headers of the GPT are valid, and describe different tables.";
    GPT_BACKUP_NOT_AT_END "gpt-backup-not-at-end" Note
        "The disk is larger than its GPT says, as after an image was written to a larger card.";
    GPT_UNUSED "gpt-unused" Note
        "A GPT lies behind an ordinary MBR, as on many hybrid ISO images. Only the MBR is checked.";
    PROTECTIVE_MBR "protective-mbr" Error
        "A GPT has no protective MBR, so most systems ignore it.";
    HYBRID_MBR_DIFFERS "hybrid-mbr-differs" Error
        "A hybrid MBR and the GPT give a partition different places.";
    HYBRID_MBR_EXTRA "hybrid-mbr-extra" Note
        "A hybrid MBR has a partition that the GPT lacks. Its contents are not checked.";
}

/// One thing that the check of a partition table found, and its repair.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TableFinding {
    /// Its code and severity.
    pub kind: &'static TableFindingKind,
    /// The number of the partition that it is about.
    pub partition: Option<u32>,
    /// The other party to an overlap.
    pub other_partition: Option<u32>,
    /// The byte of the disk at which the partition or structure starts.
    pub offset: u64,
    /// What is wrong, in plain words.
    pub message: String,
    /// What the repair does, if there is one.
    pub repair: Option<&'static str>,
    /// Whether the repair is fit to be made unattended.
    pub is_safe: bool,
    /// What becomes of it.
    pub status: Status,
    /// Why it is left, unless the repair was simply declined.
    pub reason: Option<String>,
}

impl TableFinding {
    pub(super) fn new(kind: &'static TableFindingKind, offset: u64, message: impl Into<String>) -> Self {
        Self {
            kind,
            partition: None,
            other_partition: None,
            offset,
            message: message.into(),
            repair: None,
            is_safe: false,
            status: if kind.severity == Severity::Note { Status::Noted } else { Status::Left },
            reason: None,
        }
    }

    pub(super) fn about(self, partition: u32) -> Self {
        Self { partition: Some(partition), ..self }
    }

    pub(super) fn left_because(self, reason: impl ToString) -> Self {
        Self { reason: Some(reason.to_string()), ..self }
    }
}
