//! What a person at a terminal gets, and a script does not.

use std::process::Command;

use crate::harness::{BINARY, Network, paxledger, text, transfer};

#[test]
fn progress_shows_on_a_terminal_and_not_in_a_pipe() {
    let mut network = Network::running(1, |_| {});
    network.submit(0, &transfer("a0", 0, "a1", 1), "block");
    network.stop(0);
    let piped = network.verify(0);
    assert_eq!((piped.status.code(), text(&piped.stderr)), (Some(0), ""));
    let mut terminal = Command::new("script");
    terminal.args(["-qec", "\"$PAXLEDGER\" verify --genesis genesis.json --data v0", "/dev/null"]);
    let shown =
        terminal.env("PAXLEDGER", BINARY).env("TERM", "xterm").current_dir(&network.dir).output().unwrap();
    let shown = text(&shown.stdout);
    let (progress, result) = shown.rsplit_once("\u{1b}[2K").unwrap_or_default();
    assert!(progress.contains("checking blocks") && result.contains("verified"), "{shown:?}");
}

#[test]
fn the_man_page_covers_the_commands() {
    let page = paxledger(&["man"]);
    for words in
        [".TH paxledger 1", ".SH \"PAXLEDGER GENESIS EXPORT\"", r"\-\-include\-final", "paxledger key new"]
    {
        assert!(text(&page.stdout).contains(words), "{words}");
    }
}

#[test]
fn the_completions_cover_the_commands() {
    for (shell, words) in [("zsh", "#compdef paxledger"), ("fish", "complete -c paxledger")] {
        let script = paxledger(&["completions", shell]);
        assert!([words, "include-final"].iter().all(|words| text(&script.stdout).contains(words)), "{shell}");
    }
    let complete = r#"source <("$0" completions bash)
        COMP_WORDS=(paxledger genesis ex) COMP_CWORD=2
        _paxledger paxledger ex genesis
        echo "${COMPREPLY[@]}""#;
    assert_eq!(
        text(&Command::new("bash").args(["-c", complete, BINARY]).output().unwrap().stdout),
        "export\n"
    );
}
