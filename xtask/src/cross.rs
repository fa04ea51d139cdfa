//! Builds for other machines, with Debian's rustc-web and rust-web-src, which can compile the standard library for any.
//! It also takes the machine's gcc from Debian, and qemu-user or wine.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

use crate::build::{self, TOOLS};
use crate::shell::Shell;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Machine {
    Aarch64,
    Armhf,
    Windows,
    /// Only type-checked
    Macos,
}

impl Machine {
    /// The target, its linker and its emulator.
    fn tools(self) -> [&'static str; 3] {
        match self {
            Self::Aarch64 => ["aarch64-unknown-linux-gnu", "aarch64-linux-gnu-gcc", "qemu-aarch64"],
            Self::Armhf => ["armv7-unknown-linux-gnueabihf", "arm-linux-gnueabihf-gcc", "qemu-arm"],
            // The usual target needs bcryptprimitives.dll, which Debian 12's Wine lacks. This one asks for less.
            Self::Windows => ["x86_64-win7-windows-gnu", "x86_64-w64-mingw32-gcc", "wine"],
            Self::Macos => ["aarch64-apple-darwin", "cc", ""],
        }
    }
}

/// Returns the folder that the tools are in.
pub fn build(machine: Machine) -> Result<PathBuf> {
    let [target, linker, _] = machine.tools();
    let folder = build::target_dir().join("cross");
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(build::root()).arg(if machine == Machine::Macos { "check" } else { "build" });
    cargo
        .args(["--locked", "--release", "-Zbuild-std=std,panic_abort", "--target", target])
        .args(TOOLS.into_iter().flat_map(|tool| ["--package", tool]));
    cargo
        .env(format!("CARGO_TARGET_{}_LINKER", target.replace('-', "_").to_uppercase()), linker)
        .env("CARGO_TARGET_DIR", &folder);
    // Optimising across crates would double the time of a build that includes the standard library.
    cargo.envs([("CARGO_PROFILE_RELEASE_LTO", "off"), ("CARGO_PROFILE_RELEASE_CODEGEN_UNITS", "16")]);
    cargo.envs([("RUSTC", "/usr/bin/rustc"), ("RUSTC_BOOTSTRAP", "1"), ("RUSTFLAGS", "-Ctarget-feature=+crt-static")]);
    ensure!(cargo.status()?.success(), "the build failed; it needs rustc-web, rust-web-src and {linker}");
    Ok(folder.join(target).join("release"))
}

/// A folder of scripts that run the tools in `binaries` under the machine's emulator.
pub fn emulated(machine: Machine, binaries: &Path) -> Result<tempfile::TempDir> {
    let folder = tempfile::tempdir()?;
    let [.., emulator] = machine.tools();
    for tool in TOOLS {
        let path = folder.path().join(tool);
        let binary = binaries.join(tool);
        let line = match machine {
            Machine::Windows => format!(
                "env WINEDEBUG=-all WINEPREFIX='{}/wine' wine '{}.exe'",
                build::target_dir().display(),
                binary.display()
            ),
            _ => format!("{emulator} -0 \"$0\" '{}'", binary.display()),
        };
        fs::write(&path, format!("#!/bin/sh\nexec {line} \"$@\"\n"))?;
        fs::set_permissions(path, fs::Permissions::from_mode(0o755))?;
    }
    Ok(folder)
}

pub fn test(machine: Machine, filters: &[String]) -> Result<()> {
    let binaries = build(machine)?;
    if machine == Machine::Macos {
        println!("The tools type-check for macOS. They are neither linked nor run.");
        return Ok(());
    }
    let scripts = emulated(machine, &binaries)?;
    crate::demo::run(scripts.path())?;
    if machine == Machine::Windows {
        let folder = tempfile::tempdir()?;
        Shell::new(folder.path(), scripts.path()).run(
            "mkfat card.img --size 2M && fatedit touch card.img nul.txt COM1 aux/ plain && fatdump extract card.img out
            test \"$(LC_ALL=C ls out | xargs)\" = '_COM1 _aux _nul.txt plain'",
        )?;
        println!("Names that Windows reserves are extracted under others.");
        return Ok(());
    }
    let mut cargo = Command::new(env!("CARGO"));
    let [.., emulator] = machine.tools();
    cargo.current_dir(build::root()).args(["test", "--workspace", "--test", "suite", "--"]).args(filters);
    // strace would count the emulator's system calls. The test runs without an emulator.
    cargo.args(["--skip", "after_a_kill"]);
    ensure!(
        cargo.env("FATKIT_BIN", scripts.path()).env("FATKIT_EMULATED", emulator).status()?.success(),
        "the tests failed"
    );
    Ok(())
}
