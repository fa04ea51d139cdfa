//! Finds the real size of a counterfeit card, and leaves its contents as they were.
//!
//! Each sector of a window at the card's end gets a tag that names its own address. If the tags do not read back,
//! writes are dropped, and a search finds from where on. If they do, one page is read in every window's length of
//! the card: where addresses wrap around, one of those pages shows a tag, and the distance is the real size.
//! Both are repeated on what is left, since a card can do both.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use fat_core::{Observer, Storage};

use super::backup::{BackupWriter, Piece, put_back};
use super::pages::{PAGE, Pages, Uncached};
use super::tags::{SECTOR, Tags};
use crate::cancel::stop_if_cancelled;
use crate::{Disk, Error, Result};

/// One small read takes about as long as saving, tagging, reading and restoring this many bytes.
const BYTES_PER_SEEK: u64 = 4608;
/// A window is larger than the write cache of a card, which would answer for memory that is not there.
const WINDOW: Range<u64> = 8 << 20..64 << 20;
const POINTS_PER_ROUND: u64 = 32;
const BYTES_PER_REQUEST: u64 = 1 << 20;

/// What a card does with writes beyond its real size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// They overwrite its start.
    Wraps,
    /// They are lost.
    Drops,
}

/// The result of a probe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capacity {
    /// The bytes from the start that keep what is written to them.
    pub usable_bytes: u64,
    /// The fault of a counterfeit, or `None` for a genuine card.
    pub fault: Option<Fault>,
}

/// A test of how much of a card is real.
#[derive(Clone, Copy)]
pub struct Probe<'a> {
    secret: u64,
    backup_folder: Option<&'a Path>,
}

impl<'a> Probe<'a> {
    /// `secret` must be random.
    pub fn new(secret: u64) -> Self {
        Self { secret, backup_folder: None }
    }

    /// Keeps the old bytes in a file in `folder` for as long as the card does not have them.
    pub fn with_backup_in(self, folder: &'a Path) -> Self {
        Self { backup_folder: Some(folder), ..self }
    }

    /// Tests the card. Every block that is written is restored, also when the test is cancelled.
    pub fn run(self, card: &mut Disk, observer: &dyn Observer) -> Result<Capacity> {
        let backups = self.backup_folder.map(|folder| BackupWriter { folder, card });
        let mut pages = Uncached::new(card);
        let mut prober = Prober { card: &mut pages, tags: Tags { secret: self.secret }, backups, observer };
        prober.run(card.size()).map_err(Error::io(card.path(), "finish the probe"))
    }
}

/// The first sign of a fault.
enum Symptom {
    /// Two addresses that lie so far apart are one place.
    WrapsAfter(u64),
    /// The page at this address loses its writes.
    DropsAt(u64),
}

/// A sector as it was read back.
struct Sighting {
    address: u64,
    /// The address in its tag, if it holds one.
    tagged_address: Option<u64>,
}

struct Prober<'a> {
    card: &'a mut dyn Pages,
    tags: Tags,
    backups: Option<BackupWriter<'a>>,
    observer: &'a dyn Observer,
}

impl Prober<'_> {
    fn run(&mut self, size: u64) -> io::Result<Capacity> {
        let claimed = size / PAGE * PAGE;
        let mut capacity = Capacity { usable_bytes: size, fault: None };
        let mut limit = claimed;
        while limit > 0
            && let Some(symptom) = self.find_symptom(limit)?
        {
            capacity = match symptom {
                Symptom::WrapsAfter(distance) => Capacity { usable_bytes: distance, fault: Some(Fault::Wraps) },
                Symptom::DropsAt(address) => {
                    Capacity { usable_bytes: self.first_dropped(address, claimed)?, fault: Some(Fault::Drops) }
                }
            };
            limit = capacity.usable_bytes;
        }
        Ok(capacity)
    }

    /// Tags a window that ends at `limit`, and looks for those tags.
    fn find_symptom(&mut self, limit: u64) -> io::Result<Option<Symptom>> {
        // This length makes the work on the window take as long as the small reads below it.
        let balanced = (limit * BYTES_PER_SEEK).isqrt();
        let length = (balanced.clamp(WINDOW.start, WINDOW.end) / PAGE * PAGE).min(limit);
        let window = limit - length..limit;
        self.with_tags(std::slice::from_ref(&window), |prober| prober.look_for_tags(window.clone()))
    }

    fn look_for_tags(&mut self, window: Range<u64>) -> io::Result<Option<Symptom>> {
        let mut sightings = Vec::new();
        for request in requests(&window) {
            sightings.extend(self.read_tags(request)?);
        }
        if let Some(lost) = sightings.iter().find(|sighting| sighting.tagged_address.is_none()) {
            return Ok(Some(Symptom::DropsAt(lost.address / PAGE * PAGE)));
        }
        let mut distance = shortest_displacement(&sightings);
        let mut address = window.start;
        while distance.is_none() && address > 0 {
            self.observer.progress("Probing", window.end - address, window.end);
            address = address.saturating_sub(window.end - window.start);
            distance = shortest_displacement(&self.read_tags(address..address + PAGE)?);
        }
        Ok(distance.map(|distance| Symptom::WrapsAfter(distance / PAGE * PAGE)))
    }

    /// Returns the first page that drops its writes. The one at `dropped` is known to.
    fn first_dropped(&mut self, dropped: u64, claimed: u64) -> io::Result<u64> {
        let mut unknown = 0..dropped;
        while !unknown.is_empty() {
            let step = ((unknown.end - unknown.start) / POINTS_PER_ROUND).max(1).next_multiple_of(PAGE);
            let mut pages = Vec::new();
            let mut address = unknown.start;
            while address < unknown.end {
                pages.push(address..address + PAGE);
                address += step;
            }
            // Writing this after the pages pushes them out of the card's cache.
            let filler = claimed.saturating_sub(WINDOW.start).max(unknown.end)..claimed;
            let ranges = [&pages[..], &[filler]].concat();
            unknown = self.with_tags(&ranges, |prober| prober.narrow(unknown, &pages))?;
        }
        Ok(unknown.end)
    }

    /// Returns the part of `unknown` between the last page that has kept its tags and the first that has not.
    fn narrow(&mut self, mut unknown: Range<u64>, tagged_pages: &[Range<u64>]) -> io::Result<Range<u64>> {
        for page in tagged_pages {
            if self.read_tags(page.clone())?.iter().any(|sighting| sighting.tagged_address.is_none()) {
                unknown.end = page.start;
                break;
            }
            unknown.start = page.end;
        }
        Ok(unknown)
    }

    /// What cannot be read holds no tag.
    fn read_tags(&mut self, range: Range<u64>) -> io::Result<Vec<Sighting>> {
        stop_if_cancelled(self.observer)?;
        let bytes = self.card.read(range.clone()).unwrap_or_else(|_| vec![0; (range.end - range.start) as usize]);
        let sight = |(address, sector)| Sighting { address, tagged_address: self.tags.address_in(sector) };
        Ok(range.step_by(SECTOR).zip(bytes.chunks(SECTOR)).map(sight).collect())
    }

    /// Tags the ranges, calls `look`, and puts back what they held, whatever happens.
    fn with_tags<T>(&mut self, ranges: &[Range<u64>], look: impl FnOnce(&mut Self) -> io::Result<T>) -> io::Result<T> {
        self.tags.secret = self.tags.secret.wrapping_add(1);
        // All is saved before the first write, because two addresses can be one place.
        let saved = self.read_pieces(ranges);
        let backup = self.save_backup(&saved)?;
        self.write_tags(&saved);
        let result = look(self);
        if let Err(cause) = put_back(self.card, &saved, self.tags) {
            let kept = backup.map(|path| format!("; its old bytes are in {}", path.display())).unwrap_or_default();
            return Err(io::Error::other(format!("a block could not be restored: {cause}{kept}")));
        }
        if let Some(path) = backup {
            // A backup that stays does no harm: it fits no card any more.
            let _ = std::fs::remove_file(path);
        }
        result
    }

    /// What cannot be read is left out, and so is not touched.
    fn read_pieces(&mut self, ranges: &[Range<u64>]) -> Vec<Piece> {
        let mut pieces = Vec::new();
        for request in ranges.iter().flat_map(requests) {
            if let Ok(bytes) = self.card.read(request.clone()) {
                pieces.push(Piece { offset: request.start, bytes });
            }
        }
        pieces
    }

    fn save_backup(&self, pieces: &[Piece]) -> io::Result<Option<PathBuf>> {
        let Some(backups) = &self.backups else { return Ok(None) };
        let path = backups.save(pieces, self.tags).map_err(|cause| {
            let folder = backups.folder.display();
            let problem = format!("the card is unchanged, but no backup can be made in {folder}: {cause}");
            io::Error::new(cause.kind(), problem)
        })?;
        Ok(Some(path))
    }

    /// A write that fails shows when its tags are read.
    fn write_tags(&mut self, pieces: &[Piece]) {
        for piece in pieces {
            if self.observer.is_cancelled() {
                break;
            }
            let tags: Vec<u8> =
                piece.range().step_by(SECTOR).flat_map(|address| self.tags.for_sector(address)).collect();
            let _ = self.card.write(piece.offset, &tags);
        }
        let _ = self.card.flush();
    }
}

fn requests(range: &Range<u64>) -> impl Iterator<Item = Range<u64>> {
    range.clone().step_by(BYTES_PER_REQUEST as usize).map(|start| start..range.end.min(start + BYTES_PER_REQUEST))
}

/// Returns the shortest distance between a tag and the address that it was written to, if any tag has moved.
fn shortest_displacement(sightings: &[Sighting]) -> Option<u64> {
    let distances = sightings.iter().filter_map(|sighting| Some(sighting.address.abs_diff(sighting.tagged_address?)));
    distances.filter(|distance| *distance > 0).min()
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    /// Addresses wrap at `period`, and those beyond its memory are dropped.
    struct Counterfeit {
        memory: Vec<u8>,
        period: u64,
    }

    impl Counterfeit {
        fn new(real: u64, period: u64) -> Self {
            Self { memory: (0..real).map(|at| (at / 509) as u8).collect(), period }
        }

        fn sector(&mut self, address: u64) -> Option<&mut [u8]> {
            self.memory.get_mut((address % self.period) as usize..)?.get_mut(..SECTOR)
        }
    }

    impl Pages for Counterfeit {
        fn read(&mut self, range: Range<u64>) -> io::Result<Vec<u8>> {
            let mut bytes = Vec::new();
            for address in range.step_by(SECTOR) {
                match self.sector(address) {
                    Some(sector) => bytes.extend_from_slice(sector),
                    None => bytes.extend([0xFF; SECTOR]),
                }
            }
            Ok(bytes)
        }

        fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
            for (at, new) in (offset..).step_by(SECTOR).zip(bytes.chunks(SECTOR)) {
                if let Some(sector) = self.sector(at) {
                    sector.copy_from_slice(new);
                }
            }
            Ok(())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn any_real_size_is_found_and_the_contents_stay() {
        const ODD: u64 = (23 << 20) + 7 * PAGE;
        for (claimed, real, period, fault) in [
            (ODD, ODD, ODD, None),
            (2 << 30, ODD, ODD, Some(Fault::Wraps)),
            (ODD + PAGE, ODD, ODD, Some(Fault::Wraps)),
            (1 << 30, 3 << 20, 3 << 20, Some(Fault::Wraps)),
            (2 << 30, ODD, 2 << 30, Some(Fault::Drops)),
            (1 << 30, ODD, 32 << 20, Some(Fault::Drops)),
        ] {
            let mut card = Counterfeit::new(real, period);
            let capacity = Prober { card: &mut card, tags: Tags { secret: 1 }, backups: None, observer: &() }
                .run(claimed)
                .unwrap();
            assert_eq!(
                (capacity.usable_bytes, capacity.fault.is_some()),
                (real, fault.is_some()),
                "{claimed} {period}"
            );
            assert!(capacity.fault == fault || period == 32 << 20);
            assert!(card.memory == Counterfeit::new(real, period).memory);
        }
    }

    #[test]
    fn a_cancelled_probe_restores_what_it_wrote() {
        struct CancelAfter(Cell<u32>);
        impl Observer for CancelAfter {
            fn is_cancelled(&self) -> bool {
                self.0.replace(self.0.get().saturating_sub(1)) == 0
            }
        }
        for checks in [3, 12, 17] {
            let mut card = Counterfeit::new(40 << 20, 40 << 20);
            let observer = &CancelAfter(checks.into());
            let mut prober = Prober { card: &mut card, tags: Tags { secret: 1 }, backups: None, observer };
            assert!(prober.run(1 << 30).is_err());
            assert!(card.memory == Counterfeit::new(40 << 20, 40 << 20).memory);
        }
    }
}
