//! The project's chores: `cargo xtask --help`.

mod bench;
mod boot;
mod build;
mod compat;
mod demo;
mod dist;
mod install;
mod shell;

use std::path::PathBuf;

use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask", about = "The project's chores")]
enum Task {
    /// Run the main job in a temporary folder: build an image, damage it, repair it, and read it back
    Demo,
    /// Install the tools with their manual pages and completions
    Install {
        /// Where bin/ and share/ go
        #[arg(long, value_name = "DIR", default_value = "/usr/local")]
        prefix: PathBuf,
        /// Also install dosfstools' names, such as mkfs.fat and fsck.fat
        #[arg(long)]
        dosfstools_names: bool,
    },
    /// Build a tarball and a Debian package in target/dist, and try both
    Dist,
    /// Write the manual pages in man/ anew
    Man,
    /// Measure speed and memory beside dosfstools and mtools
    Bench {
        /// Runs of each command; the median counts
        #[arg(long, default_value_t = 5)]
        runs: usize,
        /// Run only these parts
        #[arg(value_enum)]
        parts: Vec<bench::Part>,
    },
    /// Have firmware and Linux judge the images, under QEMU
    Boot,
    /// Show that programs and undo files of the first release still work
    Compat,
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Install { prefix, dosfstools_names } => {
            let binaries = build::release()?;
            install::lay_out(&binaries, &std::path::absolute(&prefix)?, dosfstools_names)?;
            println!(
                "Installed in {}. Its fatlabel has the name of dosfstools' one, and the same flags.",
                prefix.display()
            );
            Ok(())
        }
        Task::Demo => demo::run(&build::debug()?),
        Task::Dist => dist::run(),
        Task::Man => install::write_pages(&build::debug()?, &build::root().join("man"), true),
        Task::Bench { runs, parts } => bench::run(runs.max(1), &parts),
        Task::Boot => boot::run(),
        Task::Compat => compat::run(),
    }
}
