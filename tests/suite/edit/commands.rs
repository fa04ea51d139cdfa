//! The commands that change files, through the binary.

use crate::harness::*;

fn each_kind(test: impl Fn(&Shell)) {
    for (kind, size) in KINDS.into_iter().zip(["2M", "8M", "34M", "4M"]) {
        let shell = Shell::new();
        shell.ok(&format!("mkdir -p tree/sub && echo one > tree/one.txt && seq 9000 > 'tree/sub/Long name.log' && mkfat card.img -F {kind} --size {size}"));
        test(&shell);
        shell.ok("fatck card.img");
    }
}

#[track_caller]
fn refuses_untouched(shell: &Shell, line: &str, words: &str) {
    let before = shell.read("card.img");
    shell.refuses(1, line, words);
    assert!(shell.read("card.img") == before, "{line} wrote");
}

fn paths(shell: &Shell) -> Vec<String> {
    read_files(&shell.read("card.img")).into_keys().collect()
}

#[test]
fn put_names_things_as_cp_does() {
    each_kind(|shell| {
        shell.ok(
            "fatedit put card.img tree / && fatedit put card.img tree /copy && fatedit put card.img tree/sub/. /copy
            fatedit put card.img tree/one.txt /made/on/demand/ && echo piped | fatedit put card.img - /TREE/ONE.TXT",
        );
        let expected = [
            "/copy/Long name.log",
            "/copy/one.txt",
            "/copy/sub/Long name.log",
            "/made/on/demand/one.txt",
            "/tree/one.txt",
            "/tree/sub/Long name.log",
        ];
        assert_eq!(paths(shell), expected);
        assert_eq!(shell.ok("fatdump cat card.img /tree/one.txt"), "piped\n");
        assert_eq!(
            shell.json("fatedit -n put card.img tree/one.txt /copy")["changes"],
            serde_json::json!([{"action": "replaced", "path": "/copy/one.txt"}])
        );
    });
}

#[test]
fn a_refusal_names_its_cause_and_writes_nothing() {
    each_kind(|shell| {
        shell.ok("fatedit put card.img tree/. / && truncate -s 40M huge && mkdir bad && touch 'bad/a:b' bad/X bad/x");
        for (line, words) in [
            ("put card.img tree huge /", "MiB short"),
            ("put card.img bad /", "2 problems"),
            ("put card.img missing /", "cannot read missing"),
            ("put card.img card.img /", "the image itself"),
            ("put card.img tree/one.txt /no/such", "no such directory"),
            ("put card.img tree/sub /one.txt", "cannot become a directory"),
            ("rm card.img /one.txt /sub", "not empty"),
            ("rm -r card.img /", "root directory"),
            ("mv card.img /sub /sub/inner", "into itself"),
            ("mkdir card.img /one.txt/x", "not a directory"),
            ("touch card.img '/what?'", "forbids"),
            ("attrib card.img +x /one.txt", "no attribute"),
            ("sync --delete card.img nowhere /", "cannot read"),
        ] {
            refuses_untouched(shell, &format!("fatedit {line}"), words);
        }
    });
}

#[test]
fn a_dirty_or_damaged_volume_is_refused_with_the_line_that_repairs_it() {
    let mut card = aged_card(Shape::FAT16, &mut rng(1));
    card.put(card.state_at(), &[1]);
    let shell = Shell::with_image(&card.bytes);
    for command in ["touch card.img /a", "resize card.img 8M", "defrag card.img", "sort card.img"] {
        refuses_untouched(&shell, &format!("fatedit {command}"), "try: fatck -p card.img");
    }
}

#[test]
fn a_full_root_says_how_many_slots_it_lacks() {
    let shell = Shell::with_image(&Card::new(Shape::FAT12).bytes);
    refuses_untouched(&shell, "fatedit touch card.img $(seq 70)", "6 directory slots short");
}

#[test]
fn old_and_new_must_fit_together_unless_in_place() {
    each_kind(|shell| {
        shell.ok("size=$(($(stat -c %s card.img) * 6 / 10)); yes old | head -c $size > old; yes new | head -c $size > new; fatedit put card.img old /big");
        refuses_untouched(shell, "fatedit put card.img new /big", "--in-place");
        shell.ok("fatedit put --in-place card.img new /big && fatdump cat card.img /big | cmp - new");
        shell.ok("printf 'rm /big\\nput old /other' | fatedit batch --in-place card.img - && fatdump cat card.img /other | cmp - old");
    });
}

#[test]
fn sync_writes_only_what_differs_whatever_the_times() {
    each_kind(|shell| {
        shell.ok("fatedit sync card.img tree /boot && touch -d 2001-02-03 tree/one.txt");
        let before = shell.read("card.img");
        assert_eq!(shell.ok("TZ=Asia/Tokyo fatedit sync --delete card.img tree /boot"), "card.img: nothing to do\n");
        assert!(shell.read("card.img") == before);
        shell.ok("echo two > tree/one.txt && touch -d 2001-02-03 tree/one.txt && rm -r tree/sub && touch tree/sub && fatedit touch card.img /boot/extra");
        assert_eq!(shell.ok("fatedit sync --delete card.img tree /boot"), "card.img: 1 added, 1 replaced, 2 removed\n");
        assert_eq!(paths(shell), ["/boot/one.txt", "/boot/sub"]);
        assert_eq!(shell.ok("fatdump cat card.img /boot/one.txt"), "two\n");
    });
}

#[test]
fn wipe_leaves_neither_contents_nor_names() {
    each_kind(|shell| {
        shell.ok("mkdir keys && yes hunter2 | head -c 9000 > 'keys/topsecret name.pem' && fatedit put card.img keys keys/. tree / && fatedit rm -r --wipe card.img /keys '/topsecret name.pem'");
        shell.exits(1, "tr -d '\\0' < card.img | grep -aiq -e hunter2 -e topse -e opsec");
        assert_eq!(paths(shell).len(), 2);
    });
}

#[test]
fn undo_puts_every_byte_back_and_the_same_input_gives_the_same_bytes() {
    each_kind(|shell| {
        shell.write("changes", "put tree /\nmv /tree/sub /moved\nattrib +r +s -a /tree/one.txt\ntouch /ssh\n");
        let before = shell.read("card.img");
        shell.ok("export SOURCE_DATE_EPOCH=1700000000; cp card.img twin.img && TZ=America/Lima fatedit batch twin.img changes
            fatedit batch --undo-file way.back card.img changes && cmp card.img twin.img && fatdump ls -l card.img /tree | grep -e -r-s-");
        shell.ok("fatedit undo card.img way.back");
        assert!(shell.read("card.img") == before);
    });
}

#[test]
fn a_batch_as_people_save_it_reads_like_a_clean_one() {
    let text = "\u{FEFF}# changes\r\n\r\n  MKDIR \\EFI\\BOOT \t# where firmware looks\r\ntouch “/my file” /it's.txt /a\\ b\r\n";
    for bytes in [
        text.as_bytes().to_vec(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ] {
        let shell = Shell::with_image(&Card::new(Shape::FAT12).bytes);
        shell.write("batch", bytes);
        shell.ok("fatedit batch card.img batch && fatdump ls card.img /EFI/BOOT");
        assert_eq!(paths(&shell), ["/a b", "/it's.txt", "/my file"]);
        for mistake in ["copy a b", "touch \"open", "rm /missing", "mv /only"] {
            shell.write("batch", format!("touch /first\n\n{mistake}\n"));
            refuses_untouched(&shell, "fatedit batch card.img batch", "batch, line 3");
        }
    }
}

#[test]
fn a_replaced_file_keeps_its_alias_and_what_else_is_in_its_entry() {
    let mut card = Card::new(Shape::FAT16);
    card.add("/a long name.txt", 3000);
    card.add("/OTHER.BIN", 3000);
    card.put(card.entry("/a long name.txt") + 20, &[0x34, 0x12]);
    card.put(100, b"boot code");
    let shell = Shell::with_image(&card.bytes);
    let entry = card.entry("/a long name.txt");
    shell.ok("seq 3000 | fatedit put card.img - '/A LONG NAME.TXT'");
    let after = shell.read("card.img");
    let changed = (0..512).chain(card.fat_at(2)..card.cluster_at(8)).filter(|&at| after[at] != card.bytes[at]);
    assert!(changed.map(|at| at - entry).all(|at| matches!(at, 18 | 19 | 22..32)));
    assert_eq!(shell.json("fatdump chain card.img '/a long name.txt'")["extents"].as_array().unwrap().len(), 1);
}

#[test]
fn one_small_file_takes_few_writes_and_flushes() {
    let image = aged("32", &mut rng(1));
    let mut edit = fat_core::Edit::open(&image, Default::default(), Default::default(), &()).unwrap();
    let mut recorder = Recorder::new(&image);
    edit.make_directory("/new").unwrap();
    edit.plan(false).unwrap().apply(&mut recorder, &()).unwrap();
    assert_eq!(
        recorder.steps.iter().map(Vec::len).collect::<Vec<_>>(),
        [3, 1, 0],
        "a cluster and two FATs, then the entry"
    );
}
