//! Turns a fuzzer's bytes into edits to a small volume of one of the small dialects, and puts it through every operation.

use fat_core::{Edit, Filesystem, Request, Status, Timestamp, Tree, Visit, check_volume};

pub fn healthy(request: Request, size: usize) -> Vec<u8> {
    let (mut tree, date) = (Tree::new(Default::default()), Timestamp::new((2004, 1, 1), (0, 0, 0)));
    let mut folders = vec![Tree::ROOT];
    for name in ["OUTER", "INNER"].into_iter().filter(|_| matches!(request, Request::Fatx(_))) {
        folders.push(tree.add_directory(folders[folders.len() - 1], name, date));
    }
    for number in 1..10 {
        tree.add_file(
            folders[number % folders.len()],
            &format!("F{number}"),
            date,
            false,
            number as u64 * 1100,
            number,
        );
    }
    let (design, mut image) = (request.design(&tree, size as u64).unwrap(), vec![0; size]);
    let build = design.place(&tree, &[]).unwrap();
    build.write_tables(&mut image, date, &()).unwrap();
    for file in build.placements() {
        image[file.offset as usize..][..file.size as usize].fill(0x80 | file.source as u8);
    }
    build.write_boot_sector(&mut image, 1).unwrap();
    image
}

/// Each three bytes are an edit: in which of the `places`, where in it, and with what.
pub fn run(mut image: Vec<u8>, places: &[&[usize]], edits: &[u8]) {
    for &[place, at, value] in edits.as_chunks().0 {
        places[usize::from(place) % places.len()].iter().for_each(|start| image[start + usize::from(at)] = value);
    }
    let Ok(volume) = Filesystem::open(&image, Default::default()) else { return };
    let _ = (volume.label(), volume.structures(), volume.usage(&()), volume.boot_records(), volume.layout().regions());
    let _ = volume.walk::<()>("", &volume.root(), true, |visit| {
        if let Visit::Entry { entry, .. } = visit {
            assert!(!entry.name().contains(['/', '\0']) && !["", ".", ".."].contains(&entry.name()));
            let _ = (volume.records(entry), volume.byte_ranges(entry, &volume.chain(entry)));
        }
        Ok(true)
    });
    drop(volume);
    let check = |image: &Vec<u8>| check_volume(image, &Default::default(), &mut |_| true, &());
    let Ok(report) = check(&image) else { return };
    report.plan.apply(&mut image, &()).unwrap();
    if report.findings.iter().any(|finding| finding.status == Status::Left) {
        return;
    }
    let edited = Edit::open(&image, Default::default(), Default::default(), &()).and_then(|mut edit| {
        let _ = (edit.rename("/F3", "/MOVED"), edit.remove("/F6", true));
        edit.plan(false)
    });
    let _ = edited.map(|plan| plan.apply(&mut image, &()).unwrap());
    let mut findings = check(&image).unwrap().findings;
    // Under a superblock that is wrong, the last evidence for a layout can go with a file. Then nothing more is written.
    let is_superblock_edited = edits.chunks(3).any(|edit| places[usize::from(edit[0]) % places.len()] == [0]);
    findings.retain(|finding| !(is_superblock_edited && finding.kind.code == "boot-sector"));
    assert!(
        findings.iter().all(|finding| finding.status == Status::Noted),
        "{findings:#?}\nafter {:#?}",
        report.findings
    );
}
