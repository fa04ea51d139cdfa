//! Today's tools open the files that each release wrote. tests/data/releases/README.md tells where those come from.

use crate::harness::*;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/data/releases");
/// The oldest is first.
const RELEASES: [&str; 3] = ["a8697d9", "402f1f6", "1c262b0"];

#[test]
fn what_each_release_stored_opens_whole() {
    if !has_tools("tar xz") {
        return;
    }
    let mut script = String::from("set -ex\n");
    for release in RELEASES {
        script += &std::fs::read_to_string(format!("{FOLDER}/{release}/open.sh")).unwrap();
        let shell = Shell::new();
        shell.ok(&format!("tar -xf '{FOLDER}/{release}/files.tar.xz'"));
        let outcome = shell.run(&script);
        assert_eq!(outcome.code, 0, "the files of {release}:\n{}{}", outcome.out, outcome.err);
    }
}
