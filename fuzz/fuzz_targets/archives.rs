//! Gathering the files of a damaged archive ends, in little memory. The healthy ones are written by tar and zip.

#![no_main]

mod edits;

use std::process::Command;
use std::sync::LazyLock;

use fat_core::ContentSource;
use fatkit::internal::Clock;
use fatkit::internal::host::Sources;

const TREE: &str = "mkdir -p d/e && seq 300 > d/file && ln d/file hard && ln -s ../file d/e/soft && ln -s d link
    echo x > d/$(seq -s- 50) && truncate -s 100K holes && echo y >> holes";
const PACKERS: [&str; 5] = [
    "tar -cS -b1 --format=gnu *",
    "tar -cS -b1 --format=pax *",
    "tar -cS -b1 --format=pax --sparse-version=0.0 *",
    "tar -cS -b1 --format=pax --sparse-version=0.1 *",
    "zip -qry - *",
];

static HEALTHY: LazyLock<[Vec<u8>; 5]> = LazyLock::new(|| {
    PACKERS.map(|packer| {
        let (folder, script) = (tempfile::tempdir().unwrap(), format!("{TREE}; {packer}"));
        let output = Command::new("timeout").args(["60", "sh", "-ec", &script]).current_dir(&folder).output().unwrap();
        assert!(output.status.success(), "{packer}");
        output.stdout
    })
});

fn repair_checksum(header: &mut [u8]) {
    header[148..156].fill(b' ');
    let sum: u32 = header.iter().copied().map(u32::from).sum();
    header[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&choice, data)) = data.split_first() else { return };
    let (mut bytes, file) = (HEALTHY[usize::from(choice % 5)].clone(), tempfile::NamedTempFile::new().unwrap());
    edits::apply(data, &mut bytes);
    bytes.chunks_exact_mut(512).filter(|block| block[257..].starts_with(b"ustar")).for_each(repair_checksum);
    std::fs::write(&file, bytes).unwrap();
    let mut sources = Sources::new("image".into(), Default::default(), Clock::invariant().unwrap());
    (sources.paths, sources.limit) = (vec![file.path().into()], 16 << 20);
    let Ok(contents) = sources.gather() else { return };
    let request = fat_core::Request::Fat(Default::default());
    let Ok(design) = request.design(&contents.tree, 16 << 20) else { return };
    let Ok(build) = design.place(&contents.tree, &[]) else { return };
    for file in build.placements() {
        let _ = contents.files.read(file.source, 0, &mut vec![0; file.size as usize]);
    }
});
