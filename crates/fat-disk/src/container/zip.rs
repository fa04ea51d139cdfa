//! A ZIP file with one image in it. A checksum or a text beside the image does no harm.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Write};

use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::cursor::Cursor;
use super::failure::{corrupt, unsupported};
use super::packing::Source;
use super::{Driver, OpenContext, check_size};
use crate::Disk;
use crate::medium::Medium;

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: false };

const IMAGE_EXTENSIONS: &[&str] =
    &["img", "ima", "raw", "dd", "iso", "wic", "sdcard", "qcow2", "vmdk", "vhd", "d88", "xz", "gz", "zst"];
/// A larger image gets 64-bit sizes. The limit is below 4 GiB, because compressing can make data longer.
const MAX_WITHOUT_ZIP64: u64 = 3 << 30;

fn open(file: Disk, context: OpenContext) -> io::Result<Box<dyn Medium>> {
    let cursor = Cursor::new(&file, 0);
    // The directory of a ZIP file is at its end, so a file without one is cut short.
    let mut archive = ZipArchive::new(cursor.buffered()).map_err(|_| io::ErrorKind::UnexpectedEof)?;
    let index = find_image(&archive)?;
    let mut member = archive.by_index(index).map_err(|error| match error {
        ZipError::Io(cause) => cause,
        ZipError::InvalidArchive(reason) => corrupt(&reason),
        _ => unsupported("its image is encrypted, or packed with another method than deflate"),
    })?;
    check_size(member.size())?;
    cursor.spool(&mut member, context.observer)
}

/// Returns the index of the only file, or else of the only one that is named like an image.
fn find_image(archive: &ZipArchive<BufReader<Cursor>>) -> io::Result<usize> {
    let mut files = Vec::new();
    for index in 0..archive.len() {
        let name = archive.name_for_index(index).and_then(Result::ok).unwrap_or_default().to_lowercase();
        if !name.ends_with('/') && !name.starts_with("__macosx/") {
            files.push((index, name));
        }
    }
    if files.len() > 1 {
        files
            .retain(|(_, name)| name.rsplit('.').next().is_some_and(|extension| IMAGE_EXTENSIONS.contains(&extension)));
    }
    match files[..] {
        [] => Err(unsupported("it holds no disk image")),
        [(index, _)] => Ok(index),
        _ => Err(unsupported("it holds several images")),
    }
}

fn pack(source: &mut Source, file: &File) -> io::Result<()> {
    let name = if source.name.contains('.') { source.name.clone() } else { format!("{}.img", source.name) };
    let mut writer = ZipWriter::new(BufWriter::new(file));
    writer.start_file(name, SimpleFileOptions::default().large_file(source.size() > MAX_WITHOUT_ZIP64))?;
    source.copy_to(&mut writer)?;
    writer.finish()?.flush()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::container::testing::{assert_refused, assert_round_trip, flipped, packed, sample, unpacked};

    /// Each member holds its own name, and is not compressed.
    fn archive(names: &[&str]) -> Vec<u8> {
        let mut writer = ZipWriter::new(io::Cursor::new(Vec::new()));
        for name in names {
            let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
            writer.start_file(*name, options).unwrap();
            writer.write_all(name.as_bytes()).unwrap();
        }
        writer.finish().unwrap().into_inner()
    }

    #[test]
    fn a_disk_reads_back() {
        assert_round_trip("zip");
    }

    #[test]
    fn the_image_is_found_among_other_files() {
        assert_eq!(unpacked(&archive(&["README", "__MACOSX/._OS.IMG", "OS.IMG", "os.sha256"])).unwrap(), b"OS.IMG");
        assert_eq!(unpacked(&archive(&["any name"])).unwrap(), b"any name");
    }

    #[test]
    fn no_image_and_several_images_are_refused() {
        assert_refused(&archive(&["a.txt", "b.txt"]), "no disk image");
        assert_refused(&archive(&["a.img", "b.iso"]), "several images");
    }

    #[test]
    fn a_file_without_its_directory_is_cut_short() {
        let file = packed(&sample(), "zip");
        assert_refused(&file[..file.len() - 30], "cut short");
    }

    #[test]
    fn a_changed_byte_of_the_image_is_corrupt() {
        let file = archive(&["a.img"]);
        let directory = file.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
        let data = file[..directory].windows(5).rposition(|bytes| bytes == b"a.img").unwrap();
        assert_refused(&flipped(&file, data), "is corrupt");
    }
}
