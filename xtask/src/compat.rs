//! Holds today's code to the first release: its libraries, its flags, its JSON and its undo files.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use serde_json::Value;

use crate::build;
use crate::shell::Shell;

const RELEASE: &str = "a8697d9";
const HELPS: &str = "mkfat,fatck,fatlabel,fatdump,mkfs.fat,fsck.fat,fatdump ls,fatdump cat,fatdump extract,fatdump stat,\
    fatdump owner,fatdump map,fatdump info,fatdump chain,fatdump boot,fatdump fat";
const DOCUMENTS: &str = "mkfat -I new.img --size 40M --partition-table gpt,mkfat new.img,fatck card.img,fatlabel card.img,\
    fatdump card.img,fatdump ls card.img,fatdump cat card.img a,fatdump extract -f card.img out,fatdump chain card.img a,\
    fatdump stat card.img a,fatdump boot card.img,fatdump fat card.img,fatdump owner card.img --cluster 2,fatdump map card.img";

pub fn run() -> Result<()> {
    let (today, folder, root) = (build::release()?, build::target_dir().join("compat"), build::root().display());
    std::fs::create_dir_all(&folder)?;
    let (cargo, tools) = (env!("CARGO"), "-p mkfat -p fatck -p fatlabel -p fatdump");
    Shell::new(&folder, &today).run(&format!(
        "export CARGO_TARGET_DIR=$PWD/target CARGO_PROFILE_DEV_OPT_LEVEL=0 CARGO_PROFILE_DEV_DEBUG=false
        rm -rf old mixed released today work && mkdir old mixed released today work
        git -C '{root}' archive {RELEASE} | tar -x -C old
        (cd old && {cargo} build -q {tools})
        for tool in mkfat fatck fatlabel fatdump; do cp target/debug/$tool released; cp '{}'/$tool today; done
        for it in released today; do ln -s mkfat $it/mkfs.fat; ln -s fatck $it/fsck.fat; done
        cp -r '{root}'/Cargo.* '{root}'/crates '{root}'/tests '{root}'/xtask mixed
        for tool in mkfat fatck fatlabel fatdump; do rm -r mixed/crates/$tool; cp -r old/crates/$tool mixed/crates; done
        cd mixed && {cargo} check -q {tools}",
        today.display()
    ))?;
    println!("The four tools of {RELEASE} compile against today's libraries.");

    let [old, new] = ["released", "today"].map(|it| Shell::new(&folder.join("work"), &folder.join(it)));
    for command in HELPS.split(',') {
        let flags = |shell: &Shell| {
            let help = shell.run(&format!("{command} --help"))?;
            let options = help
                .lines()
                .map(str::trim)
                .filter(|it| it.starts_with('-'))
                .flat_map(|it| it.split([' ', ',', '[']).take(3));
            anyhow::Ok(options.filter(|it| it.starts_with('-')).map(String::from).collect::<BTreeSet<_>>())
        };
        let (before, now) = (flags(&old)?, flags(&new)?);
        ensure!(!before.is_empty() && before.is_subset(&now), "{command} has lost {:?}", before.difference(&now));
    }
    old.run("mkdir tree && seq 9000 > tree/a && mkfat card.img --size 8M --from tree && dd if=/dev/zero of=card.img count=1 conv=notrunc")?;
    for command in DOCUMENTS.split(',') {
        let fields = |shell: &Shell| {
            anyhow::Ok(fields_of("", &serde_json::from_str(&shell.run(&format!("{command} --json || true"))?)?))
        };
        let (before, now) = (fields(&old)?, fields(&new)?);
        ensure!(before.is_subset(&now), "{command} has lost {:?}", before.difference(&now));
    }
    println!("Their flags and JSON fields are all there.");

    old.run("cp card.img before.img; fatck -y --undo-file undo card.img || test $? = 1; ! cmp -s card.img before.img")?;
    new.run("fatck --undo undo card.img && cmp card.img before.img")?;
    println!("An undo file that they wrote still undoes.");
    Ok(())
}

/// The path of every value, with its type.
fn fields_of(path: &str, value: &Value) -> BTreeSet<String> {
    match value {
        Value::Object(fields) => {
            fields.iter().flat_map(|(name, it)| fields_of(&format!("{path}.{name}"), it)).collect()
        }
        Value::Array(items) => items.iter().flat_map(|it| fields_of(path, it)).chain([format!("{path}[]")]).collect(),
        other => [format!("{path}: {:?}", std::mem::discriminant(other))].into(),
    }
}
