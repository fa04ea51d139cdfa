//! The questions that are asked before a target is overwritten or repaired.

use fatkit::internal::{Answer, Code, RepairQuestion, Risk};
use fatkit::{Error, Result};

use crate::Console;

/// Shows `summary` and `consequence`, and fails unless the user then says yes to `question`. Without a terminal it
/// fails with the advice to use `--force`.
pub(crate) fn ask_for_consent(summary: String, consequence: &str, question: &str, console: &Console) -> Result<()> {
    if !console.can_ask() {
        return Err(Code::ConsentNeeded.refusal(summary, format!("--force, to {}", question.to_lowercase())));
    }
    match console.ask(&[format!("{summary}."), consequence.into()], &format!("{question}? [y/N]")).as_deref() {
        Some("y" | "yes") => Ok(()),
        _ => Err(Error::from(fat_core::Error::Cancelled).context("nothing was written")),
    }
}

pub(crate) fn confirm(summary: String, risk: Risk, console: &Console) -> Result<()> {
    let consequence = match risk {
        Risk::Discarded => "With --discard, nothing is left to recover.",
        Risk::Erased => "All of it is erased: not even fatdump recover can bring its files back.",
        Risk::Formatted => {
            "Until the space is used again, fatdump recover can bring most files back; with --discard, none."
        }
        Risk::Overwritten => "Its files will be lost.",
        Risk::Probed => "What is written is saved first, and put back. Do not pull the card out before that.",
    };
    let question = if risk == Risk::Probed { "Test it" } else { "Overwrite it" };
    ask_for_consent(summary, consequence, question, console)
}

pub(crate) fn ask_about_repair(question: &RepairQuestion, console: &Console) -> Answer {
    let RepairQuestion { code, path, message, repair } = question;
    let mut context = vec![format!("error[{code}] {path}"), format!("  {message}"), format!("  repair: {repair}")];
    loop {
        match console.ask(&context, "Repair? [y]es, [n]o, [a]ll of this kind, [q]uit:").as_deref() {
            Some("y" | "yes") => return Answer::Yes,
            Some("n" | "no") => return Answer::No,
            Some("a" | "all") => return Answer::AllOfThisKind,
            Some("q" | "quit") | None => return Answer::Quit,
            Some(_) => context.clear(),
        }
    }
}
