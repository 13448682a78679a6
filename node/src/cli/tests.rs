//! What must hold for every command, including any that is added later.

use clap::Command;

use super::definition;
use super::help::{examples, with_groups};

/// Each command with the words that call it.
fn all(command: &Command, path: String) -> Vec<(String, Command)> {
    let below =
        command.get_subcommands().flat_map(|below| all(below, format!("{path} {}", below.get_name())));
    below.chain([(path.clone(), command.clone())]).collect()
}

#[test]
fn each_command_has_an_example_of_itself_that_parses() {
    definition().debug_assert();
    let (commands, hex) = (all(&definition(), "paxledger".to_owned()), "ab".repeat(32));
    assert!(commands.len() > 50);
    for (path, mut found) in commands {
        let (examples, help) = (examples(&found), found.render_long_help().to_string());
        assert!(examples.iter().any(|line| format!("{line} ").starts_with(&format!("{path} "))), "{path}");
        for example in examples {
            assert!(help.contains(&example), "{help}");
            let call = example.split(" > ").next().unwrap().replace("KEY", &hex).replace("ID", &hex);
            if let Err(error) = definition().try_get_matches_from(call.split(' ')) {
                panic!("{example}\n{error}");
            }
        }
    }
}

#[test]
fn each_command_has_json_unless_it_answers_no_question() {
    let exempt = ["devnet", "init", "node", "backup", "restore", "repair", "man", "completions"];
    for (path, found) in all(&definition(), "paxledger".to_owned()) {
        let has_json = found.get_arguments().any(|flag| flag.get_long() == Some("json"));
        assert!(has_json || found.has_subcommands() || exempt.contains(&found.get_name()), "{path}");
    }
}

/// The commands that the top-level help lists, each with the heading that it stands under.
fn listed(mut root: Command) -> Vec<(String, String)> {
    let help = root.render_help().to_string();
    let sections = help.split("\n\n").filter_map(|section| section.split_once(":\n"));
    let row =
        |heading: &str, line: &str| (heading.to_owned(), line.split_whitespace().next().unwrap().to_owned());
    sections
        .take_while(|(heading, _)| *heading != "Options")
        .flat_map(|(heading, lines)| lines.lines().map(move |line| row(heading, line)))
        .collect()
}

#[test]
fn the_help_lists_each_command_once() {
    let mut root = definition();
    root.build();
    let mut defined: Vec<_> = root.get_subcommands().map(|command| command.get_name().to_owned()).collect();
    let mut shown: Vec<_> = listed(root).into_iter().map(|(_, name)| name).collect();
    defined.sort();
    shown.sort();
    assert_eq!(shown, defined);
}

#[test]
fn each_command_is_grouped_by_who_runs_it() {
    let listed = listed(definition());
    let under = |wanted: &str| -> Vec<_> {
        listed.iter().filter(|(heading, _)| heading == wanted).map(|(_, name)| name.as_str()).collect()
    };
    assert_eq!(
        under("Issuers and registrars"),
        ["mint", "burn", "freeze", "unfreeze", "consent", "seize", "holder", "open", "rename"]
    );
    assert_eq!(under("Other"), ["man", "completions", "help"], "add the new command to a group");
}

#[test]
fn a_command_that_is_in_no_group_is_still_listed() {
    let root = with_groups(definition().subcommand(Command::new("brand-new")), &[]);
    assert!(listed(root).contains(&("Other".to_owned(), "brand-new".to_owned())));
}

#[test]
fn each_command_and_argument_says_what_it_is() {
    for (path, found) in all(&definition(), "paxledger".to_owned()) {
        assert!(found.get_about().is_some(), "{path}");
        for argument in found.get_arguments().filter(|argument| !argument.is_hide_set()) {
            assert!(argument.get_help().is_some(), "{path}: {}", argument.get_id());
        }
    }
}

#[test]
fn the_manual_has_each_command() {
    let page = include_str!("../../../docs/cli.md");
    for (path, _) in all(&definition(), "paxledger".to_owned()) {
        let Some(name) = path.strip_prefix("paxledger ") else { continue };
        let is_shown = [' ', '`'].iter().any(|end| page.contains(&format!("`{name}{end}")));
        assert!(is_shown, "docs/cli.md lacks `{name}`");
    }
}
