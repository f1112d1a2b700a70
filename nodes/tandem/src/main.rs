//! The `tandem` program: a node, the commands that talk to one, and a demonstration.

mod api;
mod cli;
mod demo;
mod log;
mod node;
mod report;
mod run;

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
};

use clap::{CommandFactory, Parser, Subcommand};

/// A software RTU for one Linux box, a redundant pair or a cluster.
#[derive(Debug, Parser)]
#[command(name = "tandem", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    remote: cli::Remote,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run a pair and a simulated pump station on this machine
    Demo,
    /// Write a site to start from
    Init {
        /// The folder to write it in
        dir: PathBuf,
    },
    /// Write a site that does what another product's configuration did
    #[command(subcommand)]
    Import(cli::import::Request),
    /// Report everything that is wrong with a site
    Check {
        /// The site's TOML file, or its folder
        site: PathBuf,
    },
    /// Make or renew the certificates of a site's nodes, or make one for a master
    Certs(cli::certs::Certs),
    /// Run one node of a site
    Run(run::Options),
    /// Fill a stopped node's data folder from a backup
    Restore(cli::backup::Restore),
    #[command(flatten)]
    Points(cli::points::Request),
    #[command(flatten)]
    Ask(cli::Request),
    #[command(flatten)]
    Diagnose(cli::diagnose::Request),
    #[command(flatten)]
    Access(cli::access::Request),
    /// Commission DNP3: profiles, polls, peers and the router
    #[command(subcommand)]
    Dnp3(cli::dnp3::Request),
    /// Commission IEC 60870-5-104
    #[command(subcommand)]
    Iec104(cli::iec104::Request),
    /// Commission PROFIBUS DP
    #[command(subcommand)]
    Profibus(cli::profibus::Request),
    /// Commission HART devices
    #[command(subcommand)]
    Hart(cli::hart::Request),
    /// Check, test, watch and steer IEC 61131-3 logic
    #[command(subcommand)]
    Logic(cli::logic::Request),
    /// Check and show IEC 61915-1 device profiles
    #[command(subcommand)]
    Profile(cli::profile::Request),
    /// Convert, load and look at time schedules
    #[command(subcommand)]
    Schedule(cli::schedule::Request),
    /// Use the file area, which has the schedules and is shared with DNP3 masters
    #[command(subcommand)]
    Files(cli::files::Request),
    /// Print a script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
}

fn main() -> ExitCode {
    let Arguments { command, remote } = Arguments::parse();
    let result = match command {
        Command::Demo => demo::run(),
        Command::Init { dir } => cli::site::init(&dir),
        Command::Import(request) => request.run(&remote),
        Command::Check { site } => cli::site::check(&site, remote.json),
        Command::Certs(certs) => certs.run(),
        Command::Access(request) => request.run(&remote),
        Command::Run(options) => run::run(&options),
        Command::Restore(restore) => restore.run(),
        Command::Points(request) => request.run(&remote),
        Command::Ask(request) => request.run(&remote),
        Command::Diagnose(request) => request.run(&remote),
        Command::Dnp3(request) => request.run(&remote),
        Command::Iec104(request) => request.run(&remote),
        Command::Profibus(request) => request.run(),
        Command::Hart(request) => request.run(&remote),
        Command::Logic(request) => request.run(&remote),
        Command::Profile(request) => request.run(&remote),
        Command::Schedule(request) => request.run(&remote),
        Command::Files(request) => request.run(&remote),
        Command::Completions { shell } => print_completions(shell),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever reads the output, such as `head`, has seen enough.
        Err(error)
            if error.downcast_ref().is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // clap_complete would panic if it could not write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "tandem", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
