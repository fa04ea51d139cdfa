//! The members of a ZIP file (PKWARE's APPNOTE 6.3.10).

use std::io::{self, BufReader, Read};

use fat_core::Timestamp;
use zip::result::ZipError;
use zip::{ExtraField, ZipArchive};

use super::Reader;
use super::index::Kind;

const MAX_LINK_BYTES: u64 = 4096;

pub(super) fn read(reader: &mut Reader) -> io::Result<()> {
    let file = reader.file.clone();
    let mut archive = ZipArchive::new(BufReader::with_capacity(1 << 16, &*file))?;
    for number in 0..archive.len() {
        let entry = archive.by_index_raw(number)?;
        // Unix tools write UTF-8 without saying so, and some for Windows write backslashes.
        let path =
            String::from_utf8(entry.name_raw().into()).or_else(|_| entry.name().map(String::from))?.replace('\\', "/");
        let exact = entry
            .extra_data_fields()
            .find_map(|item| if let ExtraField::ExtendedTimestamp(item) = item { item.mod_time() } else { None });
        let stamp = entry.last_modified().map_or(Timestamp::MIN, |date_time| {
            Timestamp::new(
                (date_time.year().into(), date_time.month().into(), date_time.day().into()),
                (date_time.hour().into(), date_time.minute().into(), date_time.second().into()),
            )
        });
        // The exact time is signed, but some writers use it up to 2106. The DOS time tells which is meant.
        let seconds =
            |exact: u32| if stamp.date().0 >= 2038 { i64::from(exact) } else { i64::from(exact.cast_signed()) };
        let modified = exact.map_or_else(|| reader.gatherer.sources.clock.seconds_of(stamp), seconds);
        let size = entry.size();
        let mode = entry.unix_mode().filter(|mode| mode & 0o777 != 0).unwrap_or(0o644);
        drop(entry);
        let kind = match archive.by_index(number) {
            _ if path.ends_with('/') => Kind::Directory(Default::default()),
            Err(ZipError::UnsupportedArchive(_) | ZipError::CompressionMethodNotSupported(_)) => {
                Kind::Unsupported("it is encrypted, or packed with another method than Deflate or Deflate64")
            }
            Err(error) => return Err(error.into()),
            Ok(member) if member.is_symlink() => Kind::Link(io::read_to_string(member.take(MAX_LINK_BYTES))?),
            Ok(mut member) => reader.unpack(&path, size, mode, |spool, place| {
                spool.fill(place, 0, size, &mut member)?;
                // Only a read at the end checks the CRC.
                if member.read(&mut [0])? == 0 {
                    Ok(())
                } else {
                    Err(io::Error::other("a member is larger than it says"))
                }
            })?,
        };
        reader.list(&path, kind, modified)?;
    }
    Ok(())
}
