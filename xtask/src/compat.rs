//! Holds today's code to each release: its libraries, its flags, its JSON, and the data that it stored.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde_json::Value;

use crate::build;
use crate::shell::Shell;

/// The images are mostly holes. Nothing of this machine goes into the archive.
const PACK: &str = "XZ_OPT=-9e tar --sparse --hole-detection=raw --sort=name --owner=0 --group=0 --numeric-owner \
    --mtime=2020-02-02 -cJf";

/// Among the documents, this one shows the fields of an error.
const REFUSED_COMMAND: &str = "mkfat new.img";

struct Release {
    commit: &'static str,
    tools: &'static str,
    /// The commands that are new in it, with commas between them. Their flags must stay.
    helps: &'static str,
    /// Likewise the command lines whose JSON fields must stay.
    documents: &'static str,
}

const RELEASES: [Release; 3] = [
    Release {
        commit: "a8697d9",
        tools: "mkfat fatck fatlabel fatdump",
        helps: "mkfat,fatck,fatlabel,fatdump,mkfs.fat,fsck.fat,fatdump ls,fatdump cat,fatdump extract,fatdump stat,\
            fatdump owner,fatdump map,fatdump info,fatdump chain,fatdump boot,fatdump fat",
        documents: "mkfat -I new.img --size 40M --partition-table gpt,mkfat new.img,fatck card.img,fatlabel card.img,\
            fatdump card.img,fatdump ls card.img,fatdump cat card.img a,fatdump extract -f card.img out,\
            fatdump chain card.img a,fatdump stat card.img a,fatdump boot card.img,fatdump fat card.img,\
            fatdump owner card.img --cluster 2,fatdump map card.img",
    },
    Release {
        commit: "402f1f6",
        tools: "mkfat fatck fatlabel fatdump fatedit",
        helps: "mkfs.exfat,fsck.exfat,fatdump recover,fatedit,fatedit put,fatedit mkdir,fatedit rm,fatedit mv,\
            fatedit touch,fatedit attrib,fatedit sync,fatedit batch,fatedit undo,fatedit resize,fatedit defrag,fatedit sort",
        documents: "mkfat -I ex.img --size 8M -F exfat --from tree,fatck ex.img,fatdump ex.img,fatdump stat ex.img a,\
            fatdump recover --dry-run ex.img,fatedit --dry-run put ex.img tree/a /b,fatedit --dry-run resize ex.img 9M,\
            fatedit --dry-run defrag ex.img,fatedit --dry-run sort ex.img",
    },
    Release {
        commit: "1c262b0",
        tools: "mkfat fatck fatlabel fatdump fatedit fatcard",
        helps: "fatdump diff,fatedit filter,fatcard,fatcard list,fatcard write,fatcard read,fatcard probe",
        documents: "mkfat -I new.img --layout disk.toml,fatck --all disk.img,fatdump disk.img --partition boot,\
            fatdump diff -u exfat.img edited.img,fatedit --dry-run sync exfat.img plain /,\
            fatck fatx.img,fatdump fatx.img,fatdump ls fatx.img,fatck fat8.img,fatdump fat8.img,fatdump ls fat8.img,\
            fatcard read -f fat12.img saved.img,fatcard write -f fat12.img new.img,fatcard probe -f new.img",
    },
];

/// With no commit chosen, all releases are tried. With `store`, their files in tests/data/releases are written anew.
pub fn run(chosen: &[String], store: bool) -> Result<()> {
    for commit in chosen {
        ensure!(RELEASES.iter().any(|release| release.commit == commit), "{commit} is not a release");
    }
    let today = build::release()?;
    let folder = build::target_dir().join("compat");
    std::fs::create_dir_all(&folder)?;
    for (index, release) in RELEASES.iter().enumerate() {
        if !chosen.is_empty() && !chosen.iter().any(|commit| commit == release.commit) {
            continue;
        }
        build_release(release, &today, &folder)?;
        println!("The tools of {} compile against today's libraries.", release.commit);

        let so_far = &RELEASES[..=index];
        let [old, new] = ["released", "today"].map(|tools| Shell::new(&folder.join("work"), &folder.join(tools)));
        old.run(&joined_scripts(so_far, "write.sh")?)?;
        old.run(&format!("{PACK} ../files.tar.xz *"))?;
        if store {
            std::fs::copy(folder.join("files.tar.xz"), data_folder(release).join("files.tar.xz"))?;
        }

        // The damage gives fatck's document its findings.
        old.run("cp damaged.img card.img")?;
        for earlier in so_far {
            earlier.helps.split(',').try_for_each(|command| compare(command, &old, &new, flags))?;
            earlier.documents.split(',').try_for_each(|command| compare(command, &old, &new, json_fields))?;
        }
        println!("Their flags and JSON fields are all there.");

        new.run(&format!("set -x\n{}", joined_scripts(so_far, "open.sh")?))?;
        println!("What they have stored still opens.");
    }
    Ok(())
}

fn data_folder(release: &Release) -> PathBuf {
    build::root().join("tests/data/releases").join(release.commit)
}

fn joined_scripts(releases: &[Release], name: &str) -> Result<String> {
    let mut script = String::new();
    for release in releases {
        script += &std::fs::read_to_string(data_folder(release).join(name))?;
    }
    Ok(script)
}

/// Builds the released tools twice: as they were, and with today's libraries.
fn build_release(Release { commit, tools, .. }: &Release, today: &Path, folder: &Path) -> Result<()> {
    let cargo = env!("CARGO");
    let root = build::root().display();
    let packages = format!("-p {}", tools.replace(' ', " -p "));
    Shell::new(folder, today).run(&format!(
        "export CARGO_TARGET_DIR=$PWD/target CARGO_PROFILE_DEV_OPT_LEVEL=0 CARGO_PROFILE_DEV_DEBUG=false
        rm -rf old mixed released today work && mkdir old mixed released today work
        git -C '{root}' archive {commit} | tar -x -m -C old
        (cd old && {cargo} build -q --locked {packages})
        for tool in {tools}; do cp target/debug/$tool released; cp '{}'/$tool today; done
        for type in fat exfat; do for set in released today; do ln -s mkfat $set/mkfs.$type; ln -s fatck $set/fsck.$type; done; done
        cp -r '{root}'/Cargo.* '{root}'/crates '{root}'/tests '{root}'/xtask mixed
        for tool in {tools}; do rm -r mixed/crates/$tool; cp -r old/crates/$tool mixed/crates; done
        cd mixed && {cargo} check -q {packages}",
        today.display()
    ))?;
    Ok(())
}

fn compare(command: &str, old: &Shell, new: &Shell, list: fn(&Shell, &str) -> Result<BTreeSet<String>>) -> Result<()> {
    let before = list(old, command)?;
    let now = list(new, command)?;
    ensure!(!before.is_empty() && before.is_subset(&now), "{command} has lost {:?}", before.difference(&now));
    Ok(())
}

fn flags(shell: &Shell, command: &str) -> Result<BTreeSet<String>> {
    let help = shell.run(&format!("{command} --help"))?;
    let lines = help.lines().map(str::trim).filter(|line| line.starts_with('-'));
    let words = lines.flat_map(|line| line.split([' ', ',', '[']).take(3));
    Ok(words.filter(|word| word.starts_with('-')).map(String::from).collect())
}

fn json_fields(shell: &Shell, command: &str) -> Result<BTreeSet<String>> {
    let document: Value = serde_json::from_str(&shell.run(&format!("{command} --json || true"))?)?;
    // A command that fails by mistake would show only the fields of an error.
    ensure!(document["error"].is_null() || command == REFUSED_COMMAND, "{command} fails: {document:#}");
    Ok(fields_of("", &document))
}

/// The path of every value, with its type.
fn fields_of(path: &str, value: &Value) -> BTreeSet<String> {
    match value {
        Value::Object(fields) => {
            fields.iter().flat_map(|(name, field)| fields_of(&format!("{path}.{name}"), field)).collect()
        }
        Value::Array(items) => {
            items.iter().flat_map(|item| fields_of(path, item)).chain([format!("{path}[]")]).collect()
        }
        other => [format!("{path}: {:?}", std::mem::discriminant(other))].into(),
    }
}
