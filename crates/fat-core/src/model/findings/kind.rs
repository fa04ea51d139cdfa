//! Every kind of finding, as one row of one table. Reports, JSON and the manual all come from here.

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// A harmless oddity. It is left alone.
    Note,
    /// Damage.
    Error,
}

/// A kind of finding.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FindingKind {
    /// A name that never changes, such as `cross-link`.
    pub code: &'static str,
    /// How much it matters.
    pub severity: Severity,
    /// What it means.
    pub meaning: &'static str,
    /// What is done about it.
    pub repair: &'static str,
}

impl FindingKind {
    /// Whether its repair can give lost clusters back to their owner.
    pub(crate) fn draws_on_lost_clusters(&self) -> bool {
        let directories =
            [&HIDDEN_ENTRIES, &DIRECTORY_CHAIN, &DIRECTORY_CYCLE, &DIRECTORY_MISSING, &ENTRY_TYPE, &ENTRY_SET];
        directories.contains(&self) || [&CHAIN_BROKEN, &CHAIN_LOOP, &CHAIN_TOO_SHORT, &CROSS_LINK].contains(&self)
    }
}

macro_rules! kinds {
    ($($name:ident $code:literal $severity:ident $meaning:literal $repair:literal;)*) => {
        $(pub(crate) static $name: FindingKind =
            FindingKind { code: $code, severity: Severity::$severity, meaning: $meaning, repair: $repair };)*

        /// All kinds of finding.
        pub static FINDING_KINDS: &[&FindingKind] = &[$(&$name),*];
    };
}

kinds! {
    BOOT_SECTOR "boot-sector" Error
        "The boot sector is destroyed, or contradicts the rest of the volume."
        "Restored from the backup, or worked out from the FATs and directories.";
    BACKUP_BOOT_SECTOR "backup-boot-sector" Error
        "The backup boot sector is destroyed, or has other parameters."
        "Rewritten from the boot sector.";
    VOLUME_TRUNCATED "volume-truncated" Error
        "The volume is larger than its medium."
        "An image file is extended; on a device or partition the volume is shrunk.";
    FILE_TRUNCATED "file-truncated" Error
        "Part of a file lies beyond the end of the medium."
        "The file keeps what lies before that part.";
    FS_INFO "fs-info" Error
        "The FSInfo sector is destroyed."
        "Rebuilt.";
    FREE_COUNT "free-count" Error
        "FSInfo's count of free clusters is wrong."
        "Set to the true count.";
    DIRTY "dirty" Error
        "The volume was not unmounted cleanly."
        "Both flags are cleared, last of all, if no error is left.";
    HARD_ERROR "hard-error" Error
        "A driver has recorded an I/O error."
        "The flag is cleared; `-t` finds the sectors.";
    FAT_RESERVED_ENTRY "fat-reserved-entry" Error
        "FAT[0] or FAT[1] holds an impossible value."
        "Set to the standard value.";
    FAT_COPIES_DIFFER "fat-copies-differ" Error
        "The copies of the FAT differ, or one cannot be read."
        "Merged entry by entry, by which copy agrees with the directory tree.";
    FAT_GARBLED "fat-garbled" Error
        "A sector is noise or erased, or a 12-bit entry is half zeroed, in every copy of the FAT."
        "It is cleared, and the chains in it are worked out again.";
    FAT_UNREADABLE "fat-unreadable" Error
        "A sector cannot be read in any copy of the FAT."
        "None: nothing is written. Copy the medium with a rescue tool and repair the copy.";
    CHAIN_BROKEN "chain-broken" Error
        "A file's chain leads to a free, bad or impossible cluster."
        "Joined to its lost rest. Else the file is cut there, and a guess at the rest goes to `FOUND.nnn`.";
    CHAIN_LOOP "chain-loop" Error
        "A file's chain leads back into itself."
        "Joined to its lost rest, or ended before the loop.";
    CROSS_LINK "cross-link" Error
        "A file's chain runs into another file or a directory."
        "The proven owner keeps the clusters and the other gets its lost rest. Without proof, both keep a copy.";
    CHAIN_TOO_SHORT "chain-too-short" Error
        "A file's chain ends before its size is reached."
        "Joined to its lost rest, or the size is lowered.";
    CHAIN_TOO_LONG "chain-too-long" Error
        "A file's chain goes on beyond its size."
        "The file keeps its size, and the longer version goes to `FOUND.nnn`. Surplus zeros are freed.";
    LOST_CHAIN "lost-chain" Error
        "Allocated clusters belong to no file."
        "Put back under the name of its deleted entry where that is proven, else saved in `FOUND.nnn`. Data is freed only with `--free-lost`.";
    LOST_DIRECTORY "lost-directory" Error
        "A directory, or part of one, has no entry."
        "Attached under the parent that its `..` names, else in `FOUND.nnn`.";
    DIRECTORY_CHAIN "directory-chain" Error
        "A directory's chain is broken, loops, or runs into something else."
        "Joined to its lost rest, or ended. Clusters that hold no entries are taken out, not overwritten.";
    DIRECTORY_OVERSIZED "directory-oversized" Error
        "A directory has more than 65,536 slots."
        "Ended at the limit; the rest becomes a directory in `FOUND.nnn`.";
    DIRECTORY_CYCLE "directory-cycle" Error
        "An entry leads to a directory that another entry has, such as its own parent."
        "Pointed at its lost directory, or removed.";
    DIRECTORY_MISSING "directory-missing" Error
        "A directory's first cluster holds no directory."
        "Pointed at its lost directory, or given a new first cluster.";
    DIRECTORY_UNREADABLE "directory-unreadable" Error
        "A sector of a directory cannot be read."
        "None, and nothing is taken for lost. Copy the medium with a rescue tool and repair the copy.";
    DIRECTORY_GARBAGE "directory-garbage" Error
        "Slots of a directory hold garbage."
        "Those slots are cleared.";
    HIDDEN_ENTRIES "hidden-entries" Error
        "Entries that own clusters stand after the end marker."
        "The gap before them is closed.";
    STALE_ENTRIES "stale-entries" Error
        "Entries that own nothing stand after the end marker, where Linux would list them."
        "Marked as unused.";
    DOT_ENTRY "dot-entry" Error
        "`.` or `..` is wrong, missing or out of place."
        "Rewritten. An entry in their place is moved.";
    ENTRY_TYPE "entry-type" Error
        "An entry's attributes or size contradict what it points to."
        "Made a file or a directory, by what is really there.";
    DUPLICATE_ENTRY "duplicate-entry" Error
        "A directory has the very same entry twice."
        "One is removed.";
    ILLEGAL_NAME "illegal-name" Error
        "A name holds characters that FAT forbids."
        "They are replaced. A new short name keeps the long one.";
    DUPLICATE_NAME "duplicate-name" Error
        "Two entries of a directory have the same name."
        "One gets a numeric tail. A new short name keeps the long one.";
    LONG_NAME_DAMAGED "long-name-damaged" Error
        "A long name has a wrong checksum, order or reserved field, and plainly belongs to its entry."
        "Bound to the entry again.";
    LONG_NAME_ORPHAN "long-name-orphan" Error
        "Long-name slots belong to no entry."
        "Marked as deleted.";
    LABEL_ENTRY "label-entry" Error
        "A label stands outside the root directory, has a size or a cluster, or is not upper case where that is asked for."
        "Removed, or put right.";
    ENTRY_SET "entry-set" Error
        "exFAT: the entries of a file have a wrong checksum, count or type, or some are gone."
        "The field that the checksum points to is restored. Else the set is sealed again, or rebuilt from what is left.";
    NAME_HASH "name-hash" Error
        "exFAT: the hash of a name is wrong, so that no driver finds the file."
        "Corrected.";
    ENTRY_LENGTH "entry-length" Error
        "exFAT: a directory's length is not that of its clusters, or more of a file is said to be written than it has."
        "Rounded to the clusters, or set to the size.";
    BITMAP "bitmap" Error
        "exFAT: clusters in use are marked free, or the bitmap's entry or chain is damaged."
        "Marked as used, or rebuilt. If the bitmap cannot be found, nothing is written.";
    UPCASE_TABLE "up-case-table" Error
        "exFAT: the up-case table is missing or damaged."
        "The recommended table is written.";
    BAD_CLUSTER "bad-cluster" Error
        "The surface scan could not read a cluster."
        "Marked as bad. What can be read of a file's cluster is moved to a good one.";
    REQUESTED "requested" Error
        "A file is to be deleted or undeleted (`fsck.fat -d` and `-u`)."
        "As asked.";
    PLAN_UNSOUND "plan-unsound" Error
        "The planned repairs did not pass their own check, or would overwrite what may be a file."
        "None: nothing is written. Do not format; `fatdump recover` gets the files off.";
    UNRECORDED_DATA "unrecorded-data" Note
        "exFAT: on a dirty volume, a file's own clusters hold data after ValidDataLength, which reads as zeros."
        "None. `fatdump cat --past-valid-length` saves the file with that data.";
    LABEL_DIFFERS "label-differs" Note
        "The boot sector's label is not the root directory's, as Windows leaves it."
        "None. `fatlabel` sets both.";
    FREE_COUNT_UNKNOWN "free-count-unknown" Note
        "FSInfo does not know the count of free clusters."
        "None.";
    BOOT_ODDITY "boot-oddity" Note
        "The boot sector is unusual: no parameters or signature, other code than its backup, or a FAT that lacks the last clusters."
        "None.";
    NAME_ODDITY "name-oddity" Note
        "A short name holds one of `+,;=[]`, which only a long name should. Linux reads it."
        "None, as a change would take the file's path.";
    BASIC_ODDITY "basic-oddity" Note
        "8-bit FAT: a file is a second name of another, or ends in a reserved cluster."
        "None. The disk is not edited, as that could free what another file needs.";
    UNDERSIZED_FAT32 "undersized-fat32" Note
        "A FAT32 volume has fewer than 65,525 clusters. Linux reads it; Windows and some firmware do not."
        "None.";
}
