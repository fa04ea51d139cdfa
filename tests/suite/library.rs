//! The `fatkit` crate, judged by the tools and by a reader that shares nothing with it.

use std::io::{Cursor, Read, Seek, SeekFrom};

use fatkit::{Disk, ErrorKind, Filesystem, Format, Repairs, Volume};
use rand::Rng;

use crate::harness::*;

#[test]
fn a_transaction_is_written_whole_or_not_at_all() {
    for (filesystem, size) in
        [(Filesystem::Fat12, 2 << 20), (Filesystem::Fat32, 40 << 20), (Filesystem::ExFat, 8 << 20)]
    {
        let shell = Shell::new();
        let mut volume = Format::new().filesystem(filesystem).size(size).create(shell.path("card.img")).unwrap();
        let mut transaction = volume.transaction().unwrap();
        transaction.create_dir_all("/a/b").unwrap();
        transaction.write("/a/b/One.txt", "one").unwrap();
        transaction.write_from("/a/two", &[2; 70_000][..]).unwrap();
        transaction.write_from("/three", &b"three"[..]).unwrap();
        transaction.rename("/a/two", "/two").unwrap();
        transaction.commit().unwrap();
        let before = shell.read("card.img");
        let files = read_files(&before);
        assert!(files["/a/b/One.txt"] == b"one" && files["/two"] == [2; 70_000] && files["/three"] == b"three");
        assert_eq!(volume.read_dir("/A/B").unwrap()[0].path(), "/a/b/One.txt");

        type Failure = fn(&mut fatkit::Transaction) -> fatkit::Result<()>;
        let failures: [Failure; 5] = [
            |transaction| transaction.remove("/a"),
            |transaction| transaction.write("/what?", ""),
            |transaction| transaction.write("/a", ""),
            |transaction| transaction.write("/missing/file", ""),
            |transaction| transaction.write_from("/endless", std::io::repeat(1)),
        ];
        for fail in failures {
            let mut transaction = volume.transaction().unwrap();
            transaction.remove("/two").unwrap();
            let message = fail(&mut transaction).unwrap_err().to_string();
            assert!(!message.contains("fatedit") && !message.contains("--"), "{message}");
            assert!(transaction.commit().is_err() && shell.read("card.img") == before);
        }
    }
}

#[test]
fn a_file_in_pieces_reads_the_same_from_any_position() {
    let rng = &mut rng(1);
    let image = aged("16", rng);
    let volume = Disk::from_reader(Cursor::new(image.clone())).unwrap().into_volume().unwrap();
    for (path, contents) in read_files(&image).into_iter().filter(|(path, _)| !path.ends_with('/')) {
        assert!(volume.read(&path).unwrap() == contents, "{path}");
        let (mut file, start, mut rest) =
            (volume.open_file(&path).unwrap(), rng.random_range(0..=contents.len()), Vec::new());
        file.seek(SeekFrom::Start(start as u64)).unwrap();
        file.read_to_end(&mut rest).unwrap();
        assert!(rest == contents[start..], "{path}");
    }
    assert_eq!(std::io::Error::from(volume.read("/missing").unwrap_err()).kind(), std::io::ErrorKind::NotFound);
}

#[test]
fn a_damaged_partition_is_refused_until_it_is_repaired() {
    let shell = Shell::new();
    shell.ok(r"mkfat disk.img --size 20M --partition-table mbr && printf '\1' | dd of=disk.img bs=1 seek=1048613 conv=notrunc");
    let path = shell.path("disk.img");
    assert_eq!(Disk::open(&path).unwrap().partitions().unwrap()[0].start, 1 << 20);
    assert_eq!(Disk::open(&path).unwrap().into_partition(2).err().unwrap().kind(), ErrorKind::NotFound);
    assert_eq!(Volume::open(&path).unwrap().repair(Repairs::All).unwrap_err().kind(), ErrorKind::ReadOnly);
    assert_eq!(Format::new().create(&path).err().unwrap().kind(), ErrorKind::Refused);

    let mut volume = Disk::open_writable(&path).unwrap().into_partition(1).unwrap();
    assert_eq!(volume.transaction().err().unwrap().kind(), ErrorKind::Damaged);
    assert_eq!(volume.check().unwrap().findings[0].code, "dirty");
    assert!(!volume.check().unwrap().is_clean() && volume.repair(Repairs::Safe).unwrap().is_clean());
    shell.ok("fatck disk.img");
}

#[test]
fn a_floppy_in_a_d88_container_is_read_and_changed_in_place() {
    let shell = Shell::new();
    shell.ok("mkfat plain.img --preset 720K && seq 9000 > file");
    let wrap = |plain: &[u8]| {
        let mut image = vec![0; 0x2B0];
        for (track, bytes) in plain.chunks(9 * 512).enumerate() {
            let start = image.len() as u32;
            image[0x20 + 4 * track..][..4].copy_from_slice(&start.to_le_bytes());
            for number in [1, 6, 2, 7, 3, 8, 4, 9, 5] {
                image.extend([track as u8 / 2, track as u8 % 2, number, 2, 9, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2]);
                image.extend(&bytes[usize::from(number - 1) * 512..][..512]);
            }
        }
        let length = image.len() as u32;
        image[0x1C..0x20].copy_from_slice(&length.to_le_bytes());
        image
    };
    shell.write("floppy.d88", wrap(&shell.read("plain.img")));
    shell.ok("export SOURCE_DATE_EPOCH=1700000000; fatedit put plain.img file / && fatedit put --undo-file undo floppy.d88 file /");
    assert!(shell.read("floppy.d88") == wrap(&shell.read("plain.img")));
    shell.ok("fatck floppy.d88 && fatdump cat floppy.d88 file | cmp - file && fatedit undo floppy.d88 undo && fatck floppy.d88");
    shell.refuses(1, "fatedit resize floppy.d88 2M", "container");
    shell.refuses(1, "mkfat floppy.d88", "D88");
}
