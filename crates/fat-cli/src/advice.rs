//! Words the library's advice for a user of the tools, with the flags and the commands that carry it out.

use fat_core::{counted, human_size};
use fat_disk::Partition;
use fatkit::Notice;
use fatkit::internal::format::Setting;
use fatkit::internal::open::{Offset, Place};
use fatkit::internal::{Advice, Hint};

/// For a medium on which no volume is found.
pub(crate) const RECOVERY_ADVICE: &str =
    "fatdump recover TARGET DIR; nothing was written and the files may still be there, so do not format it";
const BACKUP_ADVICE: &str = "--backup-dir with a folder on another disk";

/// A word as a shell takes it.
pub fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty()
        && word.chars().all(|character| character.is_alphanumeric() || "/._-+=:,@%".contains(character));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// The words that follow "try:".
pub fn advice_text(advice: &Advice) -> String {
    let text = match advice {
        Advice::Plain(text) => text,

        Advice::NoPartitionChoice => "leaving out --partition",
        Advice::ChoosePartition(partitions) => &partition_choices(partitions),
        Advice::ChooseOffset(sectors) => &alternatives(sectors.iter().map(|sector| format!("--offset {sector}"))),
        Advice::FormatIt => "mkfat --size, to make one",
        Advice::RecoverFiles => RECOVERY_ADVICE,
        Advice::ConvertToRaw => "converting it to a raw image first, as qemu-img convert does",
        Advice::RestoreTable => "restoring the partition table, as testdisk does",
        Advice::WriteToCopy => "-o OUT, to write the result to a new file",
        Advice::Repair { target, place, is_safe } => {
            let mode = if *is_safe { "-p" } else { "-y" };
            &format!("fatck {mode} {}{}", place_option(place), quoted(&target.display().to_string()))
        }

        Advice::Exclude => "--exclude",
        Advice::LargerVolumeOrExclude => "a larger volume, or --exclude",
        Advice::SkipFiles { .. } => "--exclude, or --skip-unsupported",
        Advice::RenameFiles { .. } => "renaming those files, or leaving them out",

        Advice::GiveSize => "--size",
        Advice::GiveSizeToCreate => "--size, to create an image",
        Advice::GiveCardSize => "--size, with the size of the card",
        Advice::SizeInMebibytes(size) => &format!("--size {size}M"),
        Advice::LargerSize => "a larger --size",
        Advice::LargerSizeOrNone => "a larger --size, or none",
        Advice::XboxSize => "--size 8G, or up to 2T",
        Advice::NoPlace => "leaving out --partition and --offset",
        Advice::ListBlockDevices => "lsblk, to see which there are",
        Advice::AllowExisting => "leaving out -C",
        Advice::SectorSize(size) => &format!("-S {size}"),
        Advice::NoSectorSize => "leaving out -S",
        Advice::ClusterSize(size) => &format!("--cluster-size {size}"),
        Advice::NoFilesystemChoice => "leaving out -F",
        Advice::UseGpt => "--partition-table gpt",
        Advice::NoGpt => "leaving out --partition-table gpt",
        Advice::FillXboxLater => "fatedit put --partition E afterwards",
        Advice::CompressNewFile { .. } => "--size, or another name",
        Advice::DropSetting { works_on_fat: true, .. } => "leaving it out, or -F 32",
        Advice::DropSetting { works_on_fat: false, .. } => "leaving it out",

        Advice::NameDestination => "a DEST that names the file",
        Advice::MakeDirectory => "fatedit mkdir, to make it",
        Advice::RemoveRecursively => "-r, to remove all that is in it",
        Advice::AttributeAndPath => "+h /PATH; fatdump ls -l shows the attributes",
        Advice::RunInShell => "sh -c '...', if it needs a shell",
        Advice::TryFilter { path, program } => &format!("fatdump cat TARGET {path} | {program} ..., to see why"),
        Advice::CleanUp => "fatck -p, which cleans up",
        Advice::JournalElsewhere => "--journal on another disk",
        Advice::ResumeResize(command) => &format!("{command}; if the journal is lost, fatdump recover"),

        Advice::FewerFiles => "another folder, or fewer files with --type or a path",

        Advice::ListCards => "fatcard list",
        Advice::WholeCard => "the whole card, as fatcard list names it",
        Advice::CopyImageElsewhere => "fatcard list, or a copy of the image on another disk",
        Advice::DownloadAgainOrExact => "downloading it again, or --exact if it is meant to be so",
        Advice::CardThenImage => "fatcard read DEVICE IMAGE, in this order",
        Advice::ReplaceOrRename => "--force, or another name",
        Advice::BackupElsewhere => BACKUP_ADVICE,
        Advice::SameProbe => "the card, the user and the --backup-dir of the probe that did not finish",
        Advice::RestoreProbe { card, has_own_folder } => {
            let option = if *has_own_folder { " with the same --backup-dir" } else { "" };
            &format!("fatcard probe --restore {card}{option}, before the card is used again")
        }
    };
    text.into()
}

/// The problem in the tools' own words, where the library's would not do at a terminal.
pub(crate) fn problem_text(advice: &Advice) -> Option<String> {
    match advice {
        // Each problem has had a line of its own.
        Advice::SkipFiles { problems } => {
            Some(format!("{} with the files; nothing was written", counted(*problems, "problem")))
        }
        Advice::RenameFiles { problems } => Some(format!("{} with the files", counted(*problems, "problem"))),
        Advice::CompressNewFile { target } => {
            Some(format!("--pack makes a new file, and {target} would be changed in place"))
        }
        Advice::DropSetting { setting, system, .. } => {
            Some(format!("{} has no meaning on {system}", option_of(*setting)))
        }
        _ => None,
    }
}

/// The message of a notice, without its path.
pub fn notice_text(notice: &Notice) -> String {
    let addition = match notice.hint() {
        None => "",
        Some(Hint::Offset(sector)) => &format!(" (--offset {sector})"),
        Some(Hint::CameraPreset) => ", as --preset camera makes it; some cameras refuse FAT32 there",
        Some(Hint::UpdateKernelTable) => "; try partx -u",
        Some(Hint::BackupElsewhere) => &format!("; try {BACKUP_ADVICE}"),
        Some(Hint::ReplaceFiles) => "; --force replaces files",
        Some(Hint::RecoverRest) => "; fatdump recover saves what is left",
        Some(Hint::NameWholeDisk) => "; name the whole disk with --partition to have it follow",
        Some(Hint::NameTwoPartitions) => "; to compare two partitions, give --partition twice after diff",
    };
    format!("{}{addition}", notice.message())
}

fn alternatives(options: impl Iterator<Item = String>) -> String {
    options.collect::<Vec<_>>().join(", or ")
}

fn partition_choices(partitions: &[Partition]) -> String {
    if partitions.is_empty() {
        return "creating a partition first".into();
    }
    alternatives(partitions.iter().map(|partition| {
        let sector = partition.start / u64::from(partition.sector_size);
        format!("--partition {} ({} at sector {sector})", partition.number, human_size(partition.size))
    }))
}

/// The option that names a place, with a space after it.
fn place_option(place: &Place) -> String {
    match (&place.partition, place.offset) {
        (Some(partition), _) => format!("--partition {} ", quoted(&partition.to_string())),
        (None, Some(Offset::Sectors(sectors))) => format!("--offset {sectors} "),
        (None, Some(Offset::Bytes(bytes))) => format!("--offset {bytes}B "),
        (None, None) => String::new(),
    }
}

fn option_of(setting: Setting) -> &'static str {
    match setting {
        Setting::Preset => "this --preset",
        Setting::PartitionTable => "--partition-table",
        Setting::Fats => "-f",
        Setting::RootEntries => "-r",
        Setting::ReservedSectors => "-R",
        Setting::BackupSector => "-b",
        Setting::Media => "-M",
        Setting::DriveNumber => "-D",
        Setting::Geometry => "-g",
        Setting::OemName => "--oem-name",
        Setting::Alignment => "--align",
        Setting::SectorSize => "-S",
        Setting::VolumeId => "-i",
        Setting::ClusterSize | Setting::Label => setting.description(),
    }
}
