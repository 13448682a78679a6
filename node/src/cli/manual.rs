//! `man` and `completions`, both made from the definition of the command line.

use anyhow::Result;
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

use super::help::examples;
use crate::cli::common::output::print;

pub fn completions(shell: Shell, mut root: Command) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut root, "paxledger", &mut script);
    print(String::from_utf8(script)?.trim_end())
}

/// Prints one man page, with a section for each command.
pub fn man(root: Command) -> Result<()> {
    let mut root = root.disable_help_subcommand(true);
    root.build();
    let (top, mut page) = (Man::new(root.clone()), Vec::new());
    top.render_title(&mut page)?;
    top.render_name_section(&mut page)?;
    top.render_synopsis_section(&mut page)?;
    let mut page = String::from_utf8(page)?;
    let exit_status =
        "0 is success, 1 a failure, and 2 a wrong call. Results go to stdout, and all else to stderr.";
    page += &Roff::new().control("SH", ["EXIT STATUS"]).text([roman(exit_status)]).to_roff();
    root.get_subcommands().try_for_each(|command| add_section(&mut page, command))?;
    print(page.trim_end())
}

fn add_section(page: &mut String, command: &Command) -> Result<()> {
    if command.has_subcommands() {
        return command.get_subcommands().try_for_each(|command| add_section(page, command));
    }
    let (title, about) = (command.get_bin_name().unwrap_or_default(), command.get_about());
    let about = about.map(ToString::to_string).unwrap_or_default();
    *page += &Roff::new().control("SH", [&*title.to_uppercase()]).text([roman(about)]).to_roff();
    let (man, mut flags) = (Man::new(command.clone()), Vec::new());
    man.render_synopsis_section(&mut flags)?;
    man.render_options_section(&mut flags)?;
    *page += &String::from_utf8(flags)?.replace("\n.SH ", "\n.SS ");
    let mut roff = Roff::new();
    roff.control("SS", ["EXAMPLES"]);
    for example in examples(command) {
        roff.control("PP", []).text([roman(example)]);
    }
    *page += &roff.to_roff();
    Ok(())
}
