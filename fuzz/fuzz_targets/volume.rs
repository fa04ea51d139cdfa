//! Reading any volume ends, and gives names that are one path component each.

#![no_main]

mod image;

use fat_core::{CodePage, Filesystem, Timestamp, Visit, plan_relabel};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut image = image::from(data);
    let page = CodePage::new([850, 932][data.len() % 2]).unwrap();
    let Ok(volume) = Filesystem::open(&image, page) else { return };
    let _ = (volume.label(), volume.structures(), volume.state(), volume.usage(&()), volume.boot_records());
    let _ = volume.walk::<()>("", &volume.root(), true, |visit| {
        if let Visit::Entry { entry, .. } = visit {
            assert!(!entry.name().contains(['/', '\0']) && !["", ".", ".."].contains(&entry.name()));
            let _ = (volume.records(entry), volume.byte_ranges(entry, &volume.chain(entry)));
        }
        Ok(true)
    });
    let _ = volume.find("/a directory/inner/../f4.bin", true);
    drop(volume);
    if let Ok(plan) = plan_relabel(&image, "NEW", page, Timestamp::MIN) {
        plan.apply(&mut image, &()).unwrap();
    }
});
