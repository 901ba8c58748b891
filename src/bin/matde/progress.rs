//! A progress bar on standard error, which indicatif draws only on a terminal.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const STEPS: u64 = 10_000;
const REDRAW: Duration = Duration::from_millis(100);

pub struct Bar {
    bar: ProgressBar,
    drawn: Option<Instant>,
}

impl Bar {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {eta} left  {wide_msg}")
            .expect("the template is valid");
        Self {
            bar: ProgressBar::new(STEPS).with_style(style).with_finish(ProgressFinish::AndClear),
            drawn: None,
        }
    }

    /// Prints above the bar.
    pub fn warn(&self, text: impl std::fmt::Display) {
        self.bar.suspend(|| crate::warn(text));
    }

    /// A generation can take microseconds, so the message is made only when it will be drawn.
    pub fn show(&mut self, fraction: f64, message: impl FnOnce() -> String) {
        if self.bar.is_hidden() || self.drawn.is_some_and(|drawn| drawn.elapsed() < REDRAW) {
            return;
        }
        self.bar.set_position((fraction * STEPS as f64) as u64);
        self.bar.set_message(message());
        if self.drawn.replace(Instant::now()).is_none() {
            // Work that a resumed run has already done says nothing about its speed.
            self.bar.reset_eta();
        }
    }
}
