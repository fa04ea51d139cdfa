//! Repairs a volume on another thread, shows the progress, and gives up after a while: `background_repair IMAGE SECONDS`.

use std::error::Error;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use fatkit::{Notice, Observer, Progress, Repairs, Volume};

#[derive(Default)]
struct Status {
    progress: Mutex<Option<Progress>>,
    should_stop: AtomicBool,
}

impl Observer for Status {
    fn progress(&self, progress: Progress) {
        *self.progress.lock().unwrap() = Some(progress);
    }

    fn notice(&self, notice: &Notice) {
        eprintln!("{notice}");
    }

    fn is_cancelled(&self) -> bool {
        self.should_stop.load(Ordering::Relaxed)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, image, seconds] = &arguments[..] else { return Err("usage: background_repair IMAGE SECONDS".into()) };
    let deadline = Instant::now() + Duration::from_secs(seconds.parse()?);

    let status = Arc::new(Status::default());
    let mut volume = Volume::open_writable(image)?;
    volume.set_observer(status.clone());
    let worker = thread::spawn(move || volume.repair(Repairs::Safe));
    while !worker.is_finished() {
        if let Some(Progress { task, done, total, .. }) = status.progress.lock().unwrap().take() {
            eprintln!("{task}: {done} of {total}");
        }
        status.should_stop.store(Instant::now() > deadline, Ordering::Relaxed);
        thread::sleep(Duration::from_millis(100));
    }

    for finding in worker.join().expect("the repair does not panic")?.findings {
        println!("{}: {}", if finding.is_repaired { "repaired" } else { "left" }, finding.message);
    }
    Ok(())
}
