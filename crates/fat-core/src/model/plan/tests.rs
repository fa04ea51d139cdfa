//! Drafts changes to a small disk, and watches how the plan writes them.

use std::io;
use std::sync::Arc;

use super::draft::{Draft, Phase};
use super::steps::{CHUNK, ContentSource, Patch, Plan, SourceFile};
use crate::error::Error;
use crate::model::observer::Observer;
use crate::model::storage::{BLOCK, Storage, read_vec};
use crate::model::test_storage::Event::{Flush, Write};
use crate::model::test_storage::TestDisk;

fn commit(draft: &mut Draft) {
    for phase in Phase::ALL {
        let step = draft.open_step(phase);
        draft.close_step(step);
    }
}

fn plan_for(disk: &TestDisk, changes: impl FnOnce(&mut Draft)) -> Plan {
    let mut draft = Draft::new(disk);
    changes(&mut draft);
    commit(&mut draft);
    draft.plan
}

fn bytes_at(offset: u64, bytes: &[u8]) -> Patch {
    Patch::Bytes { offset, bytes: bytes.to_vec() }
}

struct AlwaysCancelled;

impl Observer for AlwaysCancelled {
    fn is_cancelled(&self) -> bool {
        true
    }
}

/// Each byte of each file is its own offset.
struct Counting;

impl ContentSource for Counting {
    fn read(&self, _source: usize, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        for (byte, value) in buffer.iter_mut().zip(offset..) {
            *byte = value as u8;
        }
        Ok(())
    }
}

#[test]
fn the_phases_are_written_in_their_order_with_a_flush_after_each() {
    let mut disk = TestDisk::numbered(8);
    let plan = plan_for(&disk, |draft| {
        draft.write(Phase::Last, 0, b"free");
        draft.write(Phase::Entry, 1024, b"entry");
        draft.write(Phase::Data, 3072, b"data");
    });
    plan.apply(&mut disk, &()).unwrap();
    assert_eq!(disk.events, [Write(3072..3584), Flush, Write(1024..1536), Flush, Write(0..512), Flush]);
}

#[test]
fn overlapping_writes_of_one_phase_become_one_write_in_which_the_later_wins() {
    let mut disk = TestDisk::numbered(4);
    let plan = plan_for(&disk, |draft| {
        draft.write(Phase::Entry, 510, b"aaaa");
        draft.write(Phase::Entry, 511, b"bb");
    });
    plan.apply(&mut disk, &()).unwrap();
    assert_eq!(disk.events, [Write(0..1024), Flush]);
    assert_eq!(disk.bytes[509..515], *b"\x01abba\x02");
}

#[test]
fn an_early_step_does_not_hold_what_a_later_one_writes_to_the_same_block() {
    let disk = TestDisk::numbered(1);
    let plan = plan_for(&disk, |draft| {
        draft.write(Phase::Cut, 1, b"C");
        draft.write(Phase::Link, 0, b"L");
    });
    let mut versions = Vec::new();
    let record = |_, bytes: &[u8]| {
        versions.push(bytes[..2].to_vec());
        Ok::<(), ()>(())
    };
    plan.preview(&disk, record).unwrap();
    assert_eq!(versions, [b"L\x01", b"LC"]);
}

#[test]
fn a_change_shows_on_the_overlay_only_after_its_commit() {
    let disk = TestDisk::numbered(1);
    let mut draft = Draft::new(&disk);
    draft.write(Phase::Entry, 7, b"x");
    assert_eq!(read_vec(&draft.overlay, 6, 3).unwrap(), [1, 1, 1]);
    commit(&mut draft);
    assert_eq!(read_vec(&draft.overlay, 6, 3).unwrap(), [1, b'x', 1]);
}

#[test]
fn neighbouring_copies_become_one_reference_that_the_overlay_follows() {
    let disk = TestDisk::numbered(8);
    let mut draft = Draft::new(&disk);
    draft.copy(Phase::Data, 0, 2048, 512);
    draft.copy(Phase::Data, 512, 2560, 512);
    commit(&mut draft);
    assert!(matches!(draft.plan.steps[0][..], [Patch::Copy { from: 0, to: 2048, length: 1024 }]));
    let first_bytes: Vec<u8> = read_vec(&draft.overlay, 1536, 2048).unwrap().into_iter().step_by(BLOCK).collect();
    assert_eq!(first_bytes, [4, 1, 2, 7]);
}

#[test]
fn a_copy_takes_its_source_as_the_earlier_changes_leave_it() {
    let mut disk = TestDisk::numbered(4);
    let plan = plan_for(&disk, |draft| {
        draft.write(Phase::Data, 0, b"new");
        draft.copy(Phase::Data, 0, 1024, 512);
    });
    plan.apply(&mut disk, &()).unwrap();
    assert_eq!(disk.bytes[1024..1028], *b"new\x01");
}

#[test]
fn the_overlay_reads_across_an_unreadable_block_once_that_is_replaced() {
    let disk = TestDisk { unreadable: 512..1024, ..TestDisk::numbered(3) };
    let mut draft = Draft::new(&disk);
    assert!(read_vec(&draft.overlay, 0, 1536).is_err());
    draft.write(Phase::Data, 513, b"x");
    commit(&mut draft);
    let bytes = read_vec(&draft.overlay, 0, 1536).unwrap();
    assert_eq!([bytes[511], bytes[512], bytes[513], bytes[1023], bytes[1024]], [1, 0, b'x', 0, 3]);
}

#[test]
fn what_a_resize_adds_is_a_hole_of_zeros_up_to_the_next_change() {
    let disk = TestDisk::numbered(1);
    let mut draft = Draft::new(&disk);
    draft.resize(4096);
    draft.write(Phase::Data, 3072, b"x");
    commit(&mut draft);
    assert_eq!(draft.plan.new_size(), Some(4096));
    assert_eq!(read_vec(&draft.overlay, 511, 2).unwrap(), [1, 0]);
    assert_eq!(draft.overlay.next_data(512), 3072);
    assert!(draft.overlay.next_data(3584) >= 4096);
}

#[test]
fn a_write_to_the_last_block_stops_at_the_end_of_the_storage() {
    let mut disk = TestDisk::numbered(2);
    disk.bytes.truncate(600);
    plan_for(&disk, |draft| draft.write(Phase::Entry, 599, b"x")).apply(&mut disk, &()).unwrap();
    assert_eq!(disk.events, [Write(512..600), Flush]);
}

#[test]
fn small_neighbours_share_a_request_and_a_large_patch_is_cut() {
    let mut disk = TestDisk { bytes: vec![1; 3 * CHUNK as usize], ..TestDisk::numbered(0) };
    let step = vec![bytes_at(0, b"ab"), Patch::Zero(2..10), Patch::Zero(CHUNK..2 * CHUNK + 5)];
    Plan { steps: vec![step], ..Plan::default() }.apply(&mut disk, &()).unwrap();
    assert_eq!(disk.events, [Write(0..10), Write(CHUNK..2 * CHUNK), Write(2 * CHUNK..2 * CHUNK + 5), Flush]);
}

#[test]
fn a_part_of_a_file_is_followed_by_zeros_up_to_the_end_of_its_range() {
    let mut disk = TestDisk::numbered(1);
    let file = SourceFile { contents: Arc::new(Counting), source: 0 };
    let step = vec![Patch::Contents { range: 1..6, file, part: 40..43 }];
    Plan { steps: vec![step], ..Plan::default() }.apply(&mut disk, &()).unwrap();
    assert_eq!(disk.bytes[..7], [1, 40, 41, 42, 0, 0, 1]);
}

#[test]
fn a_plan_can_be_cancelled_only_while_a_stop_is_harmless() {
    let steps = vec![vec![bytes_at(0, b"a")], vec![bytes_at(9, b"b")]];
    let mut disk = TestDisk::numbered(1);
    let cancellable = Plan { steps: steps.clone(), harmless: Some(1), ..Plan::default() };
    assert!(matches!(cancellable.apply(&mut disk, &AlwaysCancelled), Err(Error::Cancelled)));
    assert_eq!(disk.events, [Flush]);

    let mut disk = TestDisk::numbered(1);
    Plan { steps, harmless: Some(0), ..Plan::default() }.apply(&mut disk, &AlwaysCancelled).unwrap();
    assert_eq!(disk.events, [Write(0..1), Flush, Write(9..10), Flush]);
}

#[test]
fn a_repair_copies_zeros_for_an_unreadable_block_but_a_move_stops() {
    let mut disk = TestDisk { unreadable: 512..1024, ..TestDisk::numbered(4) };
    let repair = plan_for(&disk, |draft| draft.copy(Phase::Data, 0, 1024, 1024));
    let moving = Plan { harmless: Some(1), ..repair.clone() };
    assert!(matches!(moving.apply(&mut disk, &()), Err(Error::Storage { offset: 512, .. })));
    assert_eq!(disk.events, []);

    assert_eq!(repair.apply(&mut disk, &()).unwrap(), [512]);
    assert_eq!([disk.bytes[1024], disk.bytes[1536]], [1, 0]);
}
