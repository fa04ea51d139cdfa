//! `fatdump recover`: sorts the files that were found by how far they can be trusted, and writes them.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fat_cli::{Console, PlaceArgs, refusal};
use fat_core::{CodePage, Observer, Recovered, Storage, Trust, counted, human_size};
use fat_disk::{Access, Disk};
use fat_host::{Details, FileBytes, Folder, HostNames, Sink};
use serde_json::{Value, json};

use crate::args::Recover;

/// The groups, and what the summary says of each. All but the first are folders.
const GROUPS: [(&str, &str); 4] = [
    ("sure", "proven or verified, under their old paths"),
    ("nameless", "verified, but their names are lost"),
    ("unsure", "guesses that nothing could verify"),
    ("damaged", "partly overwritten or unreadable"),
];

struct Chosen<'a> {
    file: &'a Recovered,
    group: &'static str,
    /// Relative to the folder.
    path: PathBuf,
    size: u64,
}

pub fn run(request: &Recover, place: PlaceArgs, page: CodePage, console: &Console) -> Result<()> {
    let (whole, name) =
        (Disk::open(&request.target, Access::Read)?.open_container()?, request.target.display().to_string());
    let folder = request.dir.as_deref().filter(|_| !request.dry_run);
    if let Some(folder) = folder.filter(|path| whole.holds_folder(path)) {
        return Err(refusal(
            format!("{} lies on {name}, where it would overwrite what is to be recovered", folder.display()),
            "a folder on another disk",
        ));
    } else if let Some(mount) = whole.mounts().iter().find(|mount| !mount.is_read_only) {
        console.warn(&format!(
            "{name} is mounted on {}; unmount it, or the system may overwrite the files",
            mount.point.display()
        ));
    }
    let mut disk = place.select(&whole, whole.sector_size())?;
    disk.mark_unread(request.mapfile.as_deref().map(fat_cli::read_mapfile).transpose()?.unwrap_or_default());
    let starts: Vec<u64> = disk
        .partitions()
        .ok()
        .flatten()
        .unwrap_or_default()
        .iter()
        .map(|partition| partition.start)
        .filter(|value| *value < disk.size())
        .collect();
    let recovery = fat_core::recover(&disk, &starts, page, console).context(name.clone())?;
    let chosen = choose(&recovery.files, request);
    if let Some(folder) = folder {
        write(&chosen, &disk, folder, console)?;
    }
    let count = |group: &str| chosen.iter().filter(|file| file.group == group).count();
    let bytes: u64 = chosen.iter().map(|file| file.size).sum();
    for item in chosen.iter().filter(|_| folder.is_none() || console.args().verbose) {
        console.line(&format!("{:8} {:>10} {}", item.group, item.size, item.path.display()));
    }
    if !console.args().quiet {
        recovery.story.iter().for_each(|sentence| console.wrapped("", sentence));
        let verb = if folder.is_some() { "recovered" } else { "found" };
        console.line(&format!("{} {verb}, {}", counted(chosen.len() as u64, "file"), human_size(bytes)));
        let mut rows: Vec<_> = GROUPS
            .iter()
            .filter(|group| count(group.0) > 0)
            .map(|&(group, meaning)| (group, format!("{}: {meaning}", count(group))))
            .collect();
        rows.extend(
            (!recovery.overwritten.is_empty())
                .then(|| ("gone", format!("{}: only their entries are left", recovery.overwritten.len()))),
        );
        rows.extend((recovery.unreadable_bytes > 0).then(|| ("unread", human_size(recovery.unreadable_bytes))));
        console.rows(&rows);
    }
    if console.args().json {
        console.json(json!({
            "target": name,
            "written": folder.is_some(),
            "story": recovery.story,
            "groups": GROUPS.iter().map(|group| (group.0, count(group.0))).collect::<Value>(),
            "bytes": bytes,
            "unreadable_bytes": recovery.unreadable_bytes,
            "entries": chosen.iter().map(|file| entry_json(file, disk.start())).collect::<Value>(),
            "overwritten": recovery.overwritten,
        }));
    }
    Ok(())
}

fn old_path(file: &Recovered) -> Option<String> {
    file.entry.as_ref().map(|node| format!("{}/{}", file.folder, node.name()))
}

fn entry_json(file: &Chosen, start: u64) -> Value {
    json!({
        "saved_as": file.path.to_string_lossy(),
        "path": old_path(file.file),
        "group": file.group,
        "size": file.size,
        "modified": file.file.entry.as_ref().and_then(|node| node.modified()).map(|moment| moment.to_string()),
        "evidence": file.file.evidence,
        "extents": file.file.ranges.iter().map(|range| json!({"offset": start + range.start, "size": range.end - range.start})).collect::<Value>(),
    })
}

fn is_wanted(file: &Recovered, request: &Recover) -> bool {
    let path = old_path(file).map(|text| text.to_lowercase() + "/");
    let is_below = |top: &String| {
        path.as_ref().is_some_and(|path| {
            path.starts_with(&format!("/{}/", top.to_lowercase().trim_matches('/')).replace("//", "/"))
        })
    };
    let has_type = |wanted: &String| {
        let wanted = wanted.trim().trim_start_matches('.').to_lowercase();
        file.extension == Some(&wanted.replace("jpeg", "jpg"))
            || path.as_ref().is_some_and(|path| path.ends_with(&format!(".{wanted}/")))
    };
    (request.paths.is_empty() || request.paths.iter().any(is_below))
        && (request.types.is_empty() || request.types.iter().any(has_type))
}

/// Gives each wanted file a path of its own, and sorts them so that each folder is filled in one go.
fn choose<'a>(files: &'a [Recovered], request: &Recover) -> Vec<Chosen<'a>> {
    let mut names: HashMap<PathBuf, HostNames> = HashMap::new();
    let mut folders: HashMap<(PathBuf, &str), PathBuf> = HashMap::new();
    GROUPS[1..].iter().for_each(|group| drop(names.entry(PathBuf::new()).or_default().give(group.0, None)));
    let mut chosen = Vec::new();
    for file in files.iter().filter(|file| is_wanted(file, request)) {
        let group = match file.trust {
            Trust::Sure => GROUPS[usize::from(file.entry.is_none())].0,
            Trust::Damaged => GROUPS[3].0,
            _ => GROUPS[2].0,
        };
        let (extension, mut path) =
            (file.extension.unwrap_or("bin"), PathBuf::from(if group == GROUPS[0].0 { "" } else { group }));
        let by_type = ["nameless", extension]
            .into_iter()
            .skip(usize::from(group == GROUPS[1].0))
            .filter(|_| file.entry.is_none());
        for part in file.folder.split('/').filter(|part| !part.is_empty()).chain(by_type) {
            path = folders
                .entry((path.clone(), part))
                .or_insert_with(|| path.join(names.entry(path.clone()).or_default().give(part, None)))
                .clone();
        }
        let numbered = format!("{:010}.{extension}", file.ranges.first().map_or(0, |range| range.start / 512));
        let name = names.entry(path.clone()).or_default().give(
            file.entry.as_ref().map_or(&numbered, |node| node.name()),
            file.entry.as_ref().and_then(|node| node.short_name()),
        );
        let size = file.zeros + file.ranges.iter().map(|range| range.end - range.start).sum::<u64>();
        chosen.push(Chosen { file, group, path: path.join(name), size });
    }
    chosen.sort_by(|a, b| a.path.parent().cmp(&b.path.parent()));
    chosen
}

fn write(chosen: &[Chosen], disk: &Disk, top: &Path, console: &Console) -> Result<()> {
    let total: u64 = chosen.iter().map(|file| file.size - file.file.zeros).sum();
    let needed = total + 4096 * chosen.len() as u64;
    if let Some(free) = fat_disk::free_bytes(top).filter(|byte| *byte < needed) {
        let problem = format!(
            "the files take {}, and {} has room for {}; nothing was written",
            human_size(needed),
            top.display(),
            human_size(free)
        );
        return Err(refusal(problem, "another folder, or fewer files with --type or a path"));
    }
    let (mut sink, mut current, mut done) = (Folder::new(top, false, disk.path(), console)?, Path::new(""), 0);
    for (count, item) in (0..).zip(chosen) {
        console.found(count);
        console.progress("Saving", done, total);
        let parent = item.path.parent().unwrap_or(Path::new(""));
        let mut missing: Vec<&Path> = parent.ancestors().take_while(|path| !current.starts_with(path)).collect();
        let mut result = Ok(());
        while let Some(folder) = missing.pop().filter(|_| result.is_ok()) {
            result = sink.directory(folder, Details::default())?;
            current = if result.is_ok() { folder } else { current };
        }
        if result.is_ok() {
            let ranges =
                item.file.ranges.iter().map(|range| range.start.min(disk.size())..range.end.min(disk.size())).collect();
            let mut contents = FileBytes::new(disk, ranges, item.file.zeros);
            result =
                sink.file(&item.path, item.file.entry.as_ref().map(Details::from).unwrap_or_default(), &mut contents)?;
            result = result.and(contents.damage.filter(|_| item.file.trust != Trust::Damaged).map_or(Ok(()), Err));
        }
        result.unwrap_or_else(|reason| {
            console
                .problem(&item.path.to_string_lossy(), &reason.replace("--force replaces files", "try an empty folder"))
        });
        done += item.size - item.file.zeros;
    }
    sink.finish()
}
