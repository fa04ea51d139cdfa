//! Builds a tarball and a Debian package of static binaries for each machine, and runs the main job from each.

use std::fs;
use std::path::Path;

use anyhow::{Result, bail, ensure};

use crate::build::{self, TOOLS};
use crate::cross::{self, Machine};
use crate::debian;
use crate::install::{DOSFSTOOLS, lay_out};
use crate::shell::Shell;

const VERSION: &str = env!("CARGO_PKG_VERSION");

fn copy_documents(shell: &Shell, folder: &str) -> Result<String> {
    shell.run(&format!(
        "mkdir -p {folder} && cd '{}' && cp -r README.md CHANGELOG.md LICENSE-* docs \"$OLDPWD/{folder}\"",
        build::root().display()
    ))
}

/// Returns the names of the tarball and of the package. The pages and completions come from this machine's tools.
fn pack(shell: &Shell, binaries: &Path, processor: &str, architecture: &str) -> Result<[String; 2]> {
    let name = format!("fatkit-{VERSION}-{processor}-linux");
    for (prefix, stand_ins) in [(name.as_str(), &[][..]), ("deb/usr", DOSFSTOOLS)] {
        lay_out(&shell.folder.join("bin"), &shell.folder.join(prefix), stand_ins)?;
        TOOLS.into_iter().try_for_each(|tool| {
            fs::copy(binaries.join(tool), shell.folder.join(prefix).join("bin").join(tool)).map(drop)
        })?;
        copy_documents(shell, &format!("{prefix}/share/doc/fatkit"))?;
    }
    shell.run(&format!("tar --sort=name --owner=0 --group=0 -czf {name}.tar.gz {name} && rm -r {name}"))?;
    Ok([format!("{name}.tar.gz"), debian::pack(shell, architecture)?])
}

pub fn run(machines: &[Machine]) -> Result<()> {
    let built = build::statically()?;
    let out = build::target_dir().join("dist");
    if out.exists() {
        fs::remove_dir_all(&out)?;
    }
    fs::create_dir_all(out.join("bin"))?;
    let shell = Shell::new(&out, &out.join("bin"));
    for tool in TOOLS {
        println!("{tool}: {} bytes", fs::copy(built.join(tool), out.join("bin").join(tool))?);
        ensure!(!shell.run(&format!("readelf -l bin/{tool}"))?.contains("INTERP"), "{tool} is not static");
    }
    let [tarball, package] =
        pack(&shell, &built, std::env::consts::ARCH, shell.run("dpkg --print-architecture")?.trim())?;
    let unpack = |archive: &str| {
        let folder = tempfile::tempdir()?;
        let command = if archive.ends_with(".zip") {
            format!("unzip -j {archive} -d")
        } else {
            format!("tar --strip-components=1 -xf {archive} -C")
        };
        shell.run(&format!("{command} '{}'", folder.path().display())).map(|_| folder)
    };
    crate::demo::run(&unpack(&tarball)?.path().join("bin"))?;
    debian::try_out(&out.join(&package))?;
    println!("{tarball} and {package} install, and run the main job");
    for &machine in machines {
        let built = cross::build(machine)?;
        let (archive, inside) = match machine {
            Machine::Aarch64 => (pack(&shell, &built, "aarch64", "arm64")?[0].clone(), "bin"),
            Machine::Armhf => (pack(&shell, &built, "armv7", "armhf")?[0].clone(), "bin"),
            Machine::Windows => {
                let name = format!("fatkit-{VERSION}-x86_64-windows");
                copy_documents(&shell, &name)?;
                shell.run(&format!(
                    "cp '{}'/*.exe {name} && zip -qr {name}.zip {name} && rm -r {name}",
                    built.display()
                ))?;
                (format!("{name}.zip"), "")
            }
            Machine::Macos => bail!("nothing is packaged for macOS, as nothing can be linked or run for it here"),
        };
        crate::demo::run(cross::emulated(machine, &unpack(&archive)?.path().join(inside))?.path())?;
        println!("{archive} runs the main job under an emulator");
    }
    Ok(())
}
