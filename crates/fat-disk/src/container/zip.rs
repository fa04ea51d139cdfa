//! A ZIP file with one image in it. A checksum or a text beside the image does no harm.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Write};

use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::medium::Medium;
use super::packing::Source;
use super::spool::Spool;
use super::{Driver, Opening, check_size, corrupt, unsupported};
use crate::Disk;
use crate::cursor::Cursor;

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: false };

const IMAGE_EXTENSIONS: &str = "img ima raw dd iso wic sdcard qcow2 vmdk vhd d88 xz gz zst";

fn open(file: Disk, opening: Opening) -> io::Result<Box<dyn Medium>> {
    let cursor = Cursor::new(&file, 0);
    let position = cursor.shared_position();
    // The directory of a ZIP file is at its end.
    let mut archive =
        ZipArchive::new(BufReader::with_capacity(1 << 16, cursor)).map_err(|_| io::ErrorKind::UnexpectedEof)?;
    let name_of = |index| archive.name_for_index(index).and_then(Result::ok).unwrap_or_default().to_lowercase();
    let mut members: Vec<(usize, String)> = (0..archive.len()).map(|index| (index, name_of(index))).collect();
    members.retain(|(_, name)| !name.ends_with('/') && !name.starts_with("__macosx/"));
    if members.len() > 1 {
        members.retain(|(_, name)| IMAGE_EXTENSIONS.split(' ').any(|known| name.rsplit('.').next() == Some(known)));
    }
    let [(index, _)] = members[..] else {
        return Err(unsupported(if members.is_empty() { "it holds no disk image" } else { "it holds several images" }));
    };
    let mut member = archive.by_index(index).map_err(|error| match error {
        ZipError::Io(cause) => cause,
        ZipError::InvalidArchive(reason) => corrupt(&reason),
        _ => unsupported("its image is encrypted, or packed with another method than deflate"),
    })?;
    check_size(member.size())?;
    Spool::unpack(&file, &mut member, &position, opening.observer)
}

fn pack(source: &mut Source, file: &File) -> io::Result<()> {
    let name = if source.name.contains('.') { source.name.clone() } else { format!("{}.img", source.name) };
    let mut writer = ZipWriter::new(BufWriter::new(file));
    writer.start_file(name, SimpleFileOptions::default().large_file(source.size() > 3 << 30))?;
    io::copy(&mut BufReader::with_capacity(1 << 20, source), &mut writer)?;
    writer.finish()?.flush()
}
