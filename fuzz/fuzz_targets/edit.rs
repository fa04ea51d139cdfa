//! Whatever a repair leaves is either refused, or still clean after it was edited, packed and sorted.

#![no_main]

mod image;

use fat_core::{Defrag, Edit, Resizer, Sort, SortOrder, Status, check_volume};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut image, page) = (image::from(data), Default::default());
    let check = |image: &Vec<u8>| check_volume(image, &Default::default(), &mut |_| true, &());
    let Ok(report) = check(&image) else { return };
    report.plan.apply(&mut image, &()).unwrap();
    let Ok(mut edit) = Edit::open(&image, page, Default::default(), &()) else { return };
    let edited = edit
        .make_directory("/A directory/new/deep")
        .and_then(|()| edit.rename("/A directory/INNER", "/moved"))
        .and_then(|()| edit.remove("/F4.BIN", true));
    if let Ok(plan) = edited.and_then(|()| edit.plan(false)) {
        plan.apply(&mut image, &()).unwrap();
    }
    let _ = Defrag::plan(&image, &Default::default(), &()).map(|item| item.run(&mut image, &()).unwrap());
    let _ = Sort::plan(&image, page, "/", SortOrder::Name, &()).map(|item| item.run(&mut image, &()).unwrap());
    let findings = check(&image).unwrap().findings;
    assert!(findings.iter().all(|finding| finding.status == Status::Noted), "{findings:#?}");
    if let Ok(resizer) = Resizer::open(&image, page, 0, None, 0, &()) {
        let _ = resizer
            .design(resizer.least().unwrap_or(0) * (1 + data.len() as u64 % 9))
            .map(|item| item.writes(&mut |_| Ok(())));
    }
});
