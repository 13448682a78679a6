use clap::Command;

use super::manual::{command, examples};

/// Each command with the words that call it.
fn all(command: &Command, path: String) -> Vec<(String, Command)> {
    let below =
        command.get_subcommands().flat_map(|below| all(below, format!("{path} {}", below.get_name())));
    below.chain([(path.clone(), command.clone())]).collect()
}

#[test]
fn each_command_has_an_example_of_itself_that_parses() {
    command().debug_assert();
    let (commands, hex) = (all(&command(), "paxledger".to_owned()), "ab".repeat(32));
    assert!(commands.len() > 50);
    for (path, mut found) in commands {
        let (examples, help) = (examples(&found), found.render_long_help().to_string());
        assert!(examples.iter().any(|line| format!("{line} ").starts_with(&format!("{path} "))), "{path}");
        for example in examples {
            assert!(help.contains(&example), "{help}");
            let call = example.split(" > ").next().unwrap().replace("KEY", &hex).replace("ID", &hex);
            if let Err(error) = command().try_get_matches_from(call.split(' ')) {
                panic!("{example}\n{error}");
            }
        }
    }
}

#[test]
fn each_command_has_json_unless_it_answers_no_question() {
    let exempt = ["devnet", "node", "backup", "restore", "repair", "man", "completions"];
    for (path, found) in all(&command(), "paxledger".to_owned()) {
        let has_json = found.get_arguments().any(|flag| flag.get_long() == Some("json"));
        assert!(has_json || found.has_subcommands() || exempt.contains(&found.get_name()), "{path}");
    }
}
