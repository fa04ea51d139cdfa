//! The options of each of the mtools.

use anyhow::Result;
use clap::{Arg, ArgAction, ArgMatches, Command, CommandFactory, FromArgMatches};
use fat_cli::{parse_c_number, refusal};

/// A letter, the name of its value if it has one, and what it does.
type Flag = (char, &'static str, &'static str);

const IMAGE: Flag = ('i', "IMAGE[@@OFFSET]", "The image that :: stands for");
const CLASH: Flag =
    ('D', "o|s|a|r|m", "Where a name exists: overwrite, skip, rename by a number, ask for a name, or ask");
const OVERWRITE: Flag = ('o', "", "Overwrite files on the volume");
const VERBOSE: Flag = ('v', "", "Name each file");
const RECURSIVE: Flag = ('/', "", "Enter directories");
const MOVING: &[Flag] = &[CLASH, OVERWRITE, VERBOSE];

/// Each command with its purpose, whether it needs a path, and its options.
pub const TOOLS: [(&str, &str, bool, &[Flag]); 21] = [
    (
        "mattrib",
        "Print attributes, or set them with +r, +h, +s and +a",
        true,
        &[
            RECURSIVE,
            ('r', "", "Clear read-only"),
            ('h', "", "Clear hidden"),
            ('s', "", "Clear system"),
            ('a', "", "Clear archive"),
            ('X', "", "Print them without padding"),
            ('p', "", "Print the commands that would set them again"),
        ],
    ),
    (
        "mbadblocks",
        "Mark the free clusters that cannot be read as bad",
        true,
        &[
            ('c', "FILE", "Mark the clusters that FILE lists"),
            ('s', "FILE", "Mark the clusters of the sectors that FILE lists"),
            ('w', "", "Accepted; the clusters are only read"),
        ],
    ),
    ("mcat", "Print a whole disk", true, &[('w', "", "Overwrite it with the standard input")]),
    ("mcd", "Print or set the working directory", false, &[]),
    (
        "mcopy",
        "Copy files to or from a volume",
        true,
        &[
            ('s', "", "Copy whole directories"),
            RECURSIVE,
            ('p', "", "Keep the attributes"),
            ('m', "", "Keep the times"),
            ('n', "", "Overwrite files on the host without asking"),
            OVERWRITE,
            ('t', "", "Convert the line ends of text"),
            ('a', "", "The same as -t"),
            ('T', "", "The same as -t"),
            ('Q', "", "Stop at the first failure"),
            VERBOSE,
            ('b', "", "Write in large pieces, as is done anyway"),
            ('B', "", "The same as -b"),
            CLASH,
        ],
    ),
    ("mdel", "Remove files", true, &[VERBOSE]),
    ("mdeltree", "Remove directories with all that is in them", true, &[VERBOSE]),
    (
        "mdir",
        "List directories",
        false,
        &[
            RECURSIVE,
            ('s', "", "The same as -/"),
            ('b', "", "Print paths alone"),
            ('X', "", "The same as -b"),
            ('w', "", "Print names alone, five on a line"),
            ('a', "", "List hidden files too"),
            ('f', "", "Leave out the free space"),
        ],
    ),
    (
        "mdu",
        "Print the clusters that directories take",
        true,
        &[('a', "", "List files too"), ('s', "", "Print only the totals")],
    ),
    (
        "mformat",
        "Format a volume",
        false,
        &[
            ('C', "", "Create the image"),
            ('f', "KIB", "The size of a floppy"),
            ('1', "", "One side"),
            ('4', "", "40 cylinders of 9 sectors"),
            ('8', "", "40 cylinders of 8 sectors"),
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
            ('K', "SECTOR", "The place of FAT32's backup boot sector"),
            ('I', "N", "FAT32's version field"),
            ('M', "BYTES", "The sector size"),
            ('S', "CODE", "The sector size, as 128 times two to this power"),
            ('m', "BYTE", "The media byte"),
            ('D', "N", "The BIOS drive number"),
            ('v', "LABEL", "The label"),
            ('l', "LABEL", "The same as -v"),
            ('N', "ID", "The volume ID"),
            ('a', "", "Put a serial number where an Atari looks for it"),
            ('B', "FILE", "Take the boot code from this boot sector"),
            ('k', "", "Keep the boot code that is there"),
            ('3', "", "No 2m format, which is never made anyway"),
        ],
    ),
    ("minfo", "Print the parameters of a volume", false, &[('v', "", "Print the boot sector too")]),
    (
        "mlabel",
        "Set or print the label",
        false,
        &[
            ('c', "", "Remove the label"),
            ('s', "", "Print the label"),
            ('n', "", "Draw a new volume ID"),
            ('N', "ID", "Set the volume ID"),
            ('v', "", "Accepted; a label is never changed to make it valid"),
        ],
    ),
    ("mmd", "Make directories", true, &[CLASH, OVERWRITE]),
    ("mmove", "Move files and directories", true, MOVING),
    (
        "mpartition",
        "Change the partition that a drive stands for",
        true,
        &[
            ('p', "", "Print the command that makes it again"),
            ('r', "", "Remove it"),
            ('I', "", "Write an empty partition table"),
            ('B', "FILE", "With -I, take the boot code from this sector"),
            ('c', "", "Create it"),
            ('a', "", "Mark it for booting"),
            ('d', "", "Clear that mark"),
            ('s', "N", "Sectors in a track"),
            ('h', "N", "Heads"),
            ('t', "N", "Cylinders"),
            ('T', "TYPE", "Its type"),
            ('b', "SECTOR", "Its start"),
            ('l', "N", "Its length in sectors"),
            ('f', "", "Allow it to overlap another one"),
            ('v', "", "Print its entry"),
        ],
    ),
    ("mrd", "Remove empty directories", true, &[VERBOSE]),
    ("mren", "Rename a file or directory", true, MOVING),
    ("mshortname", "Print short names", true, &[]),
    ("mshowfat", "Print the clusters of files", true, &[('o', "OFFSET", "Only the cluster that holds this byte")]),
    ("mtoolstest", "Print the settings", false, &[]),
    (
        "mtype",
        "Print files",
        true,
        &[('t', "", "Convert the line ends of text"), ('s', "", "Accepted; as in mtools 4.0.32, it does nothing")],
    ),
];

pub struct Line(ArgMatches);

/// The id of a flag, which has to outlive the command.
fn id(letter: char) -> &'static str {
    const LETTERS: &str = "/1348ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
    LETTERS.find(letter).map_or("", |at| &LETTERS[at..=at])
}

impl CommandFactory for Line {
    fn command() -> Command {
        let (name, about, needs_path, flags) =
            TOOLS.into_iter().find(|tool| Some(tool.0) == super::called_name()).unwrap_or(TOOLS[0]);
        let arg = |&(letter, value, help): &Flag| {
            let arg = Arg::new(id(letter)).short(letter).help(help);
            if value.is_empty() {
                arg.action(ArgAction::SetTrue)
            } else {
                arg.value_name(value).allow_hyphen_values(true).action(ArgAction::Append)
            }
        };
        let paths = Arg::new("PATH").help("::/path or x:/path on a volume; wildcards match").action(ArgAction::Append);
        Command::new(name)
            .about(format!("{about}, with the command line of the mtools"))
            .before_help("Mtools version 4.0.32, as fatkit stands in for it")
            .version(super::VERSION)
            .args_override_self(true)
            .arg_required_else_help(needs_path)
            .disable_help_flag(true)
            .args([&IMAGE].into_iter().chain(flags).map(arg))
            .arg(Arg::new("help").long("help").help("Print help").action(ArgAction::Help))
            .arg(paths.required(needs_path))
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
        self.0.try_get_one(id(letter)).is_ok_and(|is_set| is_set == Some(&true))
    }

    pub fn has_any(&self, letters: &str) -> bool {
        letters.chars().any(|letter| self.has(letter))
    }

    pub fn values(&self, letter: char) -> Vec<&str> {
        self.all(id(letter))
    }

    pub fn value(&self, letter: char) -> Option<&str> {
        self.values(letter).pop()
    }

    pub fn number<T: TryFrom<u64>>(&self, letter: char) -> Result<Option<T>> {
        let parse =
            |text| parse_c_number(text).map_err(|why| refusal(format!("-{letter} {text} is no number that fits"), why));
        self.value(letter).map(parse).transpose()
    }
}
