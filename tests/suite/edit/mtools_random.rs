//! Random sequences of commands and options, run on the real mtools and on ours. What is left out of the comparison
//! is a row in docs/mtools.md. `FATKIT_SEEDS=5000` is the long run.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::harness::*;

const SETUP: &str = r"mkdir -p in/dir/deep out && printf 'one\ntwo\r\n' > in/a.txt && seq 700 > 'in/Long name.data' && : > in/EMPTY
    echo c > in/dir/c.txt && echo d > in/dir/deep/Mixed.Txt && ln -s dir in/link && touch -d '2021-06-01 09:05' in/a.txt in/L* in/E* in/dir/deep/* in/dir/* in/dir";
const GEOMETRIES: [&str; 12] = [
    "-f 1440",
    "-f 720",
    "-f 360",
    "-t 80 -h 1 -s 9",
    "-t 40 -h 2 -s 10",
    "-T 4200",
    "-T 20000",
    "-T 40000",
    "-T 70000 -F",
    "-T 10000 -h 4 -s 25",
    "-f 2880 -r 4",
    "-T 9000 -c 1 -d 1 -R 3",
];
const SOURCES: [&str; 7] =
    ["in/a.txt", "'in/Long name.data'", "in/EMPTY", "in/dir", "in/dir/c.txt", "in/dir/deep", "in/missing"];
const NAMES: [&str; 12] = [
    "a.txt",
    "A.TXT",
    "Long name.data",
    "EMPTY",
    "dir",
    "dir/c.txt",
    "dir/deep",
    "new",
    "dir/new.bin",
    "keep",
    "prn",
    "Other One",
];
const PATTERNS: [&str; 6] = ["*.txt", "dir/*.t?t", "[a-e]*", "[^ak]*", "*/c.txt", "L*"];

fn pick<'a>(rng: &mut StdRng, choices: &[&'a str]) -> &'a str {
    choices.choose(rng).unwrap()
}

fn flags(rng: &mut StdRng, choices: &[&str]) -> String {
    choices.iter().filter(|_| rng.random_bool(0.3)).copied().collect::<Vec<_>>().join(" ")
}

fn name(rng: &mut StdRng) -> String {
    format!("'::{}{}'", pick(rng, &["", "/"]), pick(rng, &NAMES))
}

fn pattern(rng: &mut StdRng) -> String {
    if rng.random_bool(0.3) { format!("'::{}'", pick(rng, &PATTERNS)) } else { name(rng) }
}

fn name_or_root(rng: &mut StdRng) -> String {
    if rng.random_bool(0.4) { "::".into() } else { name(rng) }
}

fn command(rng: &mut StdRng) -> String {
    let clash = pick(rng, &["", "", "-D o", "-D s", "-D a", "-o"]);
    match rng.random_range(0..20) {
        0..5 => format!(
            "mcopy {} {clash} {} {}",
            flags(rng, &["-s", "-m", "-t", "-p", "-Q"]),
            pick(rng, &SOURCES),
            name_or_root(rng)
        ),
        5 => format!("mcopy -s {clash} {} {} {}", pick(rng, &SOURCES), pick(rng, &SOURCES), name_or_root(rng)),
        6 => format!("mcopy {} {} out", flags(rng, &["-s", "-n", "-t", "-m"]), pattern(rng)),
        7 => format!("mcopy {} {clash} {} {}", flags(rng, &["-s", "-p", "-m"]), name(rng), name_or_root(rng)),
        8 | 9 => format!("mmd {clash} {}", name(rng)),
        10 => format!("{} {}", pick(rng, &["mdel", "mdeltree", "mrd"]), pattern(rng)),
        11 => format!("mmove {clash} {} {}", name(rng), name_or_root(rng)),
        12 => format!("mren {clash} {} {}", name(rng), pick(rng, &["renamed", "a.txt", "NEW"])),
        13 => format!(
            "mattrib {} {} {}",
            flags(rng, &["-/"]),
            pick(rng, &["+h", "+r", "-a", "+s +a", "-h -r"]),
            pattern(rng)
        ),
        14 => format!("mattrib {} {}", flags(rng, &["-/", "-X"]), pattern(rng)),
        15 | 16 => format!(
            "mdir {} {}",
            flags(rng, &["-/", "-b", "-a", "-f"]),
            if rng.random() { name_or_root(rng) } else { pattern(rng) }
        ),
        17 => format!("mtype {} {}", flags(rng, &["-t"]), pattern(rng)),
        18 => format!("mdu {} {}", pick(rng, &["", "-a", "-s"]), name_or_root(rng)),
        _ => format!("mlabel {}", pick(rng, &["-s ::", "-c ::", "::BOOT", "'::TWO WORDS'", "-N 12AB34CD ::NUMBERED"])),
    }
}

/// A move onto itself, or an empty file as text.
fn is_listed_difference(command: &str) -> bool {
    let plain = command
        .to_lowercase()
        .replace(['\'', ':'], "")
        .replace(" /", " ")
        .replace("long name", "long")
        .replace("other one", "other");
    let mut words = plain.rsplit(' ');
    let (to, from) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
    let (parent, name) = from.rsplit_once('/').unwrap_or(("", from));
    match command.split(' ').next() {
        Some("mmove") => to == from || to == parent,
        Some("mren") => to == name,
        _ => command.contains(" -t") && command.contains("in/EMPTY"),
    }
}

/// The output of each step. The order of the entries in a directory differs, and so do the tails of short names.
/// The mtools print the case of a pattern in place of the name's own.
fn steps(output: &str) -> Vec<Vec<String>> {
    let without_tail =
        |line: &str| if line.contains('~') { line.get(12..).unwrap_or(line).to_owned() } else { line.into() };
    let sorted = |step: &str| {
        let mut lines: Vec<String> = step.lines().map(|line| without_tail(line).to_lowercase()).collect();
        lines.sort();
        lines
    };
    output.split("@@@\n").map(sorted).collect()
}

/// The path, the length and a sum of each file on the volume. The mtools lose the case of a name that they change.
fn sums(shell: &Shell) -> std::collections::BTreeSet<(String, usize, u64)> {
    let sum = |bytes: &[u8]| bytes.iter().fold(0u64, |sum, &byte| sum.wrapping_mul(31).wrapping_add(byte.into()));
    read_files(&shell.read("v.img"))
        .into_iter()
        .map(|(path, bytes)| (path.to_lowercase(), bytes.len(), sum(&bytes)))
        .collect()
}

#[test]
fn random_sequences_give_the_same_codes_output_and_trees() {
    if !has_tools("mcopy fsck.fat setsid") {
        return;
    }
    let (shells, mut failures) = ([Shell::for_mtools(), Shell::of_peers()], Vec::new());
    for seed in seeds(40) {
        let rng = &mut rng(seed);
        let mut commands = vec![
            format!("mformat -C -N 1 {} ::", pick(rng, &GEOMETRIES)),
            "minfo :: | grep -v -e banner -e '  mformat' -e 'last allocated'".into(),
        ];
        commands.push("mcopy in/a.txt ::.first".into());
        commands.extend((0..12).map(|_| command(rng)).filter(|command| !is_listed_difference(command)));
        commands
            .push("mattrib -/ ::; find out | sort; find out -type f | sort | tr '\\n' '\\0' | xargs -0r cksum".into());
        let lines = commands
            .iter()
            .map(|command| format!("{}; echo \"exit $?\"; echo @@@\n", command.replacen(' ', " -i v.img ", 1)));
        let script = format!("rm -rf in out v.img; {SETUP}\n{}", lines.collect::<String>());
        let [ours, theirs] = shells.each_ref().map(|shell| {
            shell.write("script", &script);
            steps(&shell.run("HOME=. SOURCE_DATE_EPOCH=1700000000 setsid -w timeout 60 sh script").out)
        });
        match (0..commands.len()).find(|&step| ours.get(step) != theirs.get(step)) {
            Some(step) if theirs.get(step).is_some_and(|lines| lines.contains(&"exit 139".into())) => {}
            Some(step) => failures.push(format!(
                "seed {seed}: {}\n  ours   {:?}\n  theirs {:?}\n  after {}",
                commands[step],
                ours.get(step),
                theirs.get(step),
                commands[2..step.max(2)].join("; ")
            )),
            None if sums(&shells[0]) != sums(&shells[1]) => {
                let ([ours, theirs], after) = (shells.each_ref().map(sums), commands[2..].join("; "));
                failures.push(format!(
                    "seed {seed}: the files differ\n  ours   {ours:?}\n  theirs {theirs:?}\n  after {after}"
                ))
            }
            None => drop(shells[1].ok(&format!("fsck.fat -n '{}'", shells[0].path("v.img").display()))),
        }
    }
    assert!(failures.is_empty(), "{} sequences differ:\n{}", failures.len(), failures.join("\n"));
}
