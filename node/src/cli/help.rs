//! The layout of `--help`: commands in groups, and examples.

use std::fmt::Write;

use clap::{Command, Subcommand};

/// clap adds this command only once it parses, so it is not yet among those that are listed.
const HELP: (&str, &str) = ("help", "Print this list, or the help of the command that follows");

/// A section of `paxledger --help`.
pub struct Group {
    heading: &'static str,
    has_command: fn(&str) -> bool,
}

impl Group {
    /// The section for the commands of the enum `C`.
    pub fn of<C: Subcommand>(heading: &'static str) -> Self {
        Self { heading, has_command: C::has_subcommand }
    }
}

/// Lists the commands of `root` under the headings of `groups`, for which clap has no setting. A command that is
/// in no group is listed last, under "Other", so none can go missing.
pub fn with_groups(root: Command, groups: &[Group]) -> Command {
    let about = |command: &Command| command.get_about().map(ToString::to_string).unwrap_or_default();
    let mut rows: Vec<_> =
        root.get_subcommands().map(|command| (command.get_name(), about(command))).collect();
    rows.push((HELP.0, HELP.1.to_owned()));
    let width = rows.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    let (header, literal) = (root.get_styles().get_header(), root.get_styles().get_literal());

    let mut template = String::from("{about-with-newline}\n{usage-heading} {usage}\n");
    for group in groups.iter().chain([&Group { heading: "Other", has_command: |_| true }]) {
        let _ = writeln!(template, "\n{header}{}:{header:#}", group.heading);
        for (name, about) in rows.extract_if(.., |(name, _)| (group.has_command)(name)) {
            let _ = writeln!(template, "  {literal}{name:width$}{literal:#}  {about}");
        }
    }
    let _ = write!(template, "\n{header}Options:{header:#}\n{{options}}{{after-help}}");
    root.help_template(template)
}

/// Gives each command that has subcommands, such as `hold`, one example of each of them.
pub fn with_examples_of_subcommands(root: Command) -> Command {
    root.mut_subcommands(|parent| {
        let path = format!("paxledger {} ", parent.get_name());
        let own_example = |command| examples(command).into_iter().find(|line| line.starts_with(&path));
        let lines: Vec<_> = parent.get_subcommands().filter_map(own_example).collect();
        if lines.is_empty() {
            parent
        } else {
            parent.after_help(format!("Examples:\n  {}", lines.join("\n  ")))
        }
    })
}

/// The example calls at the end of a command's help.
pub fn examples(command: &Command) -> Vec<String> {
    let text = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    text.lines().map(str::trim).filter(|line| line.starts_with("paxledger ")).map(str::to_owned).collect()
}
