//! Help, manual pages and completions, all from the one definition of a tool's arguments.

use clap::Command;
use clap_complete::shells::{Bash, Fish, Zsh};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

use crate::Tool;

const COMMON_ENVIRONMENT: [(&str, &str); 4] = [
    ("TMPDIR", "Where packed images, archives and the standard input are unpacked."),
    ("FATKIT_SPOOL_LIMIT", "The GiB beside zeros that one image may unpack to there. The default is 64."),
    ("NO_COLOR", "If set and not empty, nothing is printed in colour."),
    ("TZ", "The time zone of the times on a volume, which does not record it."),
];

/// Ends the help of the command, and of each subcommand, with its examples.
pub(crate) fn with_examples(command: Command, tool: &Tool) -> Command {
    let section = |word: &str| {
        let chosen = tool.examples.iter().filter(|(_, line)| word.is_empty() || line.split(' ').nth(1) == Some(word));
        chosen.fold("Examples:".to_owned(), |text, (purpose, line)| format!("{text}\n  # {purpose}\n  {line}"))
    };
    let add = |subcommand: Command| {
        let examples = section(subcommand.get_name());
        subcommand.after_help(examples)
    };
    command.after_help(section("")).max_term_width(100).mut_subcommands(add)
}

pub(crate) fn generate(mut command: Command, tool: &Tool, what: &str) -> Option<Vec<u8>> {
    let name = command.get_name().to_owned();
    let mut text = Vec::new();
    match what {
        "man" => write_page(command, tool, &mut text).ok()?,
        "bash" => clap_complete::generate(Bash, &mut command, name, &mut text),
        "zsh" => clap_complete::generate(Zsh, &mut command, name, &mut text),
        "fish" => clap_complete::generate(Fish, &mut command, name, &mut text),
        _ => return None,
    }
    Some(text)
}

fn write_page(command: Command, tool: &Tool, out: &mut Vec<u8>) -> std::io::Result<()> {
    let name = command.get_name().to_uppercase();
    let version = env!("CARGO_PKG_VERSION");
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let subcommands: Vec<Command> = command.get_subcommands().cloned().collect();
    let man = Man::new(command);
    Roff::new()
        .control("TH", [name.as_str(), "8", "2026-12-22", &format!("fatkit {version}"), "System Administration"])
        .to_writer(out)?;
    man.render_name_section(out)?;
    man.render_synopsis_section(out)?;
    man.render_description_section(out)?;
    man.render_options_section(out)?;
    for subcommand in subcommands {
        let mut roff = Roff::new();
        let mut options = Vec::new();
        roff.control("SH", [format!("{name} {}", subcommand.get_name().to_uppercase()).as_str()]);
        roff.text([roman(subcommand.get_long_about().or(subcommand.get_about()).unwrap_or_default().to_string())])
            .to_writer(out)?;
        let hide_shared = |arg: clap::Arg| {
            let is_shared = arg.is_global_set() || arg.get_id() == "help";
            arg.hide(is_shared)
        };
        Man::new(subcommand.mut_args(hide_shared)).render_options_section(&mut options)?;
        out.extend(options.split_inclusive(|&byte| byte == b'\n').filter(|line| !line.starts_with(b".SH")).flatten());
    }
    let mut roff = Roff::new();
    let mut list = |title: &str, items: Vec<(String, &str)>| {
        roff.control("SH", [title]);
        for (term, meaning) in items {
            roff.control("TP", []).text([bold(term)]).text([roman(meaning)]);
        }
    };
    list("EXIT STATUS", tool.exit_codes.iter().map(|(code, meaning)| (code.to_string(), *meaning)).collect());
    list(
        "ENVIRONMENT",
        tool.environment
            .iter()
            .chain(&COMMON_ENVIRONMENT)
            .map(|(name, meaning)| (name.to_string(), *meaning))
            .collect(),
    );
    list("EXAMPLES", tool.examples.iter().map(|(purpose, line)| (line.to_string(), *purpose)).collect());
    roff.control("SH", ["SEE ALSO"])
        .text([roman("mkfat(8), fatck(8), fatlabel(8), fatdump(8), fatedit(8), fatcard(8)")])
        .to_writer(out)
}
