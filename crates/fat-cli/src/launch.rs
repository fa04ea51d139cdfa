//! From a command line to an exit code, the same way in every tool.

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Error, Result};
use clap::{CommandFactory, FromArgMatches};
use serde_json::json;

use crate::console::{Console, OutputArgs};
use crate::failure::{advice_for, code_of, is_cancellation, is_unopenable, message_of};
use crate::{interrupt, manual};

/// The name that the program was called by.
pub fn invoked_as() -> String {
    let program = std::env::args_os().next().unwrap_or_default();
    Path::new(&program).file_name().unwrap_or_default().to_string_lossy().trim_end_matches(".exe").into()
}

/// What is wrong with a command line, in one line and without the usage text.
pub fn usage_message(error: &clap::Error) -> String {
    let text = error.to_string();
    let first_paragraph = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
    first_paragraph.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The first line that the programs of exfatprogs print. Callers look for its start.
pub fn exfatprogs_version() -> &'static str {
    concat!("exfatprogs version : 1.2.0 (fatkit ", env!("CARGO_PKG_VERSION"), ")")
}

/// The exit codes that `tune.exfat`, `exfatlabel` and `dump.exfat` share. It has no examples.
pub const EXFATPROGS_TOOL: Tool = Tool {
    usage_code: 1,
    cancel_code: 130,
    failure_code: |error| if is_unopenable(error) { 255 } else { 234 },
    exit_codes: &[
        (0, "Done."),
        (1, "The command line is wrong, or the version was printed."),
        (130, "Interrupted."),
        (234, "The volume is not exFAT, or cannot take the value."),
        (255, "The device cannot be opened."),
    ],
    environment: &[],
    examples: &[],
};

/// What a tool is, apart from its arguments. Its help and its manual page are made from this.
pub struct Tool {
    /// The exit code for a wrong command line.
    pub usage_code: u8,
    /// The exit code for an interrupt.
    pub cancel_code: u8,
    /// The exit code for any other error.
    pub failure_code: fn(&Error) -> u8,
    /// Every exit code, and what it means.
    pub exit_codes: &'static [(u8, &'static str)],
    /// The environment variables that it reads, beside `NO_COLOR` and `TZ`.
    pub environment: &'static [(&'static str, &'static str)],
    /// What one might want, and the command for it.
    pub examples: &'static [(&'static str, &'static str)],
}

impl Tool {
    /// Parses the command line as `A`, runs `job`, and reports its error. `output` picks the output options.
    ///
    /// `--generate man|bash|zsh|fish`, alone on the command line, prints the manual page or completions instead.
    pub fn run<A: CommandFactory + FromArgMatches>(
        &self,
        output: impl FnOnce(&A) -> OutputArgs,
        job: impl FnOnce(A, &Console) -> Result<u8>,
    ) -> ExitCode {
        self.run_words(std::env::args_os().collect(), output, job)
    }

    /// Like [`Tool::run`], for a stand-in for one of exfatprogs: the output starts with their version line.
    /// `version_code` is the exit code of `-V`.
    pub fn run_as_exfatprogs<A: CommandFactory + FromArgMatches>(
        &self,
        version_code: u8,
        job: impl FnOnce(A, &Console) -> Result<u8>,
    ) -> ExitCode {
        if std::env::args_os().skip(1).take_while(|word| word != "--").any(|word| word == "-V" || word == "--version") {
            let console = Console::silent();
            console.line(exfatprogs_version());
            return self.finish(&console, Ok(version_code));
        }
        self.run(|_| OutputArgs::default(), job)
    }

    /// Like [`Tool::run`], with these words in place of the command line.
    pub fn run_words<A: CommandFactory + FromArgMatches>(
        &self,
        words: Vec<OsString>,
        output: impl FnOnce(&A) -> OutputArgs,
        job: impl FnOnce(A, &Console) -> Result<u8>,
    ) -> ExitCode {
        interrupt::install(self.cancel_code);
        let mut command = manual::with_examples(A::command(), self);
        let name = command.get_name().to_owned();
        let wants_json = words.iter().take_while(|word| *word != "--").any(|word| word == "--json");
        let early = || Console::new(name.clone(), OutputArgs { json: wants_json, ..OutputArgs::default() });
        if let [_, flag, what] = words.as_slice()
            && flag == "--generate"
            && let Some(text) = manual::generate(command.clone(), self, &what.to_string_lossy())
        {
            let console = early();
            console.write(&text);
            return self.finish(&console, Ok(0));
        }
        match command.try_get_matches_from_mut(words).and_then(|matches| A::from_arg_matches(&matches)) {
            Ok(args) => {
                let console = Console::new(name, output(&args));
                let result = job(args, &console);
                self.finish(&console, result)
            }
            Err(error) => {
                let console = early();
                let code = if error.use_stderr() { self.usage_code } else { 0 };
                // Help that cannot be printed has no reader.
                let _ = error.print();
                if error.use_stderr() {
                    let message = usage_message(&error);
                    let error = json!({"code": "usage", "message": message, "advice": "--help", "exit_code": code});
                    console.json(json!({"error": error}));
                }
                self.finish(&console, Ok(code))
            }
        }
    }

    /// Reports an error, and returns its exit code.
    fn fail(&self, console: &Console, error: &Error) -> u8 {
        let exit_code = if is_cancellation(error) { self.cancel_code } else { (self.failure_code)(error) };
        let message = message_of(error);
        let advice = advice_for(error);
        console.fail(&message, advice.as_deref());
        let code = code_of(error).as_str();
        console.json(json!({"error": {"code": code, "message": message, "advice": advice, "exit_code": exit_code}}));
        exit_code
    }

    fn finish(&self, console: &Console, result: Result<u8>) -> ExitCode {
        // A corrupt container explains any other error, and spoils any result.
        let result = console.check_containers().map_err(Error::from).and(result);
        let mut code = result.unwrap_or_else(|error| self.fail(console, &error));
        // After SIGHUP the terminal is gone, and the exit code still has to say how far the work got.
        if let Some(failure) = console.finish()
            && !(interrupt::is_requested() && crate::console::is_hangup(&failure))
        {
            console.error(&format!("cannot write the output: {failure}"));
            code = (self.failure_code)(&failure.into());
        }
        code.into()
    }
}
