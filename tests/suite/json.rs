//! What programs rely on: the JSON of every command, the exit codes, and the finding codes.

use crate::harness::*;

/// What the commands print, each of whose fields the manual must have.
fn transcript(shell: &Shell, commands: &[&str]) -> String {
    let entries = commands.iter().map(|command| {
        let outcome = shell.run(&format!("SOURCE_DATE_EPOCH=1700000000 {command} --json"));
        assert_eq!(serde_json::from_str::<serde_json::Value>(&outcome.out).unwrap()["schema"], 1);
        format!("$ {command} --json\n{}exit code {}\n", outcome.out, outcome.code)
    });
    let transcript = entries.collect::<Vec<_>>().join("\n");
    let manual = include_str!("../../docs/json.md");
    for key in transcript.lines().filter_map(|line| Some(line.trim_start().strip_prefix('"')?.split_once("\": ")?.0)) {
        assert!(manual.contains(&format!("`{key}`")), "docs/json.md lacks `{key}`");
    }
    transcript
}

#[test]
fn editing_and_recovery_are_pinned() {
    let mut card = Card::new(Shape::FAT12);
    card.add_bytes("/b.txt", b"hello");
    card.add_bytes("/a note.txt", b"world");
    let commands = [
        "fatedit rm --undo-file undo card.img 'a note.txt'",
        "fatdump recover --dry-run card.img",
        "fatedit undo card.img undo",
        "fatedit mv card.img missing b.txt",
        "fatedit defrag card.img",
        "fatedit sort card.img",
        "fatedit resize card.img 4M -F exfat",
        "fatedit",
    ];
    insta::assert_snapshot!(transcript(&Shell::with_image(&card.bytes), &commands));
}

#[test]
fn every_document_and_exit_code_is_pinned() {
    let mut card = Card::new(Shape::FAT12);
    card.add_bytes("/Documents/a note.txt", b"hello");
    card.add_bytes("/LOST.TXT", b"lost text");
    card.unlink("/LOST.TXT");
    card.link(card.chain("/Documents/a note.txt")[0], 0);
    let shell = Shell::with_image(&card.bytes);
    let commands = [
        "mkfat new.img --size 40M -F 32 -i 1234ABCD -n lower --partition-table gpt",
        "mkfat new.img --size 1M -F 32",
        "mkfat",
        "fatck card.img",
        "fatck -y --undo-file undo card.img",
        "fatck --undo undo card.img",
        "fatck -p -q card.img",
        "fatck card.img",
        "fatck missing.img",
        "fatck -n -y card.img",
        "fatlabel card.img CARD",
        "fatlabel missing.img",
        "fatdump card.img",
        "fatdump ls card.img documents",
        "fatdump cat card.img 'documents/a note.txt'",
        "fatdump cat card.img nothing",
        "fatdump extract card.img out",
        "fatdump extract card.img out documents",
        "fatdump chain card.img documents",
        "fatdump stat card.img found.000",
        "fatdump boot card.img",
        "fatdump fat card.img",
        "fatdump owner card.img --cluster 3",
        "fatdump map card.img",
    ];
    let transcript = transcript(&shell, &commands);
    insta::assert_snapshot!(transcript);
}

#[test]
fn finding_codes_are_pinned() {
    insta::assert_snapshot!(
        fat_core::FINDING_KINDS.iter().map(|kind| format!("{} {:?}\n", kind.code, kind.severity)).collect::<String>()
    );
}
