//! D88, the floppy images of Japanese emulators: a table of tracks, and a header before each sector.

use std::fs::File;
use std::io::{self, Read, Write};
use std::ops::Range;

use fat_core::{Storage, StorageMut};

use super::failure::{corrupt, unsupported};
use super::packing::Source;
use super::{Driver, OpenContext};
use crate::Disk;
use crate::endian::{read_le, write_le};
use crate::medium::Medium;

pub(super) const DRIVER: Driver = Driver { open, pack, is_writable: true };

// The header of the file. It ends with a table of 164 tracks, or of 160 in older files.
const WRITE_PROTECTION: usize = 0x1A;
const MEDIA_TYPE: usize = 0x1B;
const IMAGE_LENGTH: Range<usize> = 0x1C..0x20;
const FIRST_TRACK: Range<usize> = 0x20..0x24;
const MAX_TRACKS: usize = 164;
const HEADER_BYTES: usize = FIRST_TRACK.start + 4 * MAX_TRACKS;
const OLD_HEADER_BYTES: usize = FIRST_TRACK.start + 4 * 160;

// The header of a sector.
const SECTOR_HEADER_BYTES: usize = 16;
const CYLINDER: usize = 0;
const HEAD: usize = 1;
const SECTOR_NUMBER: usize = 2;
/// A sector has 128 bytes, doubled this many times.
const SIZE_CODE: usize = 3;
const SECTORS_IN_TRACK: Range<usize> = 4..6;
const DATA_LENGTH: Range<usize> = 14..16;
const MAX_SECTORS_IN_TRACK: u64 = 255;

/// D88 has no signature. Its header states its length, and the first track follows the header.
pub(super) fn recognises(file: &Disk) -> bool {
    let mut header = [0; FIRST_TRACK.end];
    file.read_at(0, &mut header).is_ok()
        && (HEADER_BYTES as u64..=file.size()).contains(&read_le(&header[IMAGE_LENGTH]))
        && [OLD_HEADER_BYTES, HEADER_BYTES].contains(&(read_le(&header[FIRST_TRACK]) as usize))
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

fn open(file: Disk, _: OpenContext) -> io::Result<Box<dyn Medium>> {
    let header = file.read_bytes(0, HEADER_BYTES as u64)?;
    let image_length = read_le(&header[IMAGE_LENGTH]);
    let table_end = (read_le(&header[FIRST_TRACK]) as usize).clamp(OLD_HEADER_BYTES, HEADER_BYTES);
    let mut sectors = Vec::new();
    let mut size = 0;
    for track_offset in header[FIRST_TRACK.start..table_end].chunks_exact(4).map(read_le) {
        // After a missing track, the place of the later ones on the floppy is unknown.
        if !(1..image_length).contains(&track_offset) {
            break;
        }
        for stored in read_track(&file, track_offset, image_length)? {
            let start = size;
            size += stored.end - stored.start;
            sectors.push(Sector { start, stored });
        }
    }
    Ok(Box::new(Floppy { file, sectors, size, is_protected: header[WRITE_PROTECTION] != 0 }))
}

/// Returns where the data of a track's sectors is, in the order of their numbers. They may be stored interleaved.
fn read_track(file: &Disk, mut offset: u64, image_length: u64) -> io::Result<Vec<Range<u64>>> {
    let mut header = [0; SECTOR_HEADER_BYTES];
    file.read_at(offset, &mut header)?;
    let mut sectors = Vec::new();
    for _ in 0..read_le(&header[SECTORS_IN_TRACK]).min(MAX_SECTORS_IN_TRACK) {
        file.read_at(offset, &mut header)?;
        let data_start = offset + SECTOR_HEADER_BYTES as u64;
        offset = data_start + read_le(&header[DATA_LENGTH]);
        sectors.push((header[SECTOR_NUMBER], data_start..offset));
    }
    sectors.sort_by_key(|(number, _)| *number);
    let has_each_number_once = sectors.iter().zip(1..=u8::MAX).all(|((number, _), expected)| *number == expected);
    if offset > image_length || !has_each_number_once {
        return Err(corrupt("a track lacks a sector, or has one twice"));
    }
    Ok(sectors.into_iter().map(|(_, data)| data).collect())
}

impl Floppy {
    /// For each sector that a transfer touches, gives the offset in the file and the part of the buffer.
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
        for (file_offset, part) in self.parts(offset, buffer.len()) {
            self.file.read_at(file_offset, &mut buffer[part])?;
        }
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        if self.is_protected {
            return Err(io::Error::new(io::ErrorKind::ReadOnlyFilesystem, "the D88 image is write-protected"));
        }
        let mut file = self.file.clone();
        for (file_offset, part) in self.parts(offset, bytes.len()) {
            file.write_at(file_offset, &bytes[part])?;
        }
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        self.file.clone().flush()
    }
}

/// The shape of a floppy whose tracks all have one size.
struct Geometry {
    heads: usize,
    tracks: usize,
    sectors_per_track: u8,
    sector_size: u64,
}

impl Geometry {
    /// The volume says how many sectors a track has.
    fn of(source: &Source) -> Option<Self> {
        let layout = source.volume_layout()?;
        let (heads, sectors_per_track) = layout.tracks?;
        let sectors_per_track = u8::try_from(sectors_per_track).ok()?;
        let sector_size = u64::from(layout.heap.sector_size);
        let track_size = u64::from(sectors_per_track) * sector_size;
        let tracks = source.size().checked_div(track_size)?;
        if !(1..=2).contains(&heads) || !source.size().is_multiple_of(track_size) || tracks > MAX_TRACKS as u64 {
            return None;
        }
        Some(Self { heads: heads.into(), tracks: tracks as usize, sectors_per_track, sector_size })
    }

    fn media_type(&self) -> u8 {
        let kibibytes = self.tracks as u64 * u64::from(self.sectors_per_track) * self.sector_size / 1024;
        match (self.heads, kibibytes) {
            (1, ..200) => 0x30, // 1D
            (1, _) => 0x40,     // 1DD
            (_, ..400) => 0x00, // 2D
            (_, ..900) => 0x10, // 2DD
            _ => 0x20,          // 2HD
        }
    }

    fn sector_header(&self, track: usize, number: u8) -> [u8; SECTOR_HEADER_BYTES] {
        let mut header = [0; SECTOR_HEADER_BYTES];
        header[CYLINDER] = (track / self.heads) as u8;
        header[HEAD] = (track % self.heads) as u8;
        header[SECTOR_NUMBER] = number;
        header[SIZE_CODE] = (self.sector_size / 128).ilog2() as u8;
        write_le(&mut header[SECTORS_IN_TRACK], self.sectors_per_track.into());
        write_le(&mut header[DATA_LENGTH], self.sector_size);
        header
    }

    fn build_image(&self, floppy: &mut impl Read) -> io::Result<Vec<u8>> {
        let mut image = vec![0; HEADER_BYTES];
        image[MEDIA_TYPE] = self.media_type();
        for track in 0..self.tracks {
            let track_offset = image.len() as u64;
            write_le(&mut image[FIRST_TRACK.start + 4 * track..][..4], track_offset);
            for number in 1..=self.sectors_per_track {
                image.extend(self.sector_header(track, number));
                floppy.by_ref().take(self.sector_size).read_to_end(&mut image)?;
            }
        }
        let length = image.len() as u64;
        write_le(&mut image[IMAGE_LENGTH], length);
        Ok(image)
    }
}

fn pack(source: &mut Source, mut file: &File) -> io::Result<()> {
    let geometry =
        Geometry::of(source).ok_or_else(|| unsupported("D88 holds only a floppy with tracks of one size"))?;
    file.write_all(&geometry.build_image(source)?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::container::testing::{assert_refused, patched, unpacked};
    use crate::testing::{bytes_of, disk_of, pattern};

    const STORED_SECTOR: usize = 16 + 256;

    /// Four tracks of three sectors.
    fn image() -> Vec<u8> {
        let geometry = Geometry { heads: 2, tracks: 4, sectors_per_track: 3, sector_size: 256 };
        geometry.build_image(&mut &pattern(12 * 256)[..]).unwrap()
    }

    #[test]
    fn interleaved_sectors_are_read_in_the_order_of_their_numbers() {
        let mut file = image();
        assert_eq!(unpacked(&file).unwrap(), pattern(12 * 256));
        file[0x2B0..][..3 * STORED_SECTOR].rotate_left(STORED_SECTOR);
        assert_eq!(unpacked(&file).unwrap(), pattern(12 * 256));
    }

    #[test]
    fn a_track_with_a_sector_twice_is_corrupt() {
        assert_refused(&patched(&image(), 0x2B0 + STORED_SECTOR + 2, &[1]), "lacks a sector");
    }

    #[test]
    fn the_floppy_ends_before_a_missing_track() {
        assert_eq!(unpacked(&patched(&image(), 0x20 + 2 * 4, &[0; 4])).unwrap(), pattern(6 * 256));
    }

    #[test]
    fn a_write_across_two_sectors_leaves_the_header_between_them() {
        let file = disk_of(&image());
        file.clone().open_container(false, &()).unwrap().write_at(254, b"abcd").unwrap();
        let second = 0x2B0 + STORED_SECTOR;
        assert_eq!(bytes_of(&file), patched(&patched(&image(), second - 2, b"ab"), second + 16, b"cd"));
    }

    #[test]
    fn a_protected_floppy_is_not_written() {
        let file = disk_of(&patched(&image(), 0x1A, &[0x10]));
        let error = file.open_container(false, &()).unwrap().write_at(0, b"a").unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::ReadOnlyFilesystem);
    }
}
