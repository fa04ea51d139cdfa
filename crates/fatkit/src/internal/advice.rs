//! What could be tried after an error or a notice. This is data: the terminal crate words it, with flags and tools.

use std::path::PathBuf;

use fat_disk::Partition;

use super::format::Setting;
use super::open::Place;

/// The way out of a refusal.
#[derive(Debug)]
pub enum Advice {
    /// Words that name no flag and no tool of ours. They complete "try ...".
    Plain(String),

    // For opening a target.
    NoPartitionChoice,
    ChoosePartition(Vec<Partition>),
    /// The offsets are in sectors.
    ChooseOffset(Vec<u64>),
    FormatIt,
    RecoverFiles,
    ConvertToRaw,
    RestoreTable,
    WriteToCopy,
    /// A repair makes the volume fit for changes. If `is_safe`, an unattended one is enough.
    Repair {
        target: PathBuf,
        place: Place,
        is_safe: bool,
    },

    // For files from the host.
    Exclude,
    LargerVolumeOrExclude,
    /// So many problems were reported as notices.
    SkipFiles {
        problems: u64,
    },
    /// So many problems were reported as notices.
    RenameFiles {
        problems: u64,
    },

    // For formatting.
    GiveSize,
    GiveSizeToCreate,
    GiveCardSize,
    SizeInMebibytes(u64),
    LargerSize,
    LargerSizeOrNone,
    XboxSize,
    NoPlace,
    ListBlockDevices,
    AllowExisting,
    SectorSize(u32),
    NoSectorSize,
    ClusterSize(u64),
    NoFilesystemChoice,
    UseGpt,
    NoGpt,
    FillXboxLater,
    /// Only a new file can be compressed, and this target would be changed in place.
    CompressNewFile {
        target: String,
    },
    /// The filesystem that `system` names has no such setting.
    DropSetting {
        setting: Setting,
        system: &'static str,
        works_on_fat: bool,
    },

    // For edits.
    NameDestination,
    MakeDirectory,
    RemoveRecursively,
    AttributeAndPath,
    RunInShell,
    TryFilter {
        path: String,
        program: String,
    },
    CleanUp,
    JournalElsewhere,
    /// It has the command line that began the resize.
    ResumeResize(String),

    // For recovery.
    FewerFiles,

    // For cards.
    ListCards,
    WholeCard,
    CopyImageElsewhere,
    DownloadAgainOrExact,
    CardThenImage,
    ReplaceOrRename,
    BackupElsewhere,
    SameProbe,
    RestoreProbe {
        card: String,
        has_own_folder: bool,
    },
}

impl From<&str> for Advice {
    fn from(text: &str) -> Self {
        Self::Plain(text.into())
    }
}

impl From<String> for Advice {
    fn from(text: String) -> Self {
        Self::Plain(text)
    }
}

/// What a tool can add to a notice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hint {
    /// The volume that was chosen starts at this sector.
    Offset(u64),
    CameraPreset,
    UpdateKernelTable,
    BackupElsewhere,
    ReplaceFiles,
    RecoverRest,
    NameWholeDisk,
    NameTwoPartitions,
}
