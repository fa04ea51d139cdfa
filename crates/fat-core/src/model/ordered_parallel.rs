//! Shares work with a second thread, and still hands over the results in order.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::sync_channel;

/// How many results each thread may have waiting.
const LEAD: usize = 2;

pub(crate) fn has_second_processor() -> bool {
    std::thread::available_parallelism().is_ok_and(|non_zero| non_zero.get() > 1)
}

/// Works on each job, and passes it with its result to `take` on this thread. Each thread makes a `worker` of its own.
pub(crate) fn in_order<J: Sync, T: Send, E, W: FnMut(&J) -> T>(
    jobs: &[J],
    worker: impl Fn() -> W + Sync,
    mut take: impl FnMut(&J, T) -> Result<(), E>,
) -> Result<(), E> {
    let (mut work, next) = (worker(), AtomicUsize::new(0));
    if jobs.len() <= LEAD || !has_second_processor() {
        return jobs.iter().try_for_each(|job| take(job, work(job)));
    }
    let work_on_next = |work: &mut W| {
        let index = next.fetch_add(1, Relaxed);
        jobs.get(index).map(|job| (index, work(job)))
    };
    std::thread::scope(|scope| {
        let ((sender, receiver), mut waiting) = (sync_channel(LEAD), BTreeMap::new());
        // Where no thread can be had, this one does it all.
        let _ = std::thread::Builder::new().spawn_scoped(scope, || {
            let (mut work, sender) = (worker(), sender);
            while work_on_next(&mut work).is_some_and(|pair| sender.send(pair).is_ok()) {}
        });
        for (index, job) in jobs.iter().enumerate() {
            let result = loop {
                if let Some(result) = waiting.remove(&index) {
                    break result;
                }
                let done = (receiver.try_recv().ok())
                    .or_else(|| (waiting.len() < LEAD).then(|| work_on_next(&mut work)).flatten())
                    .or_else(|| receiver.recv().ok());
                waiting.extend([done.unwrap_or_else(|| (index, work(job)))]);
            };
            take(job, result)?;
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn results_come_in_order_and_an_error_stops_the_work() {
        let (jobs, mut seen) = (Vec::from_iter(0..5000u64), Vec::new());
        let slow = |job: &u64| (0..job % 7 * 300).fold(*job, |kept, _| std::hint::black_box(kept));
        let take = |job: &u64, result| (*job < 4000).then(|| seen.push(result)).ok_or(*job);
        assert_eq!(super::in_order(&jobs, || slow, take), Err(4000));
        assert_eq!(seen, jobs[..4000]);
    }
}
