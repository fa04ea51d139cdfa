//! Any plan passes its own check and can be applied; if it leaves nothing, a second run finds nothing.

#![no_main]

mod image;

use fat_core::{CheckOptions, Status, check_volume as check};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (mut image, mut options, mut asked) = (image::from(data), CheckOptions::default(), 0);
    let choice = data.first().copied().unwrap_or(0);
    (options.unattended, options.free_lost) = (choice & 6 == 2, choice & 8 != 0);
    let mut approve = |_: &_| {
        asked += 1;
        choice & 6 != 4 || data[asked % data.len()] & 1 == 0
    };
    let Ok(report) = check(&image, &options, &mut approve, &()) else { return };
    if let Some(refusal) = report.findings.iter().find(|finding| finding.kind.code == "plan-unsound") {
        // The guards may refuse a plan, but it must not fail its own check.
        let is_by_guard =
            ["under the layout", "the repairs would"].iter().any(|start| refusal.message.starts_with(start));
        assert!(is_by_guard && report.plan.is_empty(), "{:#?}", report.findings);
    }
    report.plan.apply(&mut image, &()).unwrap();
    if report.findings.iter().all(|finding| finding.status != Status::Left) {
        let again = check(&image, &options, &mut |_| true, &()).unwrap();
        assert!(
            again.findings.iter().all(|finding| finding.status == Status::Noted),
            "{:#?}\nafter {:#?}",
            again.findings,
            report.findings
        );
    }
});
