//! The options of each of the mtools.

use anyhow::Result;
use clap::{Arg, ArgAction, ArgMatches, Command, CommandFactory, FromArgMatches};
use fat_cli::refusal;

/// A letter, the name of its value if it has one, and what it does.
type Flag = (char, &'static str, &'static str);

const IMAGE: Flag = ('i', "IMAGE[@@OFFSET]", "The image that :: stands for");
const CLASH: Flag = ('D', "o|s", "Where a name exists, overwrite or skip");
const OVERWRITE: Flag = ('o', "", "Overwrite files on the volume");
const VERBOSE: Flag = ('v', "", "Name each file");
const RECURSIVE: Flag = ('/', "", "Enter directories");

const TOOLS: [(&str, &str, &[Flag]); 12] = [
    (
        "mcopy",
        "Copy files to or from a volume",
        &[
            ('s', "", "Copy whole directories"),
            RECURSIVE,
            ('p', "", "Keep the read-only attribute"),
            ('m', "", "Keep the times"),
            ('n', "", "Overwrite files on the host, as is done anyway"),
            OVERWRITE,
            ('Q', "", "Stop at the first failure"),
            VERBOSE,
            ('b', "", "Write in large pieces, as is done anyway"),
            CLASH,
        ],
    ),
    ("mmd", "Make directories", &[CLASH]),
    ("mdel", "Remove files", &[VERBOSE]),
    ("mdeltree", "Remove directories with all that is in them", &[VERBOSE]),
    ("mrd", "Remove empty directories", &[VERBOSE]),
    ("mren", "Rename a file or directory", &[CLASH, OVERWRITE, VERBOSE]),
    ("mmove", "Move files and directories", &[CLASH, OVERWRITE, VERBOSE]),
    (
        "mdir",
        "List directories",
        &[
            RECURSIVE,
            ('s', "", "The same as -/"),
            ('b', "", "Print paths alone"),
            ('a', "", "List hidden files too"),
            ('f', "", "Leave out the free space"),
        ],
    ),
    ("mtype", "Print files", &[]),
    (
        "mattrib",
        "Print attributes, or set them with +r, +h, +s and +a",
        &[
            RECURSIVE,
            ('r', "", "Clear read-only"),
            ('h', "", "Clear hidden"),
            ('s', "", "Clear system"),
            ('a', "", "Clear archive"),
        ],
    ),
    (
        "mlabel",
        "Set or print the label",
        &[
            ('c', "", "Remove the label"),
            ('s', "", "Print the label"),
            ('n', "", "Draw a new volume ID"),
            ('N', "ID", "Set the volume ID"),
        ],
    ),
    (
        "mformat",
        "Format a volume",
        &[
            ('C', "", "Create the image"),
            ('f', "KIB", "The size of a floppy"),
            ('F', "", "FAT32"),
            ('T', "N", "Sectors in all"),
            ('t', "N", "Cylinders"),
            ('h', "N", "Heads"),
            ('s', "N", "Sectors in a track"),
            ('n', "N", "The same as -s"),
            ('c', "N", "Sectors in a cluster"),
            ('d', "N", "Copies of the FAT"),
            ('L', "N", "Sectors in a FAT"),
            ('r', "N", "Sectors in the root directory"),
            ('R', "N", "Reserved sectors"),
            ('H', "N", "Hidden sectors"),
            ('M', "BYTES", "The sector size"),
            ('m', "BYTE", "The media byte"),
            ('v', "LABEL", "The label"),
            ('N', "ID", "The volume ID"),
            ('B', "FILE", "Take the boot code from this boot sector"),
        ],
    ),
];

pub struct Line(ArgMatches);

/// The id of a flag, which has to outlive the command.
fn id(letter: char) -> &'static str {
    const LETTERS: &str = "/BCDFHLMNQRTabcdfhimnoprstv";
    LETTERS.find(letter).map_or("", |at| &LETTERS[at..=at])
}

impl CommandFactory for Line {
    fn command() -> Command {
        let called = fat_cli::invoked_as();
        let (name, about, flags) = TOOLS.into_iter().find(|tool| tool.0 == called).unwrap_or(TOOLS[0]);
        let arg = |&(letter, value, help): &Flag| {
            let arg = Arg::new(id(letter)).short(letter).help(help);
            if value.is_empty() {
                arg.action(ArgAction::SetTrue)
            } else {
                arg.value_name(value).action(ArgAction::Append)
            }
        };
        Command::new(name)
            .about(format!("{about}, with the command line of the mtools"))
            .version(concat!("(fatkit) ", env!("CARGO_PKG_VERSION")))
            .args_override_self(true)
            .disable_help_flag(true)
            .args([&IMAGE].into_iter().chain(flags).map(arg))
            .arg(Arg::new("help").long("help").help("Print help").action(ArgAction::Help))
            .arg(Arg::new("PATH").help("::/path or x:/path on a volume; wildcards match").action(ArgAction::Append))
    }

    fn command_for_update() -> Command {
        Self::command()
    }
}

impl FromArgMatches for Line {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|line| *self = line)
    }
}

impl Line {
    fn all(&self, id: &str) -> Vec<&str> {
        self.0.try_get_many::<String>(id).into_iter().flatten().flatten().map(String::as_str).collect()
    }

    pub fn words(&self) -> Vec<&str> {
        self.all("PATH")
    }

    pub fn has(&self, letter: char) -> bool {
        self.0.try_get_one(id(letter)).is_ok_and(|item| item == Some(&true))
    }

    pub fn value(&self, letter: char) -> Option<&str> {
        self.all(id(letter)).pop()
    }

    pub fn number<T: TryFrom<u64>>(&self, letter: char) -> Result<Option<T>> {
        self.value(letter)
            .map(|text| {
                fat_cli::parse_number(text)
                    .map_err(|why| refusal(format!("-{letter} {text} is no number that fits"), why))
            })
            .transpose()
    }

    /// Capitals are about short names, which never clash here.
    pub fn overwrites(&self) -> Result<bool> {
        self.all("D").concat().chars().try_fold(self.has('o'), |so_far, letter| match letter {
            'o' | 's' => Ok(letter == 'o'),
            'O' | 'S' | 'A' => Ok(so_far),
            _ => Err(refusal(format!("-D {letter} is not supported"), "-D o or -D s")),
        })
    }
}
