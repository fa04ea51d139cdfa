//! Holds today's code to each release: its libraries, its flags, its JSON, its undo files and its journals.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, ensure};
use serde_json::Value;

use crate::build;
use crate::shell::Shell;

struct Release {
    commit: &'static str,
    tools: &'static str,
    /// The commands that are new in it, with commas between them. Their flags must stay.
    helps: &'static str,
    /// Likewise the command lines whose JSON fields must stay.
    documents: &'static str,
    /// Each is a script for that release, and one for today's tools that takes up what it has stored.
    stored_data: &'static [(&'static str, &'static str)],
}

const REPAIR_UNDO: (&str, &str) = (
    "cp card.img before.img; fatck -y --undo-file undo card.img || test $? = 1; ! cmp -s card.img before.img",
    "fatck --undo undo card.img && cmp card.img before.img",
);

const RELEASES: [Release; 2] = [
    Release {
        commit: "a8697d9",
        tools: "mkfat fatck fatlabel fatdump",
        helps: "mkfat,fatck,fatlabel,fatdump,mkfs.fat,fsck.fat,fatdump ls,fatdump cat,fatdump extract,fatdump stat,\
            fatdump owner,fatdump map,fatdump info,fatdump chain,fatdump boot,fatdump fat",
        documents: "mkfat -I new.img --size 40M --partition-table gpt,mkfat new.img,fatck card.img,fatlabel card.img,\
            fatdump card.img,fatdump ls card.img,fatdump cat card.img a,fatdump extract -f card.img out,\
            fatdump chain card.img a,fatdump stat card.img a,fatdump boot card.img,fatdump fat card.img,\
            fatdump owner card.img --cluster 2,fatdump map card.img",
        stored_data: &[REPAIR_UNDO],
    },
    Release {
        commit: "402f1f6",
        tools: "mkfat fatck fatlabel fatdump fatedit",
        helps: "mkfs.exfat,fsck.exfat,fatdump recover,fatedit,fatedit put,fatedit mkdir,fatedit rm,fatedit mv,\
            fatedit touch,fatedit attrib,fatedit sync,fatedit batch,fatedit undo,fatedit resize,fatedit defrag,fatedit sort",
        documents: "mkfat -I ex.img --size 8M -F exfat --from tree,fatck ex.img,fatdump ex.img,fatdump stat ex.img a,\
            fatdump recover --dry-run ex.img,fatedit --dry-run put ex.img tree/a /b,fatedit --dry-run resize ex.img 9M,\
            fatedit --dry-run defrag ex.img,fatedit --dry-run sort ex.img",
        stored_data: &[
            REPAIR_UNDO,
            (
                "mkfat -I ex.img --size 8M -F exfat --from tree && cp ex.img before.img
                echo 'mv /a /b' > batch && fatedit batch --undo-file edit-undo ex.img batch",
                "fatck ex.img && fatedit undo ex.img edit-undo && cmp ex.img before.img
                fatedit batch ex.img batch && fatdump cat ex.img b | cmp - tree/a",
            ),
            (
                "for flush in 2 3 4 5 6; do
                    mkfat cut$flush.img --size 8M --from tree
                    strace -o /dev/null -e inject=fdatasync:signal=KILL:when=$flush fatedit resize cut$flush.img 40M -F 32 || true
                    test -e cut$flush.img.resize-journal
                done",
                "for image in cut?.img; do
                    fatedit resize $image 40M -F 32 && fatck $image && fatdump cat $image a | cmp - tree/a
                    test ! -e $image.resize-journal
                done",
            ),
        ],
    },
];

pub fn run() -> Result<()> {
    let (today, folder) = (build::release()?, build::target_dir().join("compat"));
    std::fs::create_dir_all(&folder)?;
    for (index, release) in RELEASES.iter().enumerate() {
        build_release(release, &today, &folder)?;
        println!("The tools of {} compile against today's libraries.", release.commit);

        let [old, new] = ["released", "today"].map(|tools| Shell::new(&folder.join("work"), &folder.join(tools)));
        old.run("mkdir tree && seq 9000 > tree/a && mkfat card.img --size 8M --from tree && dd if=/dev/zero of=card.img count=1 conv=notrunc")?;
        for earlier in &RELEASES[..=index] {
            earlier.helps.split(',').try_for_each(|command| compare(command, &old, &new, flags))?;
            earlier.documents.split(',').try_for_each(|command| compare(command, &old, &new, json_fields))?;
        }
        println!("Their flags and JSON fields are all there.");

        for (write, take_up) in release.stored_data {
            old.run(write)?;
            new.run(take_up)?;
        }
        println!("What they have stored still opens.");
    }
    Ok(())
}

/// Builds the released tools twice: as they were, and with today's libraries.
fn build_release(Release { commit, tools, .. }: &Release, today: &Path, folder: &Path) -> Result<()> {
    let (cargo, root, packages) =
        (env!("CARGO"), build::root().display(), format!("-p {}", tools.replace(' ', " -p ")));
    Shell::new(folder, today).run(&format!(
        "export CARGO_TARGET_DIR=$PWD/target CARGO_PROFILE_DEV_OPT_LEVEL=0 CARGO_PROFILE_DEV_DEBUG=false
        rm -rf old mixed released today work && mkdir old mixed released today work
        git -C '{root}' archive {commit} | tar -x -m -C old
        (cd old && {cargo} build -q {packages})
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
    let (before, now) = (list(old, command)?, list(new, command)?);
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
    Ok(fields_of("", &serde_json::from_str(&shell.run(&format!("{command} --json || true"))?)?))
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
