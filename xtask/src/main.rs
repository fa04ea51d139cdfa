//! The project's chores: `cargo xtask --help`.

mod bench;
mod boot;
mod build;
mod compat;
mod cross;
mod debian;
mod demo;
mod dist;
mod fuzz;
mod harm;
mod install;
mod shell;
mod trials;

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
        /// Also install the names of exfatprogs, such as mkfs.exfat and tune.exfat
        #[arg(long)]
        exfatprogs_names: bool,
        /// Also install the names of the mtools, such as mcopy and mdir
        #[arg(long)]
        mtools_names: bool,
    },
    /// Build a tarball and a Debian package in target/dist, and try both
    Dist {
        /// Also package the tools for these machines
        #[arg(value_enum)]
        machines: Vec<cross::Machine>,
    },
    /// Build for another machine, and test under an emulator
    Cross {
        #[arg(value_enum)]
        machine: cross::Machine,
        /// Run only the tests whose names hold one of these words
        filters: Vec<String>,
    },
    /// Write the manual pages in man/ anew
    Man,
    /// Measure speed and memory beside the tools that ours stand in for
    Bench {
        /// Runs of each command; the median counts
        #[arg(long, default_value_t = 5)]
        runs: usize,
        /// Work in this folder, and so on its filesystem; the default is the target folder
        #[arg(long)]
        folder: Option<PathBuf>,
        /// Run only these parts
        #[arg(value_enum)]
        parts: Vec<bench::Part>,
    },
    /// Count the files that fatkit and its peers save from damage, power cuts and formatting
    Trials {
        /// Volumes of each type for each kind of damage, and power cuts
        #[arg(long, default_value_t = 5)]
        rounds: u64,
        /// Run only these parts
        #[arg(value_enum)]
        parts: Vec<trials::Part>,
    },
    /// Build the fuzz targets, and run each
    Fuzz {
        /// How long each runs
        #[arg(long, default_value_t = 600)]
        seconds: u32,
        /// 0 is a new one each time
        #[arg(long, default_value_t = 0)]
        seed: u32,
        /// Run only these
        targets: Vec<String>,
    },
    /// Have firmware and Linux judge the images, under QEMU
    Boot,
    /// Show that the programs and the stored data of each release still work
    Compat {
        /// Also write the files in tests/data/releases anew, with the tools of each release
        #[arg(long)]
        store: bool,
        /// Try only these releases
        commits: Vec<String>,
    },
    /// Search for a repair that makes things worse
    #[command(disable_help_flag = true)]
    Harm {
        /// They all go to the search, --help too
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<String>,
    },
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Install { prefix, dosfstools_names, exfatprogs_names, mtools_names } => {
            let choices = [
                (dosfstools_names, install::DOSFSTOOLS),
                (exfatprogs_names, install::EXFATPROGS),
                (mtools_names, &install::mtools()),
            ];
            let names: Vec<_> =
                choices.into_iter().filter(|choice| choice.0).flat_map(|choice| choice.1).copied().collect();
            let binaries = build::release()?;
            install::lay_out(&binaries, &std::path::absolute(&prefix)?, &names)?;
            println!(
                "Installed in {}. Its fatlabel has the name of dosfstools' one, and the same flags.",
                prefix.display()
            );
            Ok(())
        }
        Task::Demo => demo::run(&build::debug()?),
        Task::Dist { machines } => dist::run(&machines),
        Task::Cross { machine, filters } => cross::test(machine, &filters),
        Task::Man => install::write_pages(
            &build::debug()?,
            &build::root().join("man"),
            &[install::DOSFSTOOLS, install::EXFATPROGS].concat(),
        ),
        Task::Bench { runs, folder, parts } => bench::run(runs.max(1), folder, &parts),
        Task::Trials { rounds, parts } => trials::run(rounds.max(1), &parts),
        Task::Fuzz { seconds, seed, targets } => fuzz::run(seconds.max(1), seed, &targets),
        Task::Boot => boot::run(),
        Task::Compat { store, commits } => compat::run(&commits, store),
        Task::Harm { arguments } => harm::run(&arguments),
    }
}
