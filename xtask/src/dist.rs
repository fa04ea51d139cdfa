//! Builds a tarball and a Debian package of static binaries, and runs the main job from each.

use std::fs;

use anyhow::{Result, ensure};

use crate::build::{self, TOOLS};
use crate::install::lay_out;
use crate::shell::Shell;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Both packages have a `fatlabel`. This one says so, and brings all of dosfstools' names to take its place.
fn control(architecture: &str) -> String {
    format!(
        "Package: fatkit\nVersion: {VERSION}\nArchitecture: {architecture}\nMaintainer: The fatkit developers\n\
         Section: otherosfs\nPriority: optional\nProvides: dosfstools (= 4.2)\nConflicts: dosfstools\nReplaces: dosfstools\n\
         Description: format, check, repair and inspect FAT volumes\n \
         mkfat, fatck, fatlabel and fatdump. The package takes the place of dosfstools,\n \
         whose commands it also provides.\n"
    )
}

pub fn run() -> Result<()> {
    let (built, out, root) = (build::statically()?, build::target_dir().join("dist"), build::root().display());
    let (binaries, name) = (out.join("bin"), format!("fatkit-{VERSION}-{}-linux", std::env::consts::ARCH));
    if out.exists() {
        fs::remove_dir_all(&out)?;
    }
    fs::create_dir_all(&binaries)?;
    let shell = Shell::new(&out, &binaries);
    for tool in TOOLS {
        let size = fs::copy(built.join(tool), binaries.join(tool))?;
        println!("{tool}: {size} bytes");

        ensure!(!shell.run(&format!("readelf -l bin/{tool}"))?.contains("INTERP"), "{tool} is not static");
    }

    lay_out(&binaries, &out.join(&name), false)?;
    lay_out(&binaries, &out.join("deb/usr"), true)?;
    let architecture = shell.run("dpkg --print-architecture")?.trim().to_owned();
    let package = format!("fatkit_{VERSION}_{architecture}.deb");
    fs::create_dir(out.join("deb/DEBIAN"))?;
    fs::write(out.join("deb/DEBIAN/control"), control(&architecture))?;
    shell.run(&format!(
        "for prefix in {name} deb/usr; do
            mkdir -p $prefix/share/doc/fatkit
            cp -r '{root}'/README.md '{root}'/CHANGELOG.md '{root}'/LICENSE-* '{root}'/docs $prefix/share/doc/fatkit
        done
        tar --sort=name --owner=0 --group=0 -czf {name}.tar.gz {name}
        (cd deb/usr
            cp share/doc/fatkit/LICENSE-MIT share/doc/fatkit/copyright
            mv share/zsh/site-functions share/zsh/vendor-completions
            mkdir sbin && ln -s ../bin/fatlabel sbin/
            for link in $(find bin -type l); do ln -s ../bin/$(readlink $link) s$link && rm $link; done)
        dpkg-deb --root-owner-group --build deb {package}
        rm -r deb {name}"
    ))?;
    for (file, install) in [
        (format!("{name}.tar.gz"), "mkdir usr && tar -C usr --strip-components=1 -xf \"$FILE\""),
        (
            package,
            "mkdir -p db/updates db/info && touch db/status && dpkg --force-not-root --log=log --admindir=db --instdir=. -i \"$FILE\"",
        ),
    ] {
        let (elsewhere, file) = (tempfile::tempdir()?, out.join(file));
        Shell::new(elsewhere.path(), elsewhere.path())
            .run(&format!("FILE='{}'; {install}; test -x usr/bin/fatck", file.display()))?;
        crate::demo::run(&elsewhere.path().join("usr/bin"))?;
        println!("{}: installs, and runs the main job", file.display());
    }
    Ok(())
}
