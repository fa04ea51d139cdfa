//! Runs command lines in a scratch folder, with the tools on the path and a time limit.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use serde_json::Value;
use tempfile::TempDir;

const MTOOLS: &str = "mattrib mbadblocks mcat mcd mcopy mdel mdeltree mdir mdu mformat minfo mlabel mmd mmove mpartition \
    mrd mren mshortname mshowfat mtools mtoolstest mtype";
const STAND_INS: [(&str, &str); 15] = [
    ("tune.exfat", "fatlabel"),
    ("exfatlabel", "fatlabel"),
    ("dump.exfat", "fatdump"),
    ("mkfs.exfat", "mkfat"),
    ("fsck.exfat", "fatck"),
    ("mkfs.fat", "mkfat"),
    ("mkfs.vfat", "mkfat"),
    ("mkfs.msdos", "mkfat"),
    ("mkdosfs", "mkfat"),
    ("fsck.fat", "fatck"),
    ("fsck.vfat", "fatck"),
    ("fsck.msdos", "fatck"),
    ("dosfsck", "fatck"),
    ("fatlabel", "fatlabel"),
    ("dosfslabel", "fatlabel"),
];

/// The folder with the binaries, which are built here unless `FATKIT_BIN` names others.
static BINARIES: LazyLock<PathBuf> = LazyLock::new(|| {
    std::env::var_os("FATKIT_BIN").map(PathBuf::from).unwrap_or_else(|| {
        let folder = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().to_owned();
        let mut cargo = Command::new(env!("CARGO"));
        cargo
            .args(["build", "--quiet", "--workspace", "--bins"])
            .args(folder.ends_with("release").then_some("--release"));
        assert!(cargo.current_dir(env!("CARGO_MANIFEST_DIR")).status().unwrap().success());
        folder
    })
});

fn system_path() -> String {
    format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap())
}

/// Says, past the test runner's capture, that a test does not run here. In CI the test fails instead.
pub fn skip(reason: &str) {
    assert!(std::env::var_os("CI").is_none(), "CI must run this test, which {reason}");
    let line = format!("SKIPPED {}: {reason}\n", std::thread::current().name().unwrap());
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

/// Whether these outside programs are installed. If not, the test says so; in CI it fails.
pub fn has_tools(names: &str) -> bool {
    let is_missing = |name: &&str| !std::env::split_paths(&system_path()).any(|folder| folder.join(name).exists());
    let missing: Vec<&str> = names.split(' ').filter(is_missing).collect();
    if !missing.is_empty() {
        skip(&format!("needs {}", missing.join(", ")));
    }
    missing.is_empty()
}

pub fn is_root() -> bool {
    Shell::new().ok("id -u").trim() == "0"
}

/// The line under a cap of 1 GiB of memory and 10 seconds of processor time.
/// An unoptimised or emulated build gets more time: the limit is there to catch what grows faster than the input.
pub fn limited(line: &str) -> String {
    let emulator = std::env::var("FATKIT_EMULATED").ok();
    let seconds = match emulator {
        Some(_) => 100,
        None if cfg!(debug_assertions) && std::env::var_os("FATKIT_BIN").is_none() => 40,
        None => 10,
    };
    // qemu-arm reserves all 4 GiB of its guest's addresses, and so cannot start under the limit on memory.
    let memory = if emulator.as_deref() == Some("qemu-arm") { "" } else { "ulimit -v 1048576; " };
    format!("{memory}ulimit -t {seconds}; {line}")
}

pub struct Outcome {
    pub code: i32,
    pub out: String,
    pub err: String,
}

pub struct Shell {
    folder: TempDir,
    path: String,
}

impl Shell {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), path: format!("{}:{}", BINARIES.display(), system_path()) }
    }

    /// A shell in which dosfstools' names lead to our tools.
    pub fn standing_in() -> Self {
        let mut shell = Self::new();
        std::fs::create_dir(shell.path(".bin")).unwrap();
        for (name, tool) in STAND_INS {
            std::os::unix::fs::symlink(BINARIES.join(tool), shell.path(".bin").join(name)).unwrap();
        }
        shell.path = format!("{}:{}", shell.path(".bin").display(), shell.path);
        shell
    }

    /// A shell in which the names of the mtools lead to our tool too.
    pub fn for_mtools() -> Self {
        let shell = Self::standing_in();
        MTOOLS.split(' ').for_each(|name| {
            std::os::unix::fs::symlink(BINARIES.join("fatedit"), shell.path(".bin").join(name)).unwrap()
        });
        shell
    }

    /// A shell without our tools, in which `fatlabel` is dosfstools'.
    pub fn of_peers() -> Self {
        Self { path: system_path(), ..Self::new() }
    }

    /// A shell with `card.img`.
    pub fn with_image(bytes: &[u8]) -> Self {
        let shell = Self::new();
        shell.write("card.img", bytes);
        shell
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn run(&self, line: &str) -> Outcome {
        let mut command = Command::new("timeout");
        command.args(["-s", "KILL", "120", "sh", "-c", line]).current_dir(self.folder.path()).stdin(Stdio::null());
        command
            .envs([("PATH", self.path.as_str()), ("TZ", "UTC"), ("LC_ALL", "C.UTF-8")])
            .env("XDG_STATE_HOME", self.path(".state"))
            .env_remove("SOURCE_DATE_EPOCH");
        let output = command.output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let outcome =
            Outcome { code: output.status.code().unwrap_or(-1), out: text(&output.stdout), err: text(&output.stderr) };
        assert!(!outcome.err.contains("panicked"), "{line}\n{}", outcome.err);
        outcome
    }

    #[track_caller]
    pub fn exits(&self, code: i32, line: &str) -> Outcome {
        let outcome = self.run(line);
        assert_eq!(outcome.code, code, "{line}\n{:.3000}{:.3000}", outcome.out, outcome.err);
        outcome
    }

    /// The output of a command that must succeed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        self.exits(0, line).out
    }

    /// Runs a command that must fail with this code, and say this on stderr.
    #[track_caller]
    pub fn refuses(&self, code: i32, line: &str, words: &str) {
        let outcome = self.exits(code, line);
        assert!(outcome.err.contains(words), "{line}\nshould say {words:?}, and says {:.3000}", outcome.err);
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        let outcome = self.run(&format!("{line} --json"));
        serde_json::from_str(&outcome.out)
            .unwrap_or_else(|error| panic!("{line}: {error}\n{}{}", outcome.out, outcome.err))
    }
}
