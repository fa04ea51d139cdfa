//! Media that fail.

use std::io;

use fat_core::{CheckOptions, CheckReport, Error, Observer, Status, Storage, StorageMut, check_volume};

use crate::harness::*;

/// Like a real disk, it replaces a bad sector when that is written.
struct Failing {
    bytes: Vec<u8>,
    bad_sectors: Vec<usize>,
    fails_writes: bool,
    fails_flushes: bool,
}

impl Storage for Failing {
    fn size(&self) -> u64 {
        self.bytes.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let is_hit =
            self.bad_sectors.iter().any(|&at| at < offset as usize + buffer.len() && (offset as usize) < at + 512);
        if is_hit && !buffer.is_empty() {
            Err(io::Error::other("bad sector"))
        } else {
            self.bytes.read_at(offset, buffer)
        }
    }
}

impl StorageMut for Failing {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.bad_sectors.retain(|at| !(offset as usize..offset as usize + bytes.len()).contains(at));
        if self.fails_writes { Err(io::Error::other("worn out")) } else { self.bytes.write_at(offset, bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.fails_flushes { Err(io::Error::other("pulled out")) } else { Ok(()) }
    }
}

fn card() -> Card {
    let mut card = Card::new(Shape::FAT16);
    card.add("/DCIM/A.JPG", 5000);
    card.add("/DCIM/B.JPG", 3000);
    card
}

fn plan(card: &Card, bad_sectors: &[usize], scan_surface: bool) -> (Failing, CheckReport) {
    let disk = Failing {
        bytes: card.bytes.clone(),
        bad_sectors: bad_sectors.into(),
        fails_writes: false,
        fails_flushes: false,
    };
    let mut options = CheckOptions::default();
    options.scan_surface = scan_surface;
    let report = check_volume(&disk, &options, &mut |_| true, &()).unwrap();
    (disk, report)
}

#[test]
fn an_unreadable_sector_of_one_fat_comes_from_the_other() {
    let card = card();
    let (mut disk, report) = plan(&card, &[card.fat_at(0)], false);
    report.plan.apply(&mut disk, &()).unwrap();
    assert!(disk.bad_sectors.is_empty() && disk.bytes == card.bytes);
    let (_, report) = plan(&card, &[card.fat_at(0), card.fat_at(1)], false);
    assert!(report.plan.is_empty() && report.findings[0].kind.code == "fat-unreadable");
    assert!(report.findings.iter().any(|finding| finding.path.as_deref() == Some("/DCIM/A.JPG")));
}

#[test]
fn the_children_of_an_unreadable_directory_are_not_lost() {
    let card = card();
    let (_, report) = plan(&card, &[card.slot_of("/DCIM", 0)], false);
    assert!(report.plan.is_empty() && report.findings.iter().all(|finding| finding.status == Status::Left));
    assert_eq!(
        (report.findings[0].kind.code, report.findings[0].path.as_deref()),
        ("directory-unreadable", Some("/DCIM"))
    );
}

#[test]
fn the_surface_scan_marks_bad_clusters_and_moves_what_can_be_read() {
    let mut card = card();
    let bad = card.chain("/DCIM/A.JPG")[1];
    let (mut disk, report) = plan(&card, &[card.cluster_at(bad) + 512, card.cluster_at(12)], true);
    report.plan.apply(&mut disk, &()).unwrap();
    card.bytes = disk.bytes;
    card.files.get_mut("/DCIM/A.JPG").unwrap()[1536..2048].fill(0);
    assert_eq!([card.next(bad), card.next(12)], [0xFFF7; 2]);
    assert!(read_files(&card.bytes) == card.files && report.findings[1].path.as_deref() == Some("/DCIM/A.JPG"));
}

#[test]
fn a_failed_write_or_flush_is_an_error_and_an_interrupt_stops_the_writes() {
    struct Interrupted;
    impl Observer for Interrupted {
        fn is_cancelled(&self) -> bool {
            true
        }
    }
    let mut card = card();
    card.unlink("/DCIM/A.JPG");
    let (mut disk, report) = plan(&card, &[], false);
    assert!(matches!(report.plan.apply(&mut disk, &Interrupted), Err(Error::Cancelled)) && disk.bytes == card.bytes);
    disk.fails_flushes = true;
    assert!(matches!(report.plan.apply(&mut disk, &()), Err(Error::Flush(_))));
    disk.fails_writes = true;
    assert!(matches!(report.plan.apply(&mut disk, &()), Err(Error::Storage { action: "write", .. })));
}
