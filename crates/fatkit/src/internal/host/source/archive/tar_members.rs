//! The members of a tar file. Those of a plain one are left where they are.

use std::cell::{Cell, RefCell};
use std::io::{self, BufReader, Read, Seek, SeekFrom};

use tar::{Archive, Entry, EntryType, Header};

use super::Reader;
use super::index::Kind;
use super::sparse::Sparse;

/// The most that may lie between two members, or after the last. The reader keeps long names and pax records in memory.
const MAX_HEADER_BYTES: u64 = 16 << 20;

/// The bytes that the tar reader has taken since the last member's contents. `None` while it reads contents.
type Headers = RefCell<Option<Vec<u8>>>;

/// Watches what the tar reader takes.
struct Metered<'a, R> {
    input: R,
    allowance: &'a Cell<u64>,
    headers: &'a Headers,
    has_ended: bool,
}

impl<R: Read> Metered<'_, R> {
    fn read_within_allowance(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.input.read(buffer)?;
        self.has_ended |= length == 0 && !buffer.is_empty();
        let rest = self.allowance.get().checked_sub(length as u64);
        self.allowance.set(rest.ok_or_else(|| io::Error::other("a header has no end"))?);
        Ok(length)
    }
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let result = self.read_within_allowance(buffer);
        if result.is_err() || self.has_ended {
            // No header is to blame for what the tar reader reports next.
            self.headers.take();
        }
        let length = result?;
        if let Some(headers) = self.headers.borrow_mut().as_mut() {
            if headers.is_empty() && length == 512 {
                complete_volume_label(&mut buffer[..length]);
            }
            headers.extend(&buffer[..length]);
        }
        Ok(length)
    }
}

/// GNU tar leaves the size of a volume label empty, which the tar reader refuses.
fn complete_volume_label(block: &mut [u8]) {
    let mut header = Header::from_byte_slice(block).clone();
    if header.entry_type().as_byte() == b'V' && header.as_old().size == [0; 12] {
        header.set_size(0);
        header.set_cksum();
        block.copy_from_slice(header.as_bytes());
    }
}

impl<R: Seek> Seek for Metered<'_, R> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        // The padding between two headers is skipped, and has to be in its place in the record.
        if let (SeekFrom::Current(length @ 0..512), Some(headers)) = (position, self.headers.borrow_mut().as_mut()) {
            headers.resize(headers.len() + length as usize, 0);
        }
        self.input.seek(position)
    }
}

pub(super) fn read(reader: &mut Reader, opening: [u8; 6]) -> io::Result<()> {
    let headers = Headers::new(Some(Vec::new()));
    read_members(reader, opening, &headers).map_err(|cause| {
        // The tar reader would quote the bytes that it could not parse.
        let recorded = headers.take().unwrap_or_default();
        if recorded.last_chunk().is_some_and(has_garbled_number) {
            io::Error::other("it has no valid header")
        } else {
            cause
        }
    })
}

/// Whether the checksum of a header is no number, or else it is right and the size is none.
fn has_garbled_number(block: &[u8; 512]) -> bool {
    let mut header = Header::from_byte_slice(block).clone();
    let Ok(stated) = header.cksum() else { return true };
    header.set_cksum();
    header.cksum().is_ok_and(|actual| actual == stated) && header.entry_size().is_err()
}

fn read_members(reader: &mut Reader, opening: [u8; 6], headers: &Headers) -> io::Result<()> {
    let file = reader.file.clone();
    let allowance = &Cell::new(MAX_HEADER_BYTES);
    (&*file).rewind()?;
    // The reader stops after a block of zeros. Without one, the archive was cut short, perhaps between two members.
    let has_ended = match fat_disk::decompressor(opening, BufReader::with_capacity(1 << 16, &*file)) {
        None => {
            let mut archive = Archive::new(Metered { input: &*file, allowance, headers, has_ended: false });
            archive.entries_with_seek()?.try_for_each(|member| add(reader, member?, allowance, headers, true))?;
            archive.into_inner().has_ended
        }
        Some(input) => {
            let mut archive = Archive::new(Metered {
                input: BufReader::with_capacity(1 << 16, input),
                allowance,
                headers,
                has_ended: false,
            });
            archive.entries()?.try_for_each(|member| add(reader, member?, allowance, headers, false))?;
            // The checksum comes last.
            headers.take();
            let mut rest = archive.into_inner();
            let has_ended = rest.has_ended;
            io::copy(&mut rest, &mut io::sink())?;
            has_ended
        }
    };
    if has_ended { Err(io::Error::other("it has no end")) } else { Ok(()) }
}

fn add(
    reader: &mut Reader,
    mut member: Entry<impl Read>,
    allowance: &Cell<u64>,
    headers: &Headers,
    is_plain: bool,
) -> io::Result<()> {
    add_described(reader, &mut member, allowance, &headers.take().unwrap_or_default(), is_plain)?;
    if !is_plain {
        io::copy(&mut member, &mut io::sink())?;
    }
    allowance.set(MAX_HEADER_BYTES);
    headers.replace(Some(Vec::new()));
    Ok(())
}

fn add_described(
    reader: &mut Reader,
    mut member: &mut Entry<impl Read>,
    allowance: &Cell<u64>,
    headers: &[u8],
    is_plain: bool,
) -> io::Result<()> {
    let header = member.header().clone();
    let size = member.size();
    let is_file = matches!(header.entry_type(), EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse);
    allowance.set(MAX_HEADER_BYTES.saturating_add(if is_file { size } else { 0 }));
    let mut link = member.link_name_bytes().unwrap_or_default().into_owned();
    let mut raw_path = member.path_bytes().into_owned();
    let mut modified = header.mtime().map_or(0, |seconds| seconds as i64);
    let mut sparse = Sparse::default();
    for (key, value) in super::pax::records(headers) {
        let seconds = || str::from_utf8(value).ok()?.split('.').next()?.parse().ok();
        match key {
            b"path" => raw_path = value.into(),
            b"linkpath" => link = value.into(),
            b"mtime" => modified = seconds().unwrap_or(modified),
            _ => sparse.note(key, value)?,
        }
    }
    let link = String::from_utf8_lossy(&link).into_owned();
    let raw_path = sparse.name.take().unwrap_or(raw_path);
    let path = String::from_utf8_lossy(&raw_path);
    let mode = header.mode().unwrap_or(0o644);
    let kind = match (header.entry_type(), sparse.size) {
        (EntryType::XGlobalHeader, _) => return Ok(()),
        // GNU tar's own types: a volume label, a directory of an incremental archive, and the rest of a split file.
        (kind, _) if kind.as_byte() == b'V' => return Ok(()),
        (kind, _) if kind.as_byte() == b'D' => Kind::Directory(Default::default()),
        (kind, _) if kind.as_byte() == b'M' => Kind::Unsupported("its start is in another volume of the archive"),
        _ if std::str::from_utf8(&raw_path).is_err() => Kind::Unsupported("the name is not valid UTF-8"),
        (EntryType::Directory, _) => Kind::Directory(Default::default()),
        (EntryType::Regular, _) if path.ends_with('/') => Kind::Directory(Default::default()),
        (EntryType::Regular | EntryType::Continuous, Some(size)) => {
            reader.unpack(&path, size, mode, |spool, place| {
                sparse
                    .pieces(&mut member)?
                    .into_iter()
                    .try_for_each(|[offset, length]| spool.fill(place, offset, length, &mut member))
            })?
        }
        (EntryType::Regular | EntryType::Continuous, _) if is_plain => {
            reader.file_at((reader.file.clone(), member.raw_file_position()), size, mode)
        }
        (EntryType::GNUSparse, _) if is_plain && size > reader.gatherer.sources.limit.max(u32::MAX.into()) => {
            Kind::Unsupported("it is larger than the volume")
        }
        _ if is_file => reader.unpack(&path, size, mode, |spool, place| spool.fill(place, 0, size, &mut member))?,
        (EntryType::Symlink, _) => Kind::Link(link),
        (EntryType::Link, _) => {
            reader.index.find(&link).map_or_else(Kind::Unsupported, |index| reader.index.0[index].kind.clone())
        }
        _ => Kind::Unsupported("it is a device, socket or pipe, which FAT cannot hold"),
    };
    reader.list(&path, kind, modified)
}
