//! Finds the real size of a counterfeit card, and leaves its contents as they were.
//!
//! Each sector of a window at the card's end gets a tag that names its own address. If the tags do not read back,
//! writes are dropped, and a search finds from where on. If they do, one page is read in every window's length of
//! the card: where addresses wrap around, one of those pages shows a tag, and the distance is the real size.
//! Both are repeated on what is left, since a card can do both.

use std::io;
use std::ops::Range;
use std::path::Path;

use fat_core::{Observer, Storage};

use super::backup::{BackupWriter, Piece, put_back};
use super::pages::{PAGE, Pages, Uncached};
use super::tags::{SECTOR, Tags};
use crate::{Disk, Error, Result};

/// One small read takes about as long as saving, tagging, reading and restoring this many bytes.
const BYTES_PER_SEEK: u64 = 4608;
/// A window is larger than the write cache of a card, which would answer for memory that is not there.
const WINDOW: Range<u64> = 8 << 20..64 << 20;
const POINTS_PER_ROUND: u64 = 32;

/// What a card does with writes beyond its real size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// They overwrite its start.
    Wraps,
    /// They are lost.
    Drops,
}

/// The result of [`Disk::probe`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capacity {
    /// The bytes from the start that keep what is written to them.
    pub usable_bytes: u64,
    /// `None` for a genuine card.
    pub fault: Option<Fault>,
}

struct Prober<'a> {
    card: &'a mut dyn Pages,
    tags: Tags,
    backups: Option<BackupWriter<'a>>,
    observer: &'a dyn Observer,
}

impl Prober<'_> {
    /// For each sector of a range, its address and the address in its tag, if it holds one.
    fn read_tags(&mut self, range: Range<u64>) -> io::Result<Vec<(u64, Option<u64>)>> {
        if self.observer.is_cancelled() {
            return Err(crate::error::cancelled());
        }
        let bytes = self.card.read(range.clone()).unwrap_or_else(|_| vec![0; (range.end - range.start) as usize]);
        Ok(range.step_by(SECTOR).zip(bytes.chunks(SECTOR).map(|sector| self.tags.address_in(sector))).collect())
    }

    /// Tags the ranges, calls `look`, and puts back what they held, whatever happens.
    fn with_tags<T>(&mut self, ranges: &[Range<u64>], look: impl FnOnce(&mut Self) -> io::Result<T>) -> io::Result<T> {
        self.tags.secret = self.tags.secret.wrapping_add(1);
        // All is saved before the first write, because two addresses can be one place. What cannot be read is not touched.
        let pieces =
            ranges.iter().flat_map(|range| range.clone().step_by(1 << 20).map(|at| at..range.end.min(at + (1 << 20))));
        let saved: Vec<Piece> = pieces
            .filter_map(|range| Some(Piece { offset: range.start, bytes: self.card.read(range).ok()? }))
            .collect();
        let mut backup = None;
        if let Some(backups) = &self.backups {
            let unsaved = |cause: io::Error| {
                let folder = backups.folder.display();
                io::Error::new(
                    cause.kind(),
                    format!("the card is unchanged, but no backup can be made in {folder}: {cause}"),
                )
            };
            backup = Some(backups.save(&saved, self.tags).map_err(unsaved)?);
        }
        for piece in saved.iter().take_while(|_| !self.observer.is_cancelled()) {
            let tags: Vec<u8> = piece.range().step_by(SECTOR).flat_map(|at| self.tags.for_sector(at)).collect();
            // A write that fails shows when its tags are read.
            let _ = self.card.write(piece.offset, &tags);
        }
        let _ = self.card.flush();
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

    /// The first sign of a fault below `limit`: the distance at which it wraps, or an address that is dropped.
    fn find_fault(&mut self, limit: u64) -> io::Result<Option<(Fault, u64)>> {
        let length = ((limit * BYTES_PER_SEEK).isqrt().clamp(WINDOW.start, WINDOW.end) / PAGE * PAGE).min(limit);
        let window = limit - length..limit;
        self.with_tags(std::slice::from_ref(&window), |prober| {
            let distance = |tags: &[(u64, Option<u64>)]| {
                tags.iter().filter_map(|(at, tag)| Some(at.abs_diff((*tag)?))).filter(|distance| *distance > 0).min()
            };
            let mut tags = Vec::new();
            for at in window.clone().step_by(1 << 20) {
                tags.extend(prober.read_tags(at..limit.min(at + (1 << 20)))?);
            }
            if let Some((lost, _)) = tags.iter().find(|(_, tag)| tag.is_none()) {
                return Ok(Some((Fault::Drops, lost / PAGE * PAGE)));
            }
            let (mut found, mut at) = (distance(&tags), window.start);
            while found.is_none() && at > 0 {
                prober.observer.progress("Probing", limit - at, limit);
                at = at.saturating_sub(length);
                found = distance(&prober.read_tags(at..at + PAGE)?);
            }
            Ok(found.map(|distance| (Fault::Wraps, distance / PAGE * PAGE)))
        })
    }

    /// The first page that drops its writes. The one at `bad` does.
    fn first_dropped(&mut self, mut bad: u64, claimed: u64) -> io::Result<u64> {
        let mut unknown = 0;
        while unknown < bad {
            let step = ((bad - unknown) / POINTS_PER_ROUND).max(1).next_multiple_of(PAGE);
            let points: Vec<u64> = (0..).map(|index| unknown + index * step).take_while(|at| *at < bad).collect();
            // Writing this after the points pushes them out of the card's cache.
            let filler = claimed.saturating_sub(WINDOW.start).max(bad)..claimed;
            let ranges: Vec<Range<u64>> = points.iter().map(|at| *at..at + PAGE).chain([filler]).collect();
            (unknown, bad) = self.with_tags(&ranges, |prober| {
                let mut kept_up_to = unknown;
                for &at in &points {
                    if prober.read_tags(at..at + PAGE)?.iter().any(|(_, tag)| tag.is_none()) {
                        return Ok((kept_up_to, at));
                    }
                    kept_up_to = at + PAGE;
                }
                Ok((kept_up_to, bad))
            })?;
        }
        Ok(bad)
    }

    fn run(&mut self, size: u64) -> io::Result<Capacity> {
        let (claimed, mut fault) = (size / PAGE * PAGE, None);
        let mut limit = claimed;
        while limit > 0
            && let Some((kind, at)) = self.find_fault(limit)?
        {
            fault = Some(kind);
            limit = if kind == Fault::Wraps { at } else { self.first_dropped(at, claimed)? };
        }
        Ok(Capacity { usable_bytes: if fault.is_some() { limit } else { size }, fault })
    }
}

impl Disk {
    /// Finds out how much of a card is real. Every block that it writes is restored, also when it is cancelled.
    /// `secret` must be random.
    pub fn probe(&mut self, secret: u64, observer: &dyn Observer) -> Result<Capacity> {
        self.run_probe(secret, None, observer)
    }

    /// Like [`Disk::probe`], but the old bytes are in a file in `folder` for as long as the card does not have them.
    #[doc(hidden)]
    pub fn probe_with_backup(&mut self, secret: u64, folder: &Path, observer: &dyn Observer) -> Result<Capacity> {
        self.run_probe(secret, Some(BackupWriter { folder, card: self }), observer)
    }

    fn run_probe(&self, secret: u64, backups: Option<BackupWriter>, observer: &dyn Observer) -> Result<Capacity> {
        let mut card = Uncached::new(self);
        let mut prober = Prober { card: &mut card, tags: Tags { secret }, backups, observer };
        prober.run(self.size()).map_err(Error::io(self.path(), "finish the probe"))
    }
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
            Ok(range
                .step_by(SECTOR)
                .map(|at| self.sector(at).map_or(vec![0xFF; SECTOR], Vec::from))
                .collect::<Vec<_>>()
                .concat())
        }

        fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
            for (at, new) in (offset..).step_by(SECTOR).zip(bytes.chunks(SECTOR)) {
                self.sector(at).into_iter().for_each(|sector| sector.copy_from_slice(new));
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
            assert!(
                Prober {
                    card: &mut card,
                    tags: Tags { secret: 1 },
                    backups: None,
                    observer: &CancelAfter(checks.into())
                }
                .run(1 << 30)
                .is_err()
            );
            assert!(card.memory == Counterfeit::new(40 << 20, 40 << 20).memory);
        }
    }
}
