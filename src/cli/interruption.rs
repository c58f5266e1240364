//! Ends the process on Ctrl-C or SIGTERM, once the finished runs are in `runs.parquet`.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use indicatif::ProgressBar;
use restow_analysis::text::counted;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::output::warn;
use super::ticker::Ticker;
use crate::batch::Cancellation;
use crate::results::Folder;

#[derive(Default)]
pub(super) struct Interruption {
    pub cancellation: Cancellation,
    /// Once this is set, the signals end the process as they usually do.
    is_over: Arc<AtomicBool>,
    watcher: OnceLock<Ticker>,
}

impl Interruption {
    /// It does not wait for the runs under way, since a policy's program may never answer.
    pub fn listen(&self, folder: &Path, bar: ProgressBar) {
        self.watcher.get_or_init(|| {
            let signal = Arc::new(AtomicUsize::new(0));
            for number in [SIGINT, SIGTERM] {
                // Without a handler the signal kills the process, which loses no finished run either.
                flag::register_conditional_default(number, self.is_over.clone()).ok();
                flag::register_usize(number, signal.clone(), number as usize).ok();
                flag::register(number, self.cancellation.flag()).ok();
            }
            let folder = folder.to_owned();
            Ticker::start(std::iter::repeat(Duration::from_millis(50)), move |_| {
                if let number @ 1.. = signal.load(SeqCst) {
                    bar.finish_and_clear();
                    end(&folder, number);
                }
            })
        });
    }
}

impl Drop for Interruption {
    fn drop(&mut self) {
        self.is_over.store(true, SeqCst);
    }
}

fn end(folder: &Path, signal: usize) -> ! {
    let kept = Folder::merge_at(folder).map_or("Finished runs".to_owned(), |count| counted(count, "finished run"));
    warn(format_args!("Interrupted. {kept} kept in {}; the same command does the rest.", folder.display()));
    std::process::exit(128 + signal as i32)
}
