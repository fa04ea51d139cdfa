//! The old bytes of a card while a probe has its tags there, and the file that keeps them. See docs/cards.md.
//!
//! A later run puts back only sectors that still hold a tag. Another card has no tag with this secret, and neither
//! has a sector that was written since.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Duration;

use fat_core::Storage;

use super::pages::{PAGE, Pages, Uncached};
use super::tags::{SECTOR, Tags};
use crate::endian::read_le;
use crate::frame::{read_frame, write_frame};
use crate::host::new_file::{IfExists, NewFile, flush_name};
use crate::system::sysfs::children;
use crate::{Disk, Error, Result, system};

/// The magic, and the version.
const SIGNATURE: &[u8; 12] = b"FATKPROB\x01\0\0\0";
const EXTENSION: &str = "probe-backup";
// The fields of the header. The name of the card follows them.
const CARD_SIZE: Range<usize> = 0..8;
const SECRET: Range<usize> = 8..16;
const PIECE_COUNT: Range<usize> = 16..24;
/// The bytes of a piece follow this field.
const PIECE_OFFSET: Range<usize> = 0..8;
/// This is far more than a probe writes. It limits the memory for a file that is no backup.
const MAX_FILE_BYTES: u64 = 256 << 20;
/// The pauses before each attempt to put the bytes back. A reader needs a moment after a reset.
const PAUSES: [Duration; 3] = [Duration::ZERO, Duration::from_millis(200), Duration::from_secs(1)];

/// Whole pages of a card.
pub(super) struct Piece {
    pub offset: u64,
    pub bytes: Vec<u8>,
}

impl Piece {
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + self.bytes.len() as u64
    }

    fn write(&self, card: &mut dyn Pages) -> io::Result<()> {
        match card.write(self.offset, &self.bytes) {
            // A counterfeit can refuse every write to a place, and then no tag has reached it either.
            Err(_) if card.read(self.range()).is_ok_and(|now| now == self.bytes) => Ok(()),
            result => result,
        }
    }
}

/// Writes the pieces, and reads them back to see that no tag is left.
pub(super) fn put_back(card: &mut dyn Pages, pieces: &[Piece], tags: Tags) -> io::Result<()> {
    let mut result = Ok(());
    for pause in PAUSES {
        std::thread::sleep(pause);
        result = try_to_put_back(card, pieces, tags);
        if result.is_ok() {
            break;
        }
    }
    result
}

fn try_to_put_back(card: &mut dyn Pages, pieces: &[Piece], tags: Tags) -> io::Result<()> {
    // One piece that fails does not stop the others.
    let mut result = Ok(());
    for piece in pieces {
        result = result.and(piece.write(card));
    }
    result.and(card.flush())?;
    for piece in pieces {
        // A counterfeit can fail to read what it has no memory for.
        if card.read(piece.range()).is_ok_and(|now| now != piece.bytes && tags.count_in(&now) > 0) {
            return Err(io::Error::other(format!("the card ignores a write at byte {}", piece.offset)));
        }
    }
    Ok(())
}

/// Where the backups of one probe go, and what they say of the card.
pub(super) struct BackupWriter<'a> {
    pub folder: &'a Path,
    pub card: &'a Disk,
}

impl BackupWriter<'_> {
    /// Returns the path of the file once it would survive a power cut.
    pub fn save(&self, pieces: &[Piece], tags: Tags) -> io::Result<PathBuf> {
        let path = self.folder.join(format!("{:016x}.{EXTENSION}", tags.secret));
        let new = NewFile::create(&path)?;
        new.make_private();
        let mut out = BufWriter::new(&new.file);
        out.write_all(SIGNATURE)?;
        let numbers = [self.card.size(), tags.secret, pieces.len() as u64].map(u64::to_le_bytes).concat();
        write_frame(&mut out, &[numbers, name_of(self.card).into_bytes()].concat())?;
        for piece in pieces {
            write_frame(&mut out, &[&piece.offset.to_le_bytes()[..], &piece.bytes].concat())?;
        }
        out.flush()?;
        drop(out);
        new.publish(IfExists::Fail)?;
        Ok(path)
    }
}

fn name_of(card: &Disk) -> String {
    card.path().canonicalize().unwrap_or_else(|_| card.path().into()).display().to_string()
}

/// The file that a probe has left because it could not put the old bytes back.
pub struct ProbeBackup {
    /// The full path that the card had.
    pub card_name: String,
    tags: Tags,
    pieces: Vec<Piece>,
}

impl ProbeBackup {
    /// Creates the folder for backups so that it survives a power cut. Only its owner may look into it.
    pub fn create_folder(folder: &Path) -> Result<()> {
        let missing = folder.ancestors().take_while(|path| !path.exists()).count();
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        let failed = Error::io(folder, "create it");
        builder.recursive(true).create(folder).map_err(&failed)?;
        for new in folder.ancestors().take(missing) {
            flush_name(new).map_err(&failed)?;
        }
        Ok(())
    }

    /// Whether a reboot empties this folder.
    pub fn is_volatile(folder: &Path) -> bool {
        system::is_in_memory(folder)
    }

    /// The backups in a folder, sorted by name.
    pub fn list(folder: &Path) -> Vec<PathBuf> {
        let is_backup = |path: &PathBuf| path.extension().is_some_and(|found| found == EXTENSION) && path.is_file();
        let mut paths: Vec<PathBuf> = children(folder).filter(is_backup).collect();
        paths.sort();
        paths
    }

    /// Reads and verifies a whole backup. Returns `None` if it is of a card of another size.
    pub fn read(path: &Path, card: &Disk) -> Result<Option<Self>> {
        let unreadable = Error::io(path, "read it");
        let damaged = || {
            let problem = "it is no backup of a version that this release knows, or it is damaged";
            Error::new(path, problem, "the release that wrote it")
        };
        let mut input = BufReader::new(File::open(path).map_err(&unreadable)?.take(MAX_FILE_BYTES));
        let mut signature = [0; SIGNATURE.len()];
        if input.read_exact(&mut signature).is_err() || signature != *SIGNATURE {
            return Err(damaged());
        }
        let mut next_frame = |least_length: usize| match read_frame(&mut input).map_err(&unreadable)? {
            Some(frame) if frame.len() >= least_length => Ok(frame),
            _ => Err(damaged()),
        };
        let header = next_frame(PIECE_COUNT.end)?;
        if read_le(&header[CARD_SIZE]) != card.size() {
            return Ok(None);
        }
        let mut pieces = Vec::new();
        for _ in 0..read_le(&header[PIECE_COUNT]) {
            let frame = next_frame(PIECE_OFFSET.end + PAGE as usize)?;
            let piece = Piece { offset: read_le(&frame[PIECE_OFFSET]), bytes: frame[PIECE_OFFSET.end..].into() };
            let length = piece.bytes.len() as u64;
            let is_aligned = piece.offset.is_multiple_of(PAGE) && length.is_multiple_of(PAGE);
            if !is_aligned || card.absolute(piece.offset, length).is_err() {
                return Err(damaged());
            }
            pieces.push(piece);
        }
        let card_name = String::from_utf8_lossy(&header[PIECE_COUNT.end..]).into();
        Ok(Some(Self { card_name, tags: Tags { secret: read_le(&header[SECRET]) }, pieces }))
    }

    /// Whether the card has the path that it had in the probe. Under another one it may be a copy of that card.
    pub fn names(&self, card: &Disk) -> bool {
        self.card_name == name_of(card)
    }

    /// Puts back each sector that still holds a tag, and returns how many bytes those are.
    pub fn restore(&self, card: &mut Disk) -> Result<u64> {
        let failed = Error::io(card.path(), "put back what a probe has overwritten");
        let mut pages = Uncached::new(card);
        let mut repairs: Vec<Piece> = Vec::new();
        let mut restored = 0;
        for piece in &self.pieces {
            let now = pages.read(piece.range()).map_err(&failed)?;
            let both = now.chunks(PAGE as usize).zip(piece.bytes.chunks(PAGE as usize));
            for (offset, (page, old_page)) in piece.range().step_by(PAGE as usize).zip(both) {
                let tagged = self.tags.count_in(page);
                if tagged == 0 {
                    continue;
                }
                restored += (tagged * SECTOR) as u64;
                let bytes = self.without_tags(page, old_page);
                match repairs.last_mut() {
                    Some(last) if last.range().end == offset && offset != piece.offset => last.bytes.extend(bytes),
                    _ => repairs.push(Piece { offset, bytes }),
                }
            }
        }
        if !repairs.is_empty() {
            put_back(&mut pages, &repairs, self.tags).map_err(&failed)?;
        }
        Ok(restored)
    }

    fn without_tags(&self, now: &[u8], old: &[u8]) -> Vec<u8> {
        let mut bytes = now.to_vec();
        for (sector, old_sector) in bytes.chunks_mut(SECTOR).zip(old.chunks(SECTOR)) {
            if self.tags.address_in(sector).is_some() {
                sector.copy_from_slice(old_sector);
            }
        }
        bytes
    }
}
