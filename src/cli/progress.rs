//! Shows how far a batch is: as a bar in a terminal, and as a line now and then in a log.

use std::io::IsTerminal;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::output::warn;

/// A log gets its first line after this long. Each wait is twice the one before, up to the longest.
const FIRST_WAIT: Duration = Duration::from_secs(5);
const LONGEST_WAIT: Duration = Duration::from_secs(60);

pub(super) struct Progress {
    pub bar: ProgressBar,
    /// Dropping the sender ends the thread.
    logger: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Progress {
    pub fn start(message: String) -> Self {
        let style = ProgressStyle::with_template("{msg} {wide_bar} {percent} % {elapsed}, {eta} left")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::no_length().with_style(style).with_message(message);
        let is_logged = !std::io::stderr().is_terminal() || bar.is_hidden();
        let logger = is_logged.then(|| start_logging(bar.clone())).flatten();
        Self { bar, logger }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.logger.take() {
            drop(sender);
            thread.join().ok();
        }
        self.bar.finish_and_clear();
    }
}

/// None if there is no thread to be had, which costs only the lines.
fn start_logging(bar: ProgressBar) -> Option<(mpsc::Sender<()>, JoinHandle<()>)> {
    let (sender, stop) = mpsc::channel();
    let log = move || {
        let mut wait = FIRST_WAIT;
        while stop.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
            let share = bar.position() as f64 / bar.length().unwrap_or(0).max(1) as f64;
            warn(format_args!("progress: {}: {}", bar.message(), describe(share, bar.elapsed().as_secs_f64())));
            wait = LONGEST_WAIT.min(2 * wait);
        }
    };
    Some((sender, std::thread::Builder::new().spawn(log).ok()?))
}

fn describe(share_done: f64, elapsed_s: f64) -> String {
    let done = format!("{} % after {}", (100.0 * share_done).floor(), rounded(elapsed_s));
    if share_done > 0.0 {
        format!("{done}, about {} left", rounded(elapsed_s * (1.0 - share_done) / share_done))
    } else {
        done
    }
}

fn rounded(time_s: f64) -> String {
    match time_s {
        ..100.0 => format!("{time_s:.0} s"),
        ..6000.0 => format!("{:.0} min", time_s / 60.0),
        _ => format!("{:.1} h", time_s / 3600.0),
    }
}

#[cfg(test)]
mod tests {
    use super::describe;

    #[test]
    fn the_time_left_follows_the_pace_so_far() {
        assert_eq!(describe(0.25, 20.0), "25 % after 20 s, about 60 s left");
        assert_eq!(describe(0.1, 1200.0), "10 % after 20 min, about 3.0 h left");
        assert_eq!(describe(0.0, 5.0), "0 % after 5 s");
    }
}
