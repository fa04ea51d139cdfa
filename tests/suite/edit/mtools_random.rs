//! Random sequences of commands and options, run on the real mtools and on ours. What is left out of the comparison
//! is a row in docs/mtools.md. `FATKIT_SEEDS=5000` is the long run.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use crate::harness::*;

const SETUP: &str = r#"echo 'drive v: file="v.img"' > .mtoolsrc
    mkdir -p in/dir/deep && printf 'one\ntwo\r\n' > in/a.txt && seq 700 > 'in/Long name.data' && : > in/EMPTY
    echo c > in/dir/c.txt && echo d > in/dir/deep/Mixed.Txt && ln -s dir in/link && touch -d '2021-06-01 09:05' in/a.txt in/L* in/E* in/dir/deep/* in/dir/* in/dir"#;
/// A long run stops at this many.
const MOST_DIFFERENCES: usize = 25;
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
const PATTERNS: [&str; 8] = ["*.txt", "dir/*.t?t", "[a-e]*", "[^ak]*", "*/c.txt", "L*", "*[at].*", "dir/*"];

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
    match rng.random_range(0..23) {
        0..5 => format!(
            "mcopy {} {clash} {} {}",
            flags(rng, &["-s", "-m", "-t", "-p", "-Q", "-v"]),
            pick(rng, &SOURCES),
            name_or_root(rng)
        ),
        5 => format!("mcopy -s {clash} {} {} {}", pick(rng, &SOURCES), pick(rng, &SOURCES), name_or_root(rng)),
        6 => format!("mcopy {} {} out", flags(rng, &["-s", "-n", "-a", "-m", "-p"]), pattern(rng)),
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
        14 => format!("mattrib {} {}", flags(rng, &["-/", "-X", "-p"]), pattern(rng)),
        15 | 16 => format!(
            "mdir {} {}",
            flags(rng, &["-/", "-b", "-a", "-f", "-w"]),
            if rng.random() { name_or_root(rng) } else { pattern(rng) }
        ),
        17 => format!("mtype {} {}", flags(rng, &["-t"]), pattern(rng)),
        18 => format!("mdu {} {}", pick(rng, &["", "-a", "-s"]), name_or_root(rng)),
        19 => format!("mshortname {}", pattern(rng)),
        20 => format!("mshowfat {} {}", flags(rng, &["-o 600"]), pattern(rng)),
        21 => format!("mcd {}", pick(rng, &["::", "::/dir", "::dir", "::new", "::..", "::deep"])),
        _ => format!("mlabel {}", pick(rng, &["-s ::", "-c ::", "::BOOT", "'::TWO WORDS'", "-N 12AB34CD ::NUMBERED"])),
    }
}

/// A move that may be onto itself, an empty file as text, or a stop that depends on the order of the host's files.
fn is_listed_difference(command: &str) -> bool {
    let plain =
        command.to_lowercase().replace(['\'', ':'], "").replace("long name", "long").replace("other one", "other");
    let mut words = plain.rsplit(' ').map(|word| word.trim_start_matches('/'));
    let to = words.next().unwrap_or_default();
    let from = words.next().unwrap_or_default();
    let (parent, name) = from.rsplit_once('/').unwrap_or(("", from));
    match command.split(' ').next() {
        Some("mmove" | "mren") if command.contains("-D a") => false,
        Some("mmove") => to == from || to == parent,
        Some("mren") => to == name,
        _ if command.contains("in/dir ") => command.contains("-s") && command.contains("-Q"),
        _ => command.contains(" -t") && command.contains("in/EMPTY"),
    }
}

/// The listed differences that the commands so far can have brought about. Until then, output is compared exactly.
#[derive(Clone, Copy, Default)]
struct Leeway {
    /// Slots or clusters were freed, or a directory of the host was read.
    order: bool,
    /// An entry was moved or overwritten.
    case: bool,
}

impl Leeway {
    fn after(self, command: &str) -> Self {
        let has = |words: &[&str]| words.iter().any(|word| command.contains(word));
        Self {
            order: self.order
                || has(&["mdel", "mrd", "mmove", "mren", "mlabel", " -o ", "-D o", "in/dir ", "in/dir/deep "]),
            case: self.case || has(&["mmove", "mren"]) || has(&[" -o ", "-D o"]) && has(&["A.TXT", "a.txt"]),
        }
    }

    fn apply(self, command: &str, output: &str) -> Vec<String> {
        let is_in_columns = command.starts_with("mdir") && command.contains(" -w");
        let pieces = |line: &str| match line {
            _ if is_in_columns && self.order => line.split_whitespace().map(String::from).collect(),
            _ if command.starts_with("mshowfat") && self.order => {
                vec![line.replace(|letter: char| letter.is_ascii_digit() || "<-> ".contains(letter), "")]
            }
            _ => vec![line.to_owned()],
        };
        let mut lines: Vec<String> = output.lines().map(without_tails).flat_map(|line| pieces(&line)).collect();
        if self.case {
            lines.iter_mut().for_each(|line| line.make_ascii_lowercase());
        }
        if self.order {
            lines.sort();
        }
        lines
    }
}

/// Blanks each short name that has a numeric tail.
fn without_tails(line: &str) -> String {
    if line.get(..8).is_some_and(|base| base.contains('~')) && line.find(':') > Some(1) {
        return line[12..].into();
    }
    let words = line.split_inclusive(['/', ' ']).map(|word| if word.contains('~') { "~" } else { word });
    let blanked: String = words.collect();
    if line.contains('~') { blanked.split_whitespace().collect::<Vec<_>>().join(" ") } else { blanked }
}

/// The path, the length and a sum of each file on the volume. The mtools lose the case of a name that they change.
fn sums(shell: &Shell) -> std::collections::BTreeSet<(String, usize, u64)> {
    let sum = |bytes: &[u8]| bytes.iter().fold(0u64, |sum, &byte| sum.wrapping_mul(31).wrapping_add(byte.into()));
    read_files(&shell.read("v.img"))
        .into_iter()
        .map(|(path, bytes)| (path.to_lowercase(), bytes.len(), sum(&bytes)))
        .collect()
}

fn sequence(seed: u64) -> Vec<String> {
    let rng = &mut rng(seed);
    let mut commands = vec![
        format!("mformat -C -N 1 {} ::", pick(rng, &GEOMETRIES)),
        "minfo :: | grep -v -e banner -e '  mformat' -e 'last allocated'".into(),
        "mcopy in/a.txt ::.first".into(),
    ];
    commands.extend((0..12).map(|_| command(rng)).filter(|command| !is_listed_difference(command)));
    commands.push("mattrib -/ ::/; find out | sort; find out -type f | sort | tr '\\n' '\\0' | xargs -0r cksum".into());
    if rng.random() {
        return commands.iter().map(|command| command.replace("::", "v:")).collect();
    }
    // mcd works only with a drive letter.
    commands
        .iter()
        .filter(|command| !command.starts_with("mcd"))
        .map(|command| command.replacen(' ', " -i v.img ", 1))
        .collect()
}

/// The first difference, if there is one. The first shell has our tools.
fn compare(shells: &[Shell; 2], commands: &[String]) -> Option<String> {
    // The mtools never finish copying a directory onto itself under new names.
    let limit =
        |command: &str| if command.contains("-D a '") && command.starts_with("mcopy") { "timeout 5" } else { "" };
    let step = |command: &String| format!("{} {command}; echo \"exit $?\"; echo @@@\n", limit(command));
    let script = format!("rm -rf out v.img .mcwd; mkdir out\n{}", commands.iter().map(step).collect::<String>());
    let outputs = shells.each_ref().map(|shell| {
        shell.write("script", &script);
        shell.run("HOME=. SOURCE_DATE_EPOCH=1700000000 setsid -w timeout 60 sh script").out
    });
    let mut steps = outputs.each_ref().map(|output| output.split("@@@\n"));
    let mut leeway = Leeway::default();
    for (index, command) in commands.iter().enumerate() {
        leeway = leeway.after(command);
        let [ours, theirs] = steps.each_mut().map(|steps| leeway.apply(command, steps.next().unwrap_or_default()));
        if theirs.iter().any(|line| line == "exit 139" || line == "exit 124") {
            return None;
        } else if ours != theirs {
            return Some(format!(
                "{command}\n  ours   {ours:?}\n  theirs {theirs:?}\n  after {}",
                commands[..index].join("; ")
            ));
        }
    }
    shells[1].ok(&format!("fsck.fat -n '{}'", shells[0].path("v.img").display()));
    let [ours, theirs] = shells.each_ref().map(sums);
    (ours != theirs)
        .then(|| format!("the files\n  ours   {ours:?}\n  theirs {theirs:?}\n  after {}", commands.join("; ")))
}

#[test]
fn random_sequences_give_the_same_codes_output_and_trees() {
    if !has_tools("mcopy fsck.fat setsid") {
        return;
    }
    let shells = [Shell::for_mtools(), Shell::of_peers()];
    shells.iter().for_each(|shell| drop(shell.ok(SETUP)));
    let differences = seeds(40).filter_map(|seed| Some(format!("seed {seed}: {}", compare(&shells, &sequence(seed))?)));
    let differences: Vec<String> = differences.take(MOST_DIFFERENCES).collect();
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}
