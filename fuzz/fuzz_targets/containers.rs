//! Opening and reading a damaged container ends, in little memory.

#![no_main]

mod edits;

use std::sync::LazyLock;

use fat_core::{Fat8Request, Request, Storage, StorageMut, Timestamp, Tree};
use fat_disk::{Access, Disk, NewImage};

const SIZE: u64 = 140 << 10;

static HEALTHY: LazyLock<[Vec<u8>; 8]> =
    LazyLock::new(|| ["xz", "gz", "zst", "zip", "qcow2", "vmdk", "vhd", "d88"].map(packed));

fn packed(extension: &str) -> Vec<u8> {
    let (folder, tree) = (tempfile::tempdir().unwrap(), Tree::new(Default::default()));
    let path = folder.path().join(format!("disk.{extension}"));
    let (image, design) =
        (NewImage::create(&path, SIZE).unwrap(), Request::Fat8(Fat8Request::default()).design(&tree, SIZE).unwrap());
    let (build, mut disk) = (design.place(&tree, &[]).unwrap(), image.disk());
    build.write_tables(&mut disk, Timestamp::MIN, &()).unwrap();
    build.write_boot_sector(&mut disk, 1).unwrap();
    disk.flush().unwrap();
    image.publish_packed(false, &()).unwrap();
    std::fs::read(path).unwrap()
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&choice, data)) = data.split_first() else { return };
    let mut bytes = HEALTHY[usize::from(choice % 8)].clone();
    edits::apply(data, &mut bytes);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    let Ok(disk) = Disk::open(file.path(), Access::Read).unwrap().open_container(false, &()) else { return };
    let mut buffer = vec![0; disk.size().min(SIZE) as usize];
    for offset in [0, disk.size() - buffer.len() as u64] {
        let _ = (disk.read_at(offset, &mut buffer), disk.next_data(offset));
    }
    let _ = (disk.partitions(), disk.check_container());
});
