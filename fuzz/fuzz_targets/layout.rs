//! Any layout file is refused, or placed.

#![no_main]

mod text;

use std::fs;
use std::sync::LazyLock;

use fatkit::internal::format::Settings;
use fatkit::internal::{Clock, layout};

const TEXT_KEYS: &str = "size offset align sector_size guid id name type image filesystem preset label from exclude free \
    cluster_size sectors_per_cluster fats root_entries reserved_sectors backup_sector volume_id media drive_number geometry \
    hidden oem_name codepage";
const VALUES: &str = "0 1 2 12 16 32 512 513 4096 65535 4294967295 1M 40M 3G 2T 1024T 0x83 auto rest esp exfat fatx linux \
    tree root 0FC63DAF-8483-4772-8E79-3D69D8477DE4";
const LINES: [&str; 7] = [
    "[[partition]]\n",
    "[[raw]]\n",
    "bootable = true\n",
    "no_align = true\n",
    "skip_unsupported = true\n",
    "[[partition]]\nfrom = 'tree'\n",
    "[[partition]]\nimage = 'root'\n",
];

static WORDS: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let keys = TEXT_KEYS.split(' ').map(|key| &*format!("{key} = '").leak());
    keys.chain(VALUES.split(' ').map(|value| &*format!("{value}'\n").leak())).chain(LINES).collect()
});

static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("tree")).unwrap();
    ["tree/config.txt", "root"].iter().for_each(|name| fs::write(folder.path().join(name), [7; 3000]).unwrap());
    folder
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&choice, data)) = data.split_first() else { return };
    let (image, file) = (FOLDER.path().join("image"), FOLDER.path().join("layout"));
    let table = ["table = 'gpt'\n", "table = 'mbr'\n", ""][usize::from(choice % 3)];
    fs::write(&file, [table.as_bytes(), &text::from(data, &WORDS)].concat()).unwrap();
    let mut settings = Settings::new(image.clone(), Clock::invariant().unwrap());
    settings.safety.dry_run = true;
    let _ = layout::build_from_file(&file, &settings, &());
    assert!(!image.exists());
});
