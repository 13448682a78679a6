//! Progress bars for long commands.

use indicatif::{ProgressBar, ProgressStyle};

/// A line on stderr that is wiped when dropped. It is drawn only if stderr is a terminal.
pub fn bar(doing: &'static str, total: Option<usize>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total as u64), "{msg}: {human_pos} of {human_len} {wide_bar} {eta}"),
        None => (ProgressBar::no_length(), "{msg}: {human_pos} ({elapsed})"),
    };
    let style = ProgressStyle::with_template(template).expect("both templates are well formed");
    let bar = bar.with_style(style).with_message(doing);
    bar.tick();
    bar
}
