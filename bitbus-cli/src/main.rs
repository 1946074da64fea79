//! The `bitbus` program.

fn main() -> std::process::ExitCode {
    bitbus_cli::run_program(std::env::args_os()).into()
}
