//! Shows how far a batch is: as a bar in a terminal, and as a line now and then in a log.

use std::io::IsTerminal;
use std::sync::OnceLock;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::output::{tell, warn};
use super::ticker::Ticker;
use crate::library::Update;

/// A log gets its first line after this long. Each wait is twice the one before, up to the longest.
const FIRST_WAIT: Duration = Duration::from_secs(5);
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// The bar's steps for one run.
const STEPS: f64 = 1000.0;

/// The bar, and what logs it. They begin when the first run does.
#[derive(Default)]
pub(super) struct Display(OnceLock<(ProgressBar, Option<Ticker>)>);

impl Display {
    pub fn show(&self, update: Update<'_>) {
        match (update, self.0.get()) {
            (Update::Starting { size, .. }, _) => self.bar().set_message(size.to_owned()),
            (Update::Progress(progress), Some((bar, _))) => {
                bar.set_length((progress.runs as f64 * STEPS) as u64);
                bar.set_position((progress.done * STEPS) as u64);
            }
            (_, Some((bar, _))) => bar.suspend(|| tell(update)),
            (_, None) => tell(update),
        }
    }

    pub fn bar(&self) -> ProgressBar {
        self.0.get_or_init(start).0.clone()
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        if let Some((bar, _)) = self.0.get() {
            bar.finish_and_clear();
        }
    }
}

fn start() -> (ProgressBar, Option<Ticker>) {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent} % {elapsed}, {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::no_length().with_style(style);
    let is_logged = !std::io::stderr().is_terminal() || bar.is_hidden();
    (bar.clone(), is_logged.then(|| log(bar)))
}

fn log(bar: ProgressBar) -> Ticker {
    let waits = std::iter::successors(Some(FIRST_WAIT), |&wait| Some(LONGEST_WAIT.min(2 * wait)));
    Ticker::start(waits, move |is_over| {
        if !is_over {
            let share = bar.position() as f64 / bar.length().unwrap_or(0).max(1) as f64;
            warn(format_args!("progress: {}: {}", bar.message(), describe(share, bar.elapsed().as_secs_f64())));
        }
    })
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
