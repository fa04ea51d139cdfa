//! Keeps the manual true.

use fat_core::{FINDING_KINDS, Severity};

use crate::harness::*;

#[test]
fn the_table_of_findings_is_the_one_in_the_code() {
    let row = |case: &&fat_core::FindingKind| {
        format!(
            "| `{}`{} | {} | {} |\n",
            case.code,
            if case.severity == Severity::Note { " (note)" } else { "" },
            case.meaning,
            case.repair
        )
    };
    let table: String = FINDING_KINDS.iter().map(row).collect();
    assert!(
        include_str!("../../docs/repair.md").ends_with(&format!("|---|---|---|\n{table}")),
        "docs/repair.md should end in:\n{table}"
    );
}

/// In a `console` block, `$` lines are run, and must print the lines below them.
#[test]
fn the_commands_in_the_readme_work() {
    let shell = Shell::new();
    let mut count = 0;
    shell.ok(&format!("cp -r '{}/../docs' . && mkdir -p boot/EFI/BOOT firmware && touch boot/EFI/BOOT/BOOTX64.EFI firmware/config.txt", env!("CARGO_MANIFEST_DIR")));
    shell.write("holiday.jpg", contents::photo(&mut rng(1)));
    for block in include_str!("../../README.md").split("```console").skip(1) {
        for step in block.split("\n```").next().unwrap().split("\n$ ").skip(1) {
            let (command, expected) = step.split_once('\n').unwrap_or((step, ""));
            let outcome = shell.run(command);
            assert_eq!((outcome.err + &outcome.out).trim_end(), expected, "{command}");
            assert!(outcome.code == 0 || expected.contains("repaired"), "{command}");
            count += 1;
        }
    }
    assert!(count >= 8);
}

#[test]
fn every_help_ends_in_examples_and_every_manual_page_is_current() {
    let shell = Shell::standing_in();
    let dump = "info ls cat extract recover diff chain stat boot fat owner map"
        .split(' ')
        .map(|part| format!("fatdump {part}"));
    let edit = "put filter mkdir rm mv touch attrib sync batch undo resize defrag sort"
        .split(' ')
        .map(|part| format!("fatedit {part}"));
    let subcommands: Vec<String> =
        dump.chain(edit).chain("list write read probe".split(' ').map(|part| format!("fatcard {part}"))).collect();
    let tools = [
        "mkfat",
        "fatck",
        "fatlabel",
        "fatdump",
        "fatedit",
        "fatcard",
        "mkfs.fat",
        "fsck.fat",
        "mkfs.exfat",
        "fsck.exfat",
        "tune.exfat",
        "exfatlabel",
        "dump.exfat",
    ];
    for command in tools.into_iter().chain(subcommands.iter().map(String::as_str)) {
        let help = shell.ok(&format!("{command} --help"));
        assert!(
            help.contains("\nExamples:\n") && help.lines().last().unwrap().starts_with(&format!("  {command} ")),
            "{help}"
        );
    }
    for tool in tools {
        shell.ok(&format!(
            "{tool} --generate man | cmp - '{}/../man/{tool}.8' # stale: run cargo xtask man",
            env!("CARGO_MANIFEST_DIR")
        ));
    }
}
