//! The `fatkit` crate, judged by the tools and by a reader that shares nothing with it.

use std::io::{Cursor, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, SystemTime};

use fatkit::{
    Attribute, CardImage, Disk, ErrorKind, Filesystem, Format, Layout, Notice, Observer, Progress, Repairs, Volume,
};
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

/// The path of one of the programs in crates/fatkit/examples, for a shell.
fn example(name: &str) -> String {
    static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
        let profile = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().to_owned();
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--quiet", "--workspace", "--examples"]);
        cargo.args(profile.ends_with("release").then_some("--release"));
        assert!(cargo.current_dir(env!("CARGO_MANIFEST_DIR")).status().unwrap().success());
        profile.join("examples")
    });
    format!("'{}'", FOLDER.join(name).display())
}

fn in_memory(filesystem: Filesystem) -> Volume<Cursor<Vec<u8>>> {
    Format::new().filesystem(filesystem).size(2 << 20).create_in(Cursor::new(Vec::new())).unwrap()
}

#[derive(Default)]
struct Witness {
    notices: Mutex<Vec<Notice>>,
    steps: AtomicU64,
    cancels: bool,
}

impl Observer for Witness {
    fn progress(&self, _: Progress) {
        self.steps.fetch_add(1, Relaxed);
    }

    fn notice(&self, notice: &Notice) {
        self.notices.lock().unwrap().push(notice.clone());
    }

    fn is_cancelled(&self) -> bool {
        self.cancels
    }
}

#[test]
fn the_example_programs_do_what_they_say() {
    let shell = Shell::new();
    shell.ok(&format!("{} card.img && fatck card.img", example("in_memory")));
    assert_eq!(read_files(&shell.read("card.img"))["/meta-data"], b"instance-id: demo\n");

    let stream = example("stream");
    shell.ok(&format!("seq 200000 > big && {stream} card.img /big < big && echo a | {stream} card.img /a"));
    shell.ok("fatdump cat card.img big | cmp - big && fatdump ls -l card.img big | grep -q '^-r'");
    assert_eq!(shell.ok("fatdump cat card.img uploads.log"), "/big: 1288895 bytes\n/a: 2 bytes\n");
    assert_eq!(shell.ok("fatlabel card.img"), "UPLOADS\n");
    assert!(shell.run(&format!("head -c 3500000 /dev/zero | {stream} card.img /more")).err.contains("is full"));

    shell.ok(r"printf '\1' | dd of=card.img bs=1 seek=37 conv=notrunc");
    assert!(shell.ok(&format!("{} card.img 60", example("background_repair"))).starts_with("repaired: "));
    shell.ok("fatck card.img");

    let photo = contents::photo(&mut rng(1));
    shell.write("photo.jpg", &photo);
    shell.write("disk.toml", "table = 'mbr'\n[[partition]]\nlabel = 'BOOT'\nsize = '2M'\nfrom = 'big'\n");
    shell.ok("fatedit put card.img photo.jpg /photo.jpg && fatedit rm card.img /photo.jpg");
    shell.ok(&format!("{} disk.toml disk.img card.img saved", example("provision")));
    assert!(host_files(&shell.path("saved")).values().any(|file| *file == photo));
    shell.ok("fatck --all card.img && fatdump cat --partition BOOT card.img big | cmp - big");
}

#[test]
fn the_library_and_mkfat_give_the_same_bytes() {
    let shell = Shell::new();
    shell.ok("mkdir -p tree/boot && seq 9000 > tree/boot/kernel.img && echo a > 'tree/a long name.txt'");
    shell.ok(&format!("export SOURCE_DATE_EPOCH=1700000000; {} tree ours.img", example("build")));
    shell.ok("SOURCE_DATE_EPOCH=1700000000 mkfat theirs.img --from tree && cmp ours.img theirs.img");

    shell.write("disk.toml", "table = 'gpt'\n[[partition]]\nfilesystem = 'exfat'\nfrom = 'tree'\n");
    drop(Layout::read(shell.path("disk.toml")).unwrap().create(shell.path("our-disk.img")).unwrap());
    shell.ok("mkfat their-disk.img --layout disk.toml && cmp our-disk.img their-disk.img");
}

#[test]
fn each_failure_has_the_kind_that_std_gives_it() {
    use std::io::ErrorKind::*;
    type Change = fn(&mut fatkit::Transaction) -> fatkit::Result<()>;
    let failures: [(Change, std::io::ErrorKind); 10] = [
        (|transaction| transaction.write("/large", vec![1; 2 << 20]), StorageFull),
        (|transaction| transaction.write("/missing/file", ""), NotFound),
        (|transaction| transaction.rename("/file", "/missing/file"), NotFound),
        (|transaction| transaction.create_dir_all("/file"), AlreadyExists),
        (|transaction| transaction.rename("/folder", "/file"), AlreadyExists),
        (|transaction| transaction.create_file("/folder").map(drop), IsADirectory),
        (|transaction| transaction.append_file("/folder").map(drop), IsADirectory),
        (|transaction| transaction.write("/file/below", ""), NotADirectory),
        (|transaction| transaction.remove("/folder"), DirectoryNotEmpty),
        (|transaction| transaction.write("/what?", ""), InvalidInput),
    ];
    for filesystem in [Filesystem::Fat12, Filesystem::ExFat] {
        let mut volume = in_memory(filesystem);
        let mut transaction = volume.transaction().unwrap();
        transaction.create_dir_all("/folder/inner").unwrap();
        transaction.write("/file", "contents").unwrap();
        transaction.commit().unwrap();
        for (index, (change, kind)) in failures.into_iter().enumerate() {
            let mut transaction = volume.transaction().unwrap();
            let error = change(&mut transaction).and_then(|()| transaction.commit()).unwrap_err();
            assert_eq!(std::io::Error::from(error).kind(), kind, "{filesystem}, change {index}");
        }
        let mut transaction = volume.transaction().unwrap();
        let endless = std::io::copy(&mut std::io::repeat(1), &mut transaction.create_file("/endless").unwrap());
        assert_eq!(endless.unwrap_err().kind(), StorageFull);
        assert!(transaction.commit().is_err() && !volume.exists("/endless").unwrap());
    }

    let missing = Volume::open("/no/such/image").unwrap_err();
    assert_eq!((missing.kind(), missing.code()), (ErrorKind::Io, "not-found"));
    let source = std::error::Error::source(&missing).unwrap();
    assert_eq!(source.downcast_ref::<std::io::Error>().unwrap().kind(), NotFound);
}

#[test]
fn times_attributes_and_free_space_are_what_was_set() {
    let time = SystemTime::UNIX_EPOCH + Duration::from_secs(1_700_000_000);
    for filesystem in [Filesystem::Fat12, Filesystem::ExFat] {
        let mut volume = in_memory(filesystem);
        let free_before = volume.free_space().unwrap();
        let mut transaction = volume.transaction().unwrap();
        transaction.create_file("/A long name").unwrap().write_all(&[1; 60 << 10]).unwrap();
        transaction.append_file("/a LONG name").unwrap().write_all(&[2; 4 << 10]).unwrap();
        transaction.set_modified("/A long name", time).unwrap();
        transaction.set_attribute("/A long name", Attribute::Hidden, true).unwrap();
        transaction.set_attribute("/A long name", Attribute::Archive, false).unwrap();
        transaction.commit().unwrap();

        let metadata = volume.metadata("/A long name").unwrap();
        assert_eq!(metadata.modified(), Some(time));
        assert!(metadata.has_attribute(Attribute::Hidden) && !metadata.has_attribute(Attribute::Archive));
        assert_eq!(free_before - volume.free_space().unwrap(), 64 << 10);
        let files = read_files(volume.into_inner().get_ref());
        assert!(files["/A long name"] == [vec![1; 60 << 10], vec![2; 4 << 10]].concat());
    }
}

#[test]
fn a_file_in_a_damaged_directory_is_not_called_missing() {
    let mut card = Card::new(Shape::FAT12);
    for number in 0..300 {
        card.add_bytes(&format!("/DIR/F{number}.TXT"), b"");
    }
    card.link(card.chain("/DIR")[0], 0);
    let volume = Disk::from_reader(Cursor::new(card.bytes)).unwrap().into_volume().unwrap();
    assert!(volume.exists("/DIR/F0.TXT").unwrap() && !volume.exists("/OTHER/F0.TXT").unwrap());
    assert_eq!(volume.exists("/DIR/F299.TXT").unwrap_err().kind(), ErrorKind::Damaged);
}

#[test]
fn a_corrupt_download_is_noticed() {
    if !has_tools("xz") {
        return;
    }
    let shell = Shell::new();
    shell.write("tree/noise", contents::noise(&mut rng(1), 3 << 20));
    shell.ok("mkfat card.img --from tree && xz -0 --block-size=256K card.img");
    let mut bytes = shell.read("card.img.xz");
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    shell.write("card.img.xz", bytes);
    let open = || Volume::open(shell.path("card.img.xz"));
    assert_eq!(open().and_then(|volume| volume.check()).unwrap_err().code(), "corrupt-image");
    assert_eq!(open().and_then(|volume| volume.read("/noise")).unwrap_err().code(), "corrupt-image");
}

#[test]
fn nothing_is_overwritten_unless_that_is_allowed() {
    let shell = Shell::new();
    shell.ok("mkfat card.img --size 4M -n OLD && mkfat new.img --size 2M -n NEW");
    shell.write("disk.toml", "table = 'mbr'\n[[partition]]\nimage = 'card.img'\n");
    let card = shell.path("card.img");
    let before = shell.read("card.img");
    let layout = Layout::read(shell.path("disk.toml")).unwrap();
    let format = Format::new().size(1 << 20);

    assert_eq!(format.create(&card).unwrap_err().code(), "already-exists");
    assert_eq!(format.create_in(Cursor::new(before.clone())).unwrap_err().code(), "consent-needed");
    assert_eq!(layout.create(&card).unwrap_err().code(), "already-exists");
    assert_eq!(layout.overwrite(true).create(&card).unwrap_err().code(), "same-storage");
    let image = CardImage::new(shell.path("new.img"));
    assert_eq!(image.write_to(&card).unwrap_err().code(), "consent-needed");
    let image = image.overwrite(true);
    assert_eq!(image.clone().sha256(&"0".repeat(64)).write_to(&card).unwrap_err().code(), "corrupt-image");
    assert_eq!(CardImage::new(&card).overwrite(true).write_to(&card).unwrap_err().code(), "same-storage");
    let holder = Volume::open_writable(&card).unwrap();
    assert_eq!(format.clone().overwrite(true).create(&card).unwrap_err().code(), "in-use");
    drop(holder);
    assert!(shell.read("card.img") == before);

    assert_eq!(format.overwrite(true).create_in(Cursor::new(before)).unwrap().label().unwrap(), None);
}

#[test]
fn an_observer_gets_notices_and_progress_and_can_cancel() {
    let shell = Shell::new();
    shell.ok(r"mkfat disk.img --size 20M --partition-table mbr && printf '\1' | dd of=disk.img bs=1 seek=1048613 conv=notrunc");
    let before = shell.read("disk.img");
    let witness = Arc::new(Witness { cancels: true, ..Witness::default() });
    let mut disk = Disk::open_writable(shell.path("disk.img")).unwrap();
    disk.set_observer(witness.clone());
    let mut volume = disk.into_volume().unwrap();
    let result = std::thread::spawn(move || volume.repair(Repairs::All)).join().unwrap();

    assert_eq!(result.unwrap_err().kind(), ErrorKind::Cancelled);
    assert!(witness.steps.load(Relaxed) > 0 && shell.read("disk.img") == before);
    let notices = witness.notices.lock().unwrap();
    assert_eq!(Vec::from_iter(notices.iter().map(Notice::code)), ["partition-chosen"]);
}

#[test]
fn every_tool_gives_its_error_a_code() {
    let shell = Shell::new();
    shell.ok("mkfat card.img --size 1M && fatedit mkdir card.img /a/b && head -c 1040000 /dev/urandom > large");
    let manual = include_str!("../../docs/json.md");
    for (command, code) in [
        ("mkfat card.img", "consent-needed"),
        ("mkfat -C card.img", "already-exists"),
        ("mkfat new.img --size 500K --from large", "no-space"),
        ("echo table = 1 > bad && mkfat new.img --layout bad", "syntax"),
        ("fatck large", "no-volume"),
        ("fatlabel missing.img", "not-found"),
        ("fatdump cat card.img /a", "is-a-directory"),
        ("fatedit rm card.img /a", "directory-not-empty"),
        ("fatedit put card.img large /", "no-space"),
        ("fatcard write card.img card.img", "same-storage"),
        ("fatcard", "usage"),
    ] {
        let document: serde_json::Value = serde_json::from_str(&shell.run(&format!("{command} --json")).out).unwrap();
        assert_eq!(document["error"]["code"], code, "{command}: {document}");
        assert!(manual.contains(&format!("| `{code}` |")), "docs/json.md lacks {code}");
    }
}
