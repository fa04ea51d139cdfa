//! Reads volumes with the fatfs crate, which shares nothing with the product.

use std::collections::{BTreeMap, HashSet};
use std::io::{Cursor, Read};
use std::path::Path;

use fat_core::{CheckOptions, CheckReport, Status, check_volume};

/// Contents by path. Paths start with a slash.
pub type Files = BTreeMap<String, Vec<u8>>;

pub fn read_files(image: &[u8]) -> Files {
    if image[3..].starts_with(b"EXFAT") {
        return super::ExCard::read(image).files;
    }
    let volume = fatfs::FileSystem::new(Cursor::new(image.to_vec()), fatfs::FsOptions::new()).unwrap();
    let mut files = Files::new();
    let mut pending = vec![(String::new(), volume.root_dir())];
    while let Some((path, directory)) = pending.pop() {
        for entry in
            directory.iter().map(Result::unwrap).filter(|entry| ![".", ".."].contains(&entry.file_name().as_str()))
        {
            let path = format!("{path}/{}", entry.file_name());
            if entry.is_dir() {
                pending.push((path, entry.to_dir()));
            } else {
                entry.to_file().read_to_end(files.entry(path).or_default()).unwrap();
            }
        }
    }
    files
}

pub fn host_files(top: &Path) -> Files {
    let mut files = Files::new();
    for path in std::fs::read_dir(top).unwrap().map(|entry| entry.unwrap().path()) {
        let name = format!("/{}", path.file_name().unwrap().to_str().unwrap());
        if path.is_dir() {
            files.extend(host_files(&path).into_iter().map(|(inner, contents)| (format!("{name}{inner}"), contents)));
        } else {
            files.insert(name, std::fs::read(&path).unwrap());
        }
    }
    files
}

/// Contents are random, so the first bytes of each 512 identify them.
pub fn blocks<'a>(contents: impl IntoIterator<Item = &'a Vec<u8>>) -> HashSet<&'a [u8]> {
    contents.into_iter().flat_map(|content| content.chunks(512)).filter_map(|block| block.get(..8)).collect()
}

/// Makes all repairs in memory, and asserts that a second run then finds nothing.
#[track_caller]
pub fn repair(image: &mut Vec<u8>, context: &str) -> CheckReport {
    repair_with(image, context, &CheckOptions::default())
}

/// Like `repair`, with only the repairs of `fatck -p`.
#[track_caller]
pub fn preen(image: &mut Vec<u8>, context: &str) -> CheckReport {
    let mut options = CheckOptions::default();
    options.unattended = true;
    repair_with(image, context, &options)
}

/// Like `repair`, for damage so heavy that a repair may have to be dropped. Returns whether none was.
#[track_caller]
pub fn repair_what_is_safe(image: &mut Vec<u8>, context: &str) -> bool {
    let run = |image: &Vec<u8>| {
        check_volume(image, &CheckOptions::default(), &mut |_| true, &())
            .unwrap_or_else(|error| panic!("{context}: {error}"))
    };
    let report = run(image);
    if report.findings.iter().all(|finding| finding.status != Status::Left) {
        repair(image, context);
        return true;
    }
    let reasons = || report.findings.iter().filter_map(|finding| finding.reason.as_deref());
    let is_for_safety = |reason: &str| reason.starts_with("this repair would") || reason.starts_with("nothing shows");
    assert!(reasons().any(is_for_safety), "{context}: {:#?}", report.findings);
    report.plan.apply(image, &()).unwrap();
    run(image);
    false
}

#[track_caller]
fn repair_with(image: &mut Vec<u8>, context: &str, options: &CheckOptions) -> CheckReport {
    let run = |image: &Vec<u8>| {
        check_volume(image, options, &mut |_| true, &()).unwrap_or_else(|error| panic!("{context}: {error}"))
    };
    let report = run(image);
    let left: Vec<_> = report.findings.iter().filter(|finding| finding.status == Status::Left).collect();
    assert!(left.is_empty(), "{context}: left {left:#?}");
    report.plan.apply(image, &()).unwrap();
    let errors: Vec<_> = run(image).findings.into_iter().filter(|finding| finding.status != Status::Noted).collect();
    assert!(errors.is_empty(), "{context}: not clean after one run: {errors:#?}\nafter {:#?}", report.findings);
    report
}
