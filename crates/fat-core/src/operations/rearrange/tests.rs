//! Sorts and defragments small volumes.

use super::defrag::{Defrag, DefragOptions};
use super::sort::{Sort, SortOrder};
use crate::model::entry::code_page::CodePage;
use crate::operations::test_image::{Image, contents, put};

#[test]
fn one_free_cluster_is_enough_to_defragment() {
    for mut image in Image::of_each_kind() {
        let cluster = image.filesystem().heap().cluster_size as usize;
        image.put("/HOLE", &contents(0, 3 * cluster));
        image.edit(|edit| {
            edit.make_directory("/DIR/SUB").unwrap();
            put(edit, "/DIR/SUB/SMALL", &contents(1, 2 * cluster));
        });
        image.put("/FILLER", &contents(2, image.free_bytes() - 5 * cluster));
        image.remove("/HOLE");
        image.put("/SPLIT", &contents(3, 7 * cluster));
        assert_eq!(image.free_bytes(), cluster);
        let before = image.clone();

        let options = DefragOptions { paths: vec!["/SPLIT".into()], ..DefragOptions::default() };
        let defrag = Defrag::plan(&image.bytes, &options, &()).unwrap();
        assert_eq!([defrag.fragmented, defrag.left_fragmented], [1, 0]);
        defrag.run(&mut image.bytes, &()).unwrap();
        assert_eq!(image.clusters("/SPLIT").len(), 1);
        for path in ["/SPLIT", "/FILLER", "/DIR/SUB/SMALL"] {
            assert!(image.read(path) == before.read(path), "{path}");
        }
        image.assert_clean();
    }
}

#[test]
fn files_are_packed_around_a_system_file() {
    let mut image = Image::floppy();
    for name in ["/GONE", "/LOADER", "/DATA"] {
        image.put(name, &contents(0, 1024));
    }
    image.edit(|edit| edit.set_attributes("/LOADER", "s", "").unwrap());
    image.remove("/GONE");
    Defrag::plan(&image.bytes, &DefragOptions::default(), &()).unwrap().run(&mut image.bytes, &()).unwrap();
    assert_eq!([image.clusters("/DATA"), image.clusters("/LOADER")].concat(), [2..4, 4..6]);
}

#[test]
fn sorted_directories_keep_their_clusters() {
    let sorted: Vec<String> = (1..30).map(|number| format!("Track {number}.mp3")).collect();
    for mut image in Image::of_each_kind() {
        image.edit(|edit| {
            for name in sorted.iter().rev() {
                edit.touch(name).unwrap();
                edit.make_directory("/Zebra").unwrap();
                edit.touch(&format!("/Zebra/{name}")).unwrap();
            }
        });
        let clusters = image.clusters("/Zebra");
        let sort = Sort::plan(&image.bytes, CodePage::default(), "/", SortOrder::Name, &()).unwrap();
        assert_eq!(sort.directories(), 2);
        sort.run(&mut image.bytes, &()).unwrap();
        assert_eq!(image.names("/")[0], "Zebra");
        assert_eq!(image.names("/")[1..], sorted);
        assert_eq!(image.names("/Zebra"), sorted);
        assert_eq!(image.clusters("/Zebra"), clusters);
        image.assert_clean();
    }
}
