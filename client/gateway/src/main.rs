//! The `inkwal-gateway` program.

fn main() -> std::process::ExitCode {
    inkwal_gateway::main()
}
