//! D88, the floppy images of Japanese emulators: a table of tracks, and a header before each sector.

use std::io;
use std::ops::Range;

use fat_core::{Storage, StorageMut};

use super::Driver;
use super::medium::Medium;
use crate::disk::Disk;
use crate::table::gpt::number_at;

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: true };

const WRITE_PROTECTION: usize = 0x1A;
const IMAGE_LENGTH: usize = 0x1C;
const TRACK_TABLE: usize = 0x20;
const SECTOR_HEADER: u64 = 16;

/// D88 has no signature. Its header states its length, and the first track follows a table of 160 or 164 tracks.
pub(super) fn recognises(file: &Disk) -> bool {
    let mut header = [0; TRACK_TABLE + 4];
    file.read_at(0, &mut header).is_ok()
        && (0x2B0..=file.size()).contains(&number_at(&header, IMAGE_LENGTH, 4))
        && [0x2A0, 0x2B0].contains(&number_at(&header, TRACK_TABLE, 4))
}

struct Sector {
    /// Where it starts on the floppy.
    start: u64,
    /// Where its data is in the file.
    stored: Range<u64>,
}

struct Floppy {
    file: Disk,
    sectors: Vec<Sector>,
    size: u64,
    is_protected: bool,
}

fn open(file: Disk, _: super::Opening) -> io::Result<Box<dyn Medium>> {
    let mut header = [0; 0x2B0];
    file.read_at(0, &mut header)?;
    let table = (TRACK_TABLE..number_at(&header, TRACK_TABLE, 4) as usize).step_by(4);
    let length = number_at(&header, IMAGE_LENGTH, 4);
    let (mut sectors, mut size) = (Vec::new(), 0);
    // After a missing track, the place of the later ones is unknown.
    for track in table.map(|at| number_at(&header, at, 4)).take_while(|track| (1..length).contains(track)) {
        for stored in read_track(&file, track, length)? {
            let start = size;
            size += stored.end - stored.start;
            sectors.push(Sector { start, stored });
        }
    }
    Ok(Box::new(Floppy { file, sectors, size, is_protected: header[WRITE_PROTECTION] != 0 }))
}

/// The data of a track's sectors in the order of their numbers. They may be stored interleaved.
fn read_track(file: &Disk, mut at: u64, length: u64) -> io::Result<Vec<Range<u64>>> {
    let (mut header, mut sectors) = ([0; SECTOR_HEADER as usize], Vec::new());
    file.read_at(at, &mut header)?;
    for _ in 0..number_at(&header, 4, 2).min(255) {
        file.read_at(at, &mut header)?;
        let data = at + SECTOR_HEADER..at + SECTOR_HEADER + number_at(&header, 14, 2);
        at = data.end;
        sectors.push((header[2], data));
    }
    sectors.sort_by_key(|(number, _)| *number);
    if at > length || !sectors.iter().zip(1..=u8::MAX).all(|((number, _), expected)| *number == expected) {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "a track lacks a sector, or has one twice"));
    }
    Ok(sectors.into_iter().map(|(_, data)| data).collect())
}

/// The volume says how many sectors a track has.
fn pack(source: &mut super::packing::Source, mut file: &std::fs::File) -> io::Result<()> {
    use std::io::{Read, Write};
    let size = source.size();
    let shape = source.volume_layout().and_then(|layout| Some((layout.tracks?, u64::from(layout.heap.sector_size))));
    let fits = |&((heads, sectors), sector_size): &((u16, u16), u64)| {
        let track = u64::from(sectors) * sector_size;
        (1..=2).contains(&heads) && (1..256).contains(&sectors) && size.is_multiple_of(track) && size / track <= 164
    };
    let ((heads, sectors), sector_size) =
        shape.filter(fits).ok_or_else(|| super::unsupported("D88 holds only a floppy with tracks of one size"))?;
    let mut image = vec![0; 0x2B0];
    image[WRITE_PROTECTION + 1] = match (heads, size >> 10) {
        (1, ..200) => 0x30,
        (1, _) => 0x40,
        (_, ..400) => 0x00,
        (_, ..900) => 0x10,
        _ => 0x20,
    };
    for track in 0..(size / sector_size / u64::from(sectors)) as usize {
        let (cylinder, head, start) = (track / usize::from(heads), track % usize::from(heads), image.len() as u32);
        image[TRACK_TABLE + 4 * track..][..4].copy_from_slice(&start.to_le_bytes());
        for number in 1..=sectors as u8 {
            image.extend([cylinder as u8, head as u8, number, (sector_size / 128).ilog2() as u8, sectors as u8]);
            image.extend([0; 9].into_iter().chain((sector_size as u16).to_le_bytes()));
            source.by_ref().take(sector_size).read_to_end(&mut image)?;
        }
    }
    let length = image.len() as u32;
    image[IMAGE_LENGTH..][..4].copy_from_slice(&length.to_le_bytes());
    file.write_all(&image)
}

impl Floppy {
    /// For each sector that a transfer touches: the offset in the file, and the part of the buffer.
    fn parts(&self, offset: u64, length: usize) -> impl Iterator<Item = (u64, Range<usize>)> {
        let first = self.sectors.partition_point(|sector| sector.start <= offset).saturating_sub(1);
        let end = offset + length as u64;
        self.sectors[first..].iter().take_while(move |sector| sector.start < end).map(move |sector| {
            let from = sector.start.max(offset);
            let to = end.min(sector.start + sector.stored.end - sector.stored.start);
            (sector.stored.start + from - sector.start, (from - offset) as usize..(to - offset) as usize)
        })
    }
}

impl Medium for Floppy {
    fn size(&self) -> io::Result<u64> {
        Ok(self.size)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.parts(offset, buffer.len()).try_for_each(|(at, part)| self.file.read_at(at, &mut buffer[part]))
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        if self.is_protected {
            return Err(io::Error::new(io::ErrorKind::ReadOnlyFilesystem, "the D88 image is write-protected"));
        }
        let mut file = self.file.clone();
        self.parts(offset, bytes.len()).try_for_each(|(at, part)| file.write_at(at, &bytes[part]))
    }

    fn flush(&self) -> io::Result<()> {
        self.file.clone().flush()
    }
}
