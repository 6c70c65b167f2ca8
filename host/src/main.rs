//! The `pdfw` command.

fn main() -> std::process::ExitCode {
    pdfw::cli::main(std::env::args_os()).into()
}
