//! `fatdump`.

use crate::harness::*;

fn card() -> Card {
    let mut card = Card::new(Shape::FAT16);
    card.add("/GAP.BIN", 2000);
    card.add_bytes("/Documents/read me first.txt", b"hello");
    card.delete("/GAP.BIN");
    card.cursor = 2;
    card.add("/DCIM/holiday clip.mp4", 5000);
    card.add("/DCIM/deleted by mistake.jpg", 3000);
    card
}

#[test]
fn the_views_for_people() {
    let mut card = card();
    card.delete("/DCIM/deleted by mistake.jpg");
    card.link(900, 0xFFF7);
    card.link(2000, 0xFFFF);
    let shell = Shell::with_image(&card.bytes);
    let commands = [
        "card.img",
        "ls -lR card.img",
        "ls -R --deleted card.img",
        "chain card.img 'dcim/HOLIDAY CLIP.MP4'",
        "stat card.img '\\docume~1\\readme~2.txt'",
        "boot card.img",
        "fat card.img",
        "owner card.img --cluster 7",
        "owner card.img --sector 20",
        "map card.img",
    ];
    insta::assert_snapshot!(
        commands.map(|command| format!("$ fatdump {command}\n{}", shell.ok(&format!("fatdump {command}")))).join("\n")
    );
    assert!(shell.ok("fatdump map --svg card.img").ends_with("</svg>\n") && shell.read("card.img") == card.bytes);
}

#[test]
fn extract_keeps_paths_and_times_and_overwrites_only_on_request() {
    let card = card();
    let shell = Shell::with_image(&card.bytes);
    shell
        .ok("fatdump extract card.img out documents && mkdir tar && fatdump extract --tar card.img | tar -xf - -C tar");
    assert!(host_files(&shell.path("out")).len() == 1 && host_files(&shell.path("tar")) == card.files);
    assert_eq!(shell.ok("stat -c %Y out/Documents out/Documents/* tar/Documents/*"), "1709209840\n".repeat(3));
    shell.write("out/Documents/read me first.txt", "mine");
    shell.refuses(1, "fatdump extract card.img out", "--force");
    assert_eq!(
        (shell.read("out/Documents/read me first.txt"), host_files(&shell.path("out")).len()),
        (b"mine".into(), 3)
    );
    shell.ok("fatdump extract --force card.img out");
    assert!(host_files(&shell.path("out")) == card.files);
}

#[test]
fn extract_never_follows_a_link_out_of_its_folder() {
    let shell = Shell::with_image(&card().bytes);
    shell.ok("mkdir -p out/Documents elsewhere && ln -s ../elsewhere out/DCIM && ln -s ../../elsewhere/x 'out/Documents/read me first.txt'");
    shell.exits(1, "fatdump extract card.img out");
    shell.ok("fatdump extract --force card.img out");
    assert!(host_files(&shell.path("elsewhere")).is_empty());
}

#[test]
fn a_damaged_volume_is_read_as_far_as_it_goes() {
    let mut card = card();
    card.link(card.chain("/DCIM/holiday clip.mp4")[2], card.end_mark());
    card.put(0, &[0; 512]);
    let shell = Shell::with_image(&card.bytes);
    shell.refuses(
        1,
        "fatdump extract card.img out",
        "/DCIM/holiday clip.mp4: the chain is shorter than the size; 3072 of 5000 bytes",
    );
    card.files.get_mut("/DCIM/holiday clip.mp4").unwrap().truncate(3072);
    assert!(host_files(&shell.path("out")) == card.files);
}

#[test]
fn deleted_files_come_back_unless_they_are_overwritten() {
    let mut card = card();
    card.add("/Old folder/inner file.txt", 900);
    let wanted: Files =
        card.files.clone().into_iter().filter(|(path, _)| path.contains("mistake") || path.contains("inner")).collect();
    wanted.keys().map(String::as_str).chain(["/Old folder"]).for_each(|path| card.delete(path));
    let shell = Shell::with_image(&card.bytes);
    shell.refuses(0, "fatdump extract --deleted card.img out", "/_AP.BIN is left out");
    assert!(host_files(&shell.path("out")) == wanted);
}
