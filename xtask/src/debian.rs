//! The Debian package, which takes the place of dosfstools.

use std::fs;
use std::path::Path;

use anyhow::Result;

use crate::install::DOSFSTOOLS;
use crate::shell::Shell;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Both packages have a `fatlabel`. This one says so, and brings all of dosfstools' names to take its place.
fn control(architecture: &str) -> String {
    format!(
        "Package: fatkit\nVersion: {VERSION}\nArchitecture: {architecture}\nMaintainer: The fatkit developers\n\
         Section: otherosfs\nPriority: optional\nProvides: dosfstools (= 4.2)\nConflicts: dosfstools\nReplaces: dosfstools\n\
         Description: format, check, repair, change and recover FAT and exFAT volumes\n \
         mkfat, fatck, fatlabel, fatdump, fatedit and fatcard. It takes the place of\n \
         dosfstools, whose commands it also provides.\n"
    )
}

fn links() -> impl Iterator<Item = (&'static str, &'static str)> {
    DOSFSTOOLS.iter().map(|item| (item.0, item.1)).chain([("fatlabel", "fatlabel")])
}

/// dpkg does not know that /sbin is /usr/sbin. It removes the package that this one replaces after unpacking this one,
/// and where that had its files under the other name, the new links go with them.
fn postinst() -> String {
    let restore = |(name, tool)| {
        format!("[ -L \"$DPKG_ROOT/usr/sbin/{name}\" ] || ln -sf ../bin/{tool} \"$DPKG_ROOT/usr/sbin/{name}\"\n")
    };
    format!("#!/bin/sh\nset -e\n{}", links().map(restore).collect::<String>())
}

/// Packs `deb/usr` in the shell's folder, and returns the name of the package.
pub fn pack(shell: &Shell, architecture: &str) -> Result<String> {
    let package = format!("fatkit_{VERSION}_{architecture}.deb");
    let folder = shell.folder.join("deb/DEBIAN");
    fs::create_dir(&folder)?;
    fs::write(folder.join("control"), control(architecture))?;
    fs::write(folder.join("postinst"), postinst())?;
    shell.run(&format!(
        "chmod +x deb/DEBIAN/postinst
        (cd deb/usr
            cp share/doc/fatkit/LICENSE-MIT share/doc/fatkit/copyright
            mv share/zsh/site-functions share/zsh/vendor-completions
            mkdir sbin && ln -s ../bin/fatlabel sbin/
            for link in $(find bin -type l); do ln -s ../bin/$(readlink $link) s$link && rm $link; done)
        dpkg-deb --root-owner-group --build deb {package}
        rm -r deb"
    ))?;
    Ok(package)
}

/// In roots where dosfstools has its files in /sbin, as on Debian 12, or in /usr/sbin: installs over it as dpkg does,
/// and after removing it as apt does; then upgrades, runs the main job, and removes.
pub fn try_out(package: &Path) -> Result<()> {
    let names = links().map(|link| link.0).collect::<Vec<_>>().join(" ");
    let dpkg = "dpkg --force-not-root --force-script-chrootless --log=log --root=\"$PWD/root\"";
    for (sbin, first) in [("sbin", ":"), ("usr/sbin", ":"), ("sbin", "--remove")] {
        let folder = tempfile::tempdir()?;
        let shell = Shell::new(folder.path(), folder.path());
        let install = format!(
            "{dpkg} -i '{}'; for name in {names}; do root/sbin/$name --help; done; test -z \"$({dpkg} -V fatkit)\"",
            package.display()
        );
        shell.run(&format!(
            "mkdir -p root/usr/sbin root/var/lib/dpkg/updates root/var/lib/dpkg/info old/DEBIAN old/{sbin} base/DEBIAN base/sbin base/usr/sbin
            ln -s usr/sbin root/sbin && touch root/var/lib/dpkg/status base/release && (cd old/{sbin} && touch {names})
            describe() {{ printf 'Package: %s\\nVersion: 4.2-1\\nArchitecture: all\\nMaintainer: none\\nDescription: a stand-in\\n' $1; }}
            describe dosfstools > old/DEBIAN/control && describe base-files > base/DEBIAN/control
            for it in base old; do dpkg-deb --root-owner-group --build $it $it.deb && {dpkg} -i $it.deb; done
            [ {first} = : ] || {dpkg} {first} dosfstools
            {install}
            {install}"
        ))?;
        crate::demo::run(&folder.path().join("root/usr/bin"))?;
        shell.run(&format!("{dpkg} --remove fatkit; test -z \"$(find root/usr ! -type d)\"; {dpkg} -i old.deb; test -f root/sbin/fsck.fat"))?;
    }
    Ok(())
}
