//! `fatdump recover` on what real encoders write, mixed on the card as cameras mix it.

use crate::harness::*;

const CLUSTER: usize = 16 << 10;
const H264: &str = "-c:v libx264 -preset ultrafast -g 12 -b:v 2500k";

/// Two seconds with noise, so that every frame has a size of its own.
fn film(shell: &Shell, name: &str, seed: usize, options: &str) -> Vec<u8> {
    let inputs = format!(
        "-f lavfi -i testsrc2=s=320x240:r=25,noise=alls=12:allf=t:all_seed={seed} -f lavfi -i sine=f={}",
        200 + seed
    );
    let options = options.replace("SEED", &seed.to_string());
    shell.ok(&format!("ffmpeg -v error -y {inputs} -t 2.{seed} -threads 1 {options} {name}"));
    shell.read(name)
}

/// A card with an empty entry for each name, whose free clusters hold the files in turns of these many clusters.
fn card_with(shell: &Shell, names: &str, files: &[(&[u8], usize)]) {
    shell.ok(&format!("mkfat -I card.img --size 40M -F exfat --cluster-size {CLUSTER} && for name in {names}; do fatedit touch card.img $name; done"));
    let mut image = shell.read("card.img");
    let mut offset = 0;
    offset += fat_core::Filesystem::open(&image, Default::default()).unwrap().heap().cluster_offset(100) as usize;
    let mut turns: Vec<_> = files.iter().map(|(bytes, clusters)| bytes.chunks(clusters * CLUSTER)).collect();
    while turns.iter().any(|rest| rest.len() > 0) {
        for turn in turns.iter_mut().filter_map(Iterator::next) {
            image[offset..][..turn.len()].copy_from_slice(turn);
            offset += turn.len().next_multiple_of(CLUSTER);
        }
    }
    shell.write("card.img", image);
}

/// Decodes a file without an error, and returns a digest of each frame of one kind.
fn frames(shell: &Shell, path: &str, kind: char) -> Vec<String> {
    let outcome = shell.run(&format!("ffmpeg -v error -i {path} -map 0:{kind} -fps_mode passthrough -f framemd5 -"));
    assert_eq!((outcome.code, &*outcome.err), (0, ""), "{path}");
    outcome
        .out
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| line.rsplit(' ').next().unwrap().into())
        .collect()
}

#[test]
fn three_films_that_grew_side_by_side_come_back_without_a_directory() {
    if !has_tools("ffmpeg") {
        return;
    }
    for (extension, options) in [
        ("mp4", H264),
        ("mp4", "-c:v libx264 -preset superfast -slices 4 -b:v 2500k -movflags +faststart"),
        ("mp4", "-c:v libx265 -preset ultrafast -x265-params log-level=none -b:v 2500k"),
        ("mp4", "-c:v libx264 -preset superfast -slices 4 -g 5 -b:v 2500k -movflags frag_keyframe+empty_moov"),
        ("mp4", "-c:v libx264 -preset superfast -slices 4 -g 5 -b:v 2500k -movflags frag_keyframe+default_base_moof"),
        ("mov", "-c:v mjpeg -q:v 8 -c:a pcm_s16le"),
        ("avi", "-c:v mjpeg -q:v 8 -c:a pcm_s16le"),
        // Streams whose clocks and counters run in step can be told apart only by a guess.
        ("ts", &format!("{H264} -output_ts_offset SEED0")),
    ] {
        let shell = Shell::new();
        let films = [1, 2, 3].map(|seed| film(&shell, &format!("{seed}.{extension}"), seed, options));
        card_with(&shell, "", &[(&films[0], 4), (&films[1], 5), (&films[2], 3)]);
        let report = shell.json("fatdump recover card.img out");
        let found = host_files(&shell.path("out"));
        assert!(
            films.iter().all(|film| found.values().any(|bytes| bytes == film)),
            "{extension} {options}: {report:#}"
        );
        assert!(
            found.iter().all(|(path, bytes)| !path.starts_with("/nameless") || films.contains(bytes)),
            "{report:#}"
        );
    }
}

#[test]
fn a_film_without_an_index_plays_again_under_its_name() {
    if !has_tools("ffmpeg") {
        return;
    }
    for (name, options, like) in [
        ("CUT.MOV", &*format!("{H264} -c:a pcm_s16le"), "--like other.mov"),
        (
            "CUT.MP4",
            "-c:v libx265 -preset ultrafast -x265-params log-level=none:bframes=0 -b:v 2500k",
            "--like other.mp4",
        ),
        ("CUT.MP4", &*format!("{H264} -x264-params repeat-headers=1"), ""),
        ("CUT.AVI", "-c:v mjpeg -q:v 8 -c:a pcm_s16le", ""),
    ] {
        let shell = Shell::new();
        let extension = name[4..].to_lowercase();
        film(&shell, &format!("other.{extension}"), 1, options);
        let mut cut = film(&shell, &format!("whole.{extension}"), 2, options);
        cut.truncate(cut.len() * 9 / 10 / CLUSTER * CLUSTER);
        let media = cut.windows(4).position(|name| name == b"mdat" || name == b"movi").unwrap();
        cut[media - 4..media].fill(0);
        if extension == "avi" {
            cut[4..8].fill(0);
        }
        card_with(&shell, name, &[(&cut, 1)]);
        shell.ok(&format!("fatdump recover card.img out {like}"));
        let whole = frames(&shell, &format!("whole.{extension}"), 'v');
        let rebuilt = frames(&shell, &format!("out/rebuilt/{name}"), 'v');
        assert!(
            whole.starts_with(&rebuilt) && rebuilt.len() >= whole.len() * 3 / 4,
            "{options}: {} of {}",
            rebuilt.len(),
            whole.len()
        );
        assert!(!options.contains("pcm") || !frames(&shell, &format!("out/rebuilt/{name}"), 'a').is_empty());
        // The same where the camera has kept its entry and its chain up to date.
        shell.write(&format!("tree/{name}"), &cut);
        shell.ok(&format!(
            "mkfat listed.img --from tree && fatdump recover listed.img listed {like} && cmp tree/{name} listed/{name}"
        ));
        assert!(
            frames(&shell, &format!("listed/rebuilt/{name}"), 'v').starts_with(&rebuilt[..rebuilt.len() - 1]),
            "{options}"
        );
        shell.refuses(1, "fatdump recover card.img out --like card.img", "no finished MP4");
        shell.ok(r"printf '\2' | dd of=card.img bs=1 seek=106 conv=notrunc");
        assert!(
            shell
                .run("fatck card.img")
                .err
                .contains(&format!("/{name} is empty; if it was being recorded, run fatdump recover"))
        );
    }
}

#[test]
fn each_format_comes_back_at_its_own_length_with_its_extension() {
    if !has_tools("ffmpeg 7z gzip") {
        return;
    }
    let shell = Shell::new();
    shell.ok("mkdir tree && cd tree && seq 9000 > ../text && gzip < ../text > a.gz && 7z a a.7z ../text
        for kind in gif mkv webm mxf mpg wmv ts m2ts; do ffmpeg -v error -f lavfi -i testsrc2=s=352x288:d=0.3 a.$kind; done
        mv a.m2ts a.mts
        for kind in flac mp3 wma m4a; do ffmpeg -v error -f lavfi -i anoisesrc=d=0.4:seed=1 a.$kind; done
        for kind in bmp tif webp; do ffmpeg -v error -f lavfi -i testsrc2 -frames:v 1 a.$kind; done
        ffmpeg -v error -f lavfi -i sine=d=1 -rf64 always a.wav");
    let originals = host_files(&shell.path("tree"));
    card_with(&shell, "", &originals.values().map(|bytes| (&bytes[..], 999)).collect::<Vec<_>>());
    let report = shell.json("fatdump recover card.img out");
    let found = host_files(&shell.path("out"));
    for (name, contents) in &originals {
        assert!(
            found.iter().any(|(path, bytes)| path.ends_with(&name[2..]) && bytes == contents),
            "{name}: {report:#}"
        );
    }
    assert_eq!((found.len(), &report["unrecognised_bytes"]), (originals.len() + 1, &0.into()));
}

#[test]
fn a_second_run_resumes_and_the_page_keeps_names_as_text() {
    let shell = Shell::new();
    let rng = &mut rng(1);
    for name in ["IMG_0001.JPG", "IMG_0002.JPG", "a&lt;b' #1.jpeg"] {
        shell.write(&format!("tree/{name}"), [contents::photo(rng), vec![0x14]].concat());
    }
    shell.write("tree/note.wav", contents::audio(rng));
    shell.ok("mkfat card.img --size 8M --from tree && fatedit rm card.img /IMG_0002.JPG");
    shell.refuses(1, "fatdump recover card.img out --type fotos", "no known type");
    assert_eq!(shell.json("fatdump recover card.img out --type jpeg")["groups"]["sure"], 3);
    let second = shell.json("fatdump recover card.img out --type photos,audio");
    assert_eq!((&second["groups"]["sure"], &second["already_saved"]), (&4.into(), &3.into()));
    shell.ok("diff -r -x index.html tree out");
    let page = String::from_utf8(shell.read("out/index.html")).unwrap();
    assert!(
        page.contains(r#"src="a%26lt%3Bb%27%20%231.jpeg">a&#38;lt;b&#39; #1.jpeg</a>"#) && !page.contains("http:"),
        "{page}"
    );

    shell.ok("printf X | dd of=out/note.wav bs=1 seek=99 conv=notrunc && cp out/note.wav theirs");
    shell.refuses(1, "fatdump recover card.img out", "with other contents");
    shell.ok("cmp out/note.wav theirs");
}

#[test]
fn a_nameless_photo_gets_its_date_and_unknown_data_is_counted() {
    if !has_tools("exiftool") {
        return;
    }
    let shell = Shell::new();
    let rng = &mut rng(2);
    shell.write("a.jpg", contents::photo(rng));
    shell.ok("exiftool -overwrite_original '-DateTimeOriginal=2024:02:29 12:34:57' a.jpg");
    card_with(&shell, "", &[(&shell.read("a.jpg"), 999), (&contents::noise(rng, 1 << 20), 999)]);
    let report = shell.json("fatdump recover card.img out");
    assert!(
        (1 << 20..(1 << 20) + CLUSTER as u64).contains(&report["unrecognised_bytes"].as_u64().unwrap()),
        "{report}"
    );
    assert_eq!(shell.ok("date -r out/nameless/jpg/2024-02-29_123457_*.jpg '+%F %T'"), "2024-02-29 12:34:57\n");
}

#[test]
fn a_browser_shows_the_names_on_the_page_as_text() {
    if !has_tools("chromium") {
        return;
    }
    let shell = Shell::new();
    shell.write("tree/photo.jpg", contents::photo(&mut rng(1)));
    shell.ok("mkfat card.img -F 16 --size 8M --from tree");
    // No driver writes such a name, but a damaged or forged card can have it.
    let mut image = shell.read("card.img");
    let entry = image.windows(11).position(|name| name == b"PHOTO   JPG").unwrap();
    image[entry..entry + 8].copy_from_slice(b"\"><HR>&A");
    shell.write("<hr>.img", image);
    let page = shell
        .ok("fatdump -q recover '<hr>.img' out && HOME=$PWD chromium --headless --no-sandbox --disable-gpu \
        --disable-background-networking --host-resolver-rules='MAP * ~NOTFOUND' --dump-dom file://$PWD/out/index.html");
    assert!(page.contains("from &lt;hr&gt;.img</h1>") && page.contains("\"&gt;&lt;hr&gt;&amp;a.jpg</a>"), "{page}");
    assert!(!page.to_lowercase().contains("<hr") && page.matches("<img ").count() == 1, "{page}");
}

#[test]
fn a_medium_of_nothing_but_starts_is_searched_in_time() {
    if !has_tools("ffmpeg") {
        return;
    }
    let shell = Shell::new();
    let start_of = |name: &str| film(&shell, name, 1, "")[..512].to_vec();
    let without_chunks = [&b"RIFF\0\0\0\x10WAVE"[..], &[7; 500]].concat();
    for (sector, mib) in [(without_chunks, 40), (start_of("track.wav"), 8), (start_of("film.ts"), 8)] {
        shell.write("card.img", sector.repeat(mib * 2048));
        let outcome = shell.run(&limited("fatdump recover --dry-run card.img"));
        assert!(matches!(outcome.code, 0 | 1) && outcome.out.contains("No volume is left"), "{}", outcome.err);
    }
}
