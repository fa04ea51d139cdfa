//! Where an edit puts entries and contents, and what a power cut leaves of them.

use super::commands::Edit;
use crate::error::Error;
use crate::operations::test_image::{Image, contents, put};

const ROOT_SLOTS: usize = 224;

/// Returns a floppy whose root has the empty files `F0`, `F1` and so on, each in one slot.
fn floppy_with_entries(count: usize) -> Image {
    let mut image = Image::floppy();
    image.edit(|edit| {
        for number in 0..count {
            edit.touch(&format!("/F{number}")).unwrap();
        }
    });
    image
}

#[test]
fn a_replaced_file_is_the_old_one_or_the_new_one_after_every_step() {
    let old = contents(1, 9000);
    let new = contents(2, 20_000);
    for mut image in Image::of_each_kind() {
        image.put("/photo.raw", &old);
        let states = image.after_each_step(&image.plan(|edit| put(edit, "/photo.raw", &new)));
        let mut versions: Vec<Vec<u8>> = states.iter().map(|state| state.read("/photo.raw").unwrap()).collect();
        versions.dedup();
        assert!(versions == [&old[..], &new[..]]);
        states.last().unwrap().assert_clean();
    }
}

#[test]
fn a_moved_directory_has_one_of_its_paths_after_every_step() {
    for mut image in Image::of_each_kind() {
        image.edit(|edit| {
            edit.make_directory("/from/album").unwrap();
            edit.make_directory("/to").unwrap();
            put(edit, "/from/album/one", b"bytes");
        });
        let states = image.after_each_step(&image.plan(|edit| edit.rename("/from/album", "/to").unwrap()));
        for state in &states {
            assert_eq!(state.read("/to/album/one").or(state.read("/from/album/one")).unwrap(), b"bytes");
        }
        let last = states.last().unwrap();
        assert!(last.names("/from").is_empty());
        last.assert_clean();
    }
}

#[test]
fn commands_that_cancel_each_other_write_nothing() {
    let plan = floppy_with_entries(1).plan(|edit| {
        edit.rename("/F0", "/OTHER").unwrap();
        edit.rename("/OTHER", "/F0").unwrap();
        edit.make_directory("/NEW").unwrap();
        edit.remove("/NEW", false).unwrap();
    });
    assert!(plan.is_empty());
}

#[test]
fn a_name_that_fits_in_the_old_slots_is_written_there() {
    let mut image = floppy_with_entries(3);
    let slots = image.slots("/F1");
    image.edit(|edit| edit.rename("/F1", "/SHORT.TXT").unwrap());
    assert_eq!(image.slots("/SHORT.TXT"), slots);
}

#[test]
fn a_file_that_replaces_another_takes_over_its_entry() {
    let mut image = Image::floppy();
    image.put("/config.new", b"new");
    image.put("/config.txt", b"old");
    let slots = image.slots("/config.txt");
    image.edit(|edit| edit.rename("/config.new", "/config.txt").unwrap());
    assert_eq!(image.names("/"), ["config.txt"]);
    assert_eq!(image.slots("/config.txt"), slots);
    assert_eq!(image.read("/config.txt").unwrap(), b"new");
    image.assert_clean();
}

#[test]
fn a_longer_name_of_an_existing_file_does_not_straddle_two_sectors() {
    let mut image = floppy_with_entries(15);
    let second_sector = image.slots("/F0")[0] + 512;
    image.edit(|edit| edit.rename("/F0", "/A longer name").unwrap());
    assert_eq!(image.slots("/A longer name"), [second_sector, second_sector + 32]);
}

#[test]
fn a_deleted_slot_is_used_again_only_when_the_directory_is_full() {
    let mut image = floppy_with_entries(ROOT_SLOTS - 1);
    let deleted = image.slots("/F5");
    image.remove("/F5");
    image.put("/FIRST", b"");
    image.put("/SECOND", b"");
    assert_eq!(image.names("/").last().unwrap(), "FIRST");
    assert_eq!(image.slots("/SECOND"), deleted);

    let mut edit = image.open_edit();
    edit.touch("/THIRD").unwrap();
    assert!(edit.plan(false).is_err());
}

#[test]
fn a_volume_with_an_entry_behind_the_end_marker_is_not_edited() {
    let mut image = floppy_with_entries(3);
    let end_marker = image.slots("/F1")[0];
    image.bytes[end_marker as usize] = 0;
    assert_eq!(image.names("/"), ["F0"]);
    let opened = Edit::open(&image.bytes, Default::default(), Default::default(), &());
    assert!(matches!(opened, Err(Error::Damaged(_))));
}

#[test]
fn a_directory_grows_past_the_file_that_follows_it() {
    let names: Vec<String> = (0..150).map(|number| format!("Picture number {number}")).collect();
    for mut image in Image::of_each_kind() {
        image.edit(|edit| edit.make_directory("/album").unwrap());
        image.put("/neighbour", b"bytes");
        image.edit(|edit| {
            for name in &names {
                edit.touch(&format!("/album/{name}")).unwrap();
            }
        });
        assert_eq!(image.clusters("/album").len(), 2);
        assert_eq!(image.names("/album"), names);
        assert_eq!(image.read("/neighbour").unwrap(), b"bytes");
        image.assert_clean();
    }
}

#[test]
fn a_file_on_a_full_volume_is_replaced_only_in_place() {
    for mut image in Image::of_each_kind() {
        let size = image.free_bytes();
        image.put("/BIG", &contents(1, size));
        let new = contents(2, size);
        let replace = || {
            let mut edit = image.open_edit();
            put(&mut edit, "/BIG", &new);
            edit
        };
        assert!(replace().plan(false).is_err());
        replace().plan(true).unwrap().apply(&mut image.bytes, &()).unwrap();
        assert!(image.read("/BIG").unwrap() == new);
        image.assert_clean();
    }
}

#[test]
fn wiping_leaves_neither_the_name_nor_the_contents() {
    let holds = |image: &Image, text: &[u8]| image.bytes.windows(text.len()).any(|window| window == text);
    let mut image = Image::floppy();
    image.put("/XSECRET", b"password");
    let mut wiped = image.clone();
    image.remove("/XSECRET");
    wiped.edit(|edit| edit.remove("/XSECRET", true).unwrap());
    assert!(holds(&image, b"SECRET") && holds(&image, b"password"));
    assert!(!holds(&wiped, b"SECRET") && !holds(&wiped, b"password"));
}
